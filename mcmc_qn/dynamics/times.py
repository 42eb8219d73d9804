"""Arrays of random service times and of gaps between arrivals.

Each family has its own small kernel, so a run compiles only what it draws from.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.distribution import Distribution, phases
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import below, exponential, gamma, normal, uniform

MOST_MOVES = 100_000


class Times(Protocol):
    @property
    def cost(self) -> float:
        """About how many exponential variates one time costs."""

    def first_phase(self, stream: Stream) -> int: ...

    def fill(self, out: Floats, phase: int, stream: Stream) -> int:
        """Fill `out` with times, and return the phase to go on from."""


def times_of(distribution: Distribution, mean: float) -> Times:
    """Times of this law, rescaled to the given mean."""
    law = distribution.law
    match distribution.family:
        case "phase-type":
            start, matrix = phases(distribution)
            restarts = np.outer(markov.exit_rates(matrix), start)
            return MarkovTimes.of(matrix / mean, restarts / mean, start)
        case "hyperexponential":
            start, matrix = phases(distribution)
            return _Independent(
                _mixture, (np.cumsum(start)[:-1], -mean / np.diag(matrix)), 2 + start.size / 8
            )
        case "deterministic" | "uniform":
            return _Independent(_uniform, (mean * law.least, 2 * mean * (1 - law.least)), 1)
        case "lognormal":
            return _Independent(_lognormal, (math.log(mean) - law.shape**2 / 2, law.shape), 4)
        case "pareto":
            return _Independent(_pareto, (mean * law.least, 1 / law.shape), 4)
        case "empirical":
            return _Independent(_resampled, (mean * law.times,), 2)
    if law.shape == 1:
        return _Independent(_exponential, (mean,), 1)
    return _Independent(_gamma, (mean / law.shape, float(law.shape)), 4 if law.shape > 1 else 10)


@dataclass(frozen=True)
class _Independent:
    draw: Any
    parameters: tuple[Any, ...]
    cost: float

    def first_phase(self, stream: Stream) -> int:
        return 0

    def fill(self, out: Floats, phase: int, stream: Stream) -> int:
        self.draw(out, stream, *self.parameters)
        return 0


@dataclass(frozen=True)
class MarkovTimes:
    """The gaps of a Markovian arrival process. Move j of a phase is to j of C, or to j - phases of D."""

    start: Floats
    mean_stays: Floats
    #: For each phase, its moves from the likeliest down, and their cumulative chances.
    moves: Ints
    cumulative: Floats
    cost: float

    @classmethod
    def of(cls, C: Floats, D: Floats, start: Floats) -> Self:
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
        return cls(start, 1 / outflows, moves, cumulative, moves_a_time * (3 + search / 4))

    def first_phase(self, stream: Stream) -> int:
        return int(np.searchsorted(np.cumsum(self.start)[:-1], uniform(stream)))

    def fill(self, out: Floats, phase: int, stream: Stream) -> int:
        return _markov(out, stream, phase, self.mean_stays, self.moves, self.cumulative)


@kernel
def _markov(
    out: Floats, stream: Stream, phase: int, mean_stays: Floats, moves: Ints, cumulative: Floats
) -> int:
    count, filled, gap = mean_stays.size, 0, 0.0
    while filled < out.size:
        gap += mean_stays[phase] * exponential(stream)
        u, rank = uniform(stream), 0
        while u > cumulative[phase, rank]:
            rank += 1
        phase = moves[phase, rank]
        if phase >= count:
            phase -= count
            out[filled] = gap
            filled, gap = filled + 1, 0.0
    return phase


@kernel
def _exponential(out: Floats, stream: Stream, mean: float) -> None:
    for i in range(out.size):
        out[i] = mean * exponential(stream)


@kernel
def _mixture(out: Floats, stream: Stream, cumulative: Floats, means: Floats) -> None:
    for i in range(out.size):
        u, phase = uniform(stream), 0
        for j in range(cumulative.size):
            phase += u > cumulative[j]
        out[i] = means[phase] * exponential(stream)


@kernel
def _uniform(out: Floats, stream: Stream, low: float, width: float) -> None:
    for i in range(out.size):
        out[i] = low + width * uniform(stream)


@kernel
def _gamma(out: Floats, stream: Stream, scale: float, shape: float) -> None:
    for i in range(out.size):
        out[i] = scale * gamma(stream, shape)


@kernel
def _lognormal(out: Floats, stream: Stream, mu: float, sigma: float) -> None:
    for i in range(out.size):
        out[i] = math.exp(mu + sigma * normal(stream))


@kernel
def _pareto(out: Floats, stream: Stream, least: float, inverse_shape: float) -> None:
    for i in range(out.size):
        out[i] = least * math.exp(inverse_shape * exponential(stream))


@kernel
def _resampled(out: Floats, stream: Stream, times: Floats) -> None:
    for i in range(out.size):
        out[i] = times[below(stream, times.size)]
