"""Arrays of random service times and of gaps between arrivals."""

import math
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.distribution import Distribution, phases
from mcmc_qn.runtime.jit import lean
from mcmc_qn.runtime.variates import below, exponential, gamma, normal, uniform

MOST_MOVES = 100_000
_EXPONENTIAL, _MIXTURE, _UNIFORM, _GAMMA, _LOGNORMAL, _PARETO, _RESAMPLED, _MARKOV = range(8)


class Times(NamedTuple):
    """One type for every family, so that one compiled simulator serves them all."""

    family: int
    #: About how many exponential variates one time costs.
    cost: float
    scale: float = 0.0
    shape: float = 0.0
    #: By phase, or the measured times.
    means: Floats = np.zeros(0)
    #: The summed chances of the first phase.
    start: Floats = np.zeros(0)
    #: For each phase, its moves from the likeliest down, and their summed chances.
    moves: Ints = np.zeros((0, 0), np.int64)
    cumulative: Floats = np.zeros((0, 0))

    @classmethod
    def of_process(cls, C: Floats, D: Floats, start: Floats) -> Self:
        """The gaps of a Markovian arrival process. Move j of a phase is to j of C, or to j - phases of D."""
        rates = np.hstack([markov.off_diagonal(C), D])
        outflows = rates.sum(axis=1)
        moves = np.argsort(-rates, axis=1, kind="stable")
        ranked = np.take_along_axis(rates, moves, axis=1) / outflows[:, None]
        cumulative = np.cumsum(ranked, axis=1)
        cumulative[:, :-1][ranked[:, 1:] == 0] = cumulative[:, -1] = 1  # rounding must not pick a rate of 0

        chances = markov.stationary(C + D)
        moves_a_time = float(chances @ outflows / (chances @ D.sum(axis=1)))
        if not moves_a_time <= MOST_MOVES:
            raise RefusedError(
                f"The phase changes {moves_a_time:.3g} times for each job; "
                f"a simulation takes up to {MOST_MOVES:,}."
            )
        search = float((ranked @ np.arange(ranked.shape[1])).max())
        cost = moves_a_time * (3 + search / 4)
        return cls(_MARKOV, cost, 0.0, 0.0, 1 / outflows, np.cumsum(start)[:-1], moves, cumulative)


def times_of(distribution: Distribution, mean: float) -> Times:
    """Times of this law, rescaled to the given mean."""
    law = distribution.law
    match distribution.family:
        case "phase-type":
            start, matrix = phases(distribution)
            return Times.of_process(matrix / mean, np.outer(markov.exit_rates(matrix), start) / mean, start)
        case "hyperexponential":
            start, matrix = phases(distribution)
            return Times(
                _MIXTURE, 2 + start.size / 8, means=-mean / np.diag(matrix), start=np.cumsum(start)[:-1]
            )
        case "deterministic" | "uniform":
            return Times(_UNIFORM, 1.0, mean * law.least, 2 * mean * (1 - law.least))
        case "lognormal":
            return Times(_LOGNORMAL, 4.0, math.log(mean) - law.shape**2 / 2, law.shape)
        case "pareto":
            return Times(_PARETO, 4.0, mean * law.least, 1 / law.shape)
        case "empirical":
            return Times(_RESAMPLED, 2.0, means=mean * law.times)
    if law.shape == 1:
        return Times(_EXPONENTIAL, 1.0, float(mean))
    return Times(_GAMMA, 4.0 if law.shape > 1 else 10.0, mean / law.shape, float(law.shape))


@lean
def first_phase(times: Times, stream: Stream) -> int:
    phase = 0
    if times.family == _MARKOV:
        chance = uniform(stream)
        while phase < times.start.size and chance > times.start[phase]:
            phase += 1
    return phase


@lean
def fill(times: Times, out: Floats, after: Ints, phase: int, stream: Stream) -> int:
    """Fill `out` with times, and return the phase to go on from. A process notes its phases in `after`."""
    family, _, scale, shape, means, start, moves, cumulative = times
    if family == _MARKOV:
        filled, gap = 0, 0.0
        while filled < out.size:
            gap += means[phase] * exponential(stream)
            u, rank = uniform(stream), 0
            while u > cumulative[phase, rank]:
                rank += 1
            phase = moves[phase, rank]
            if phase >= means.size:
                phase -= means.size
                out[filled], after[filled] = gap, phase
                filled, gap = filled + 1, 0.0
    elif family in (_EXPONENTIAL, _MIXTURE, _PARETO):
        for i in range(out.size):
            out[i] = exponential(stream)
        for i in range(out.size if family == _EXPONENTIAL else 0):
            out[i] *= scale
        for i in range(out.size if family == _PARETO else 0):
            out[i] = scale * math.exp(shape * out[i])
        for i in range(out.size if family == _MIXTURE else 0):
            u, branch = uniform(stream), np.uint64(0)
            for j in range(start.size):
                branch += np.uint64(u > start[j])
            out[i] *= means[branch]
    else:
        for i in range(out.size):
            if family == _UNIFORM:
                out[i] = scale + shape * uniform(stream)
            elif family == _GAMMA:
                out[i] = scale * gamma(stream, shape)
            elif family == _LOGNORMAL:
                out[i] = math.exp(scale + shape * normal(stream))
            else:
                out[i] = means[below(stream, means.size)]
    return phase
