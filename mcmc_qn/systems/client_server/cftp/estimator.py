"""G and the measures of a client-server model, from perfect draws of the level h.

For any t fixed beforehand, the Poisson chance t^h e^-t / h! has the mean f(t) / (G prod n_j!), where
f(t) = e^-t prod (1 + alpha_j t)^n_j. It is bounded, so its mean has a guaranteed interval
(docs/proofs/client-server.md).
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mcmc_qn.core import checks, tails
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, OutOfTimeError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds, checked_weights
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.stopping import Stopping
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server import given_level
from mcmc_qn.systems.client_server.cftp.measures import Tally, Variables
from mcmc_qn.systems.client_server.cftp.sampler import Sampler, prepare
from mcmc_qn.systems.client_server.given_level import ROUNDING_A_TERM, log_factorials
from mcmc_qn.systems.client_server.model import ClientServer

# Below this load the server is so often idle that the throughputs pin its utilization better than G does.
_LIGHT_LOAD = 0.5
# The other measures want at least this many draws, however few the bound on G needs.
_FEWEST_DRAWS = 256
# The points t to try, in standard deviations of h from its mean. Below 1, a smaller t would gain nothing.
_T_OFFSETS, _LEAST_T = np.array([0.0, -0.25, -0.5]), 0.75
# Single precision serves while its allowance is under this share of the error asked for.
_SINGLE_PRECISION_SHARE = 0.05
# A run of about so many blocks overshoots its target by little.
_BLOCKS_A_RUN = 12
_BLOCKS_UNMERGED = 256


def estimate(
    model: ClientServer,
    run: Run,
    target: Target,
    *,
    scan: str = "sweep",
    bound: str = "guaranteed",
    lengths: Sequence[int] | None = None,
) -> Result:
    guaranteed = checks.choice(bound, "bound", ("guaranteed", "asymptotic"), error=InputError) == "guaranteed"
    at = tails.queue_lengths(lengths)
    names = given_level.measure_names(at)
    name = target.measure_among(names, "log_g")
    from_g = ["log_g"] if model.load < _LIGHT_LOAD else ["log_g", "utilization", "all_busy_probability"]
    rounding = given_level.rounding_allowance(model, target, "log_g" if name in from_g else name)
    try:
        sampler = prepare(model, run, scan)
    except OutOfTimeError as reason:
        nothing = given_level.unknown_measures(model, at, "guaranteed")
        return Result(nothing, converged=False, draws=0, notes=[str(reason)])
    pilot, t = Tally.of(sampler.pilot_levels), _best_t(sampler.pilot_levels)
    pilot_weights = Moments.counted(_weights(pilot.levels, t), pilot.counts)
    error = target.rel_error * pilot_weights.mean
    if name not in from_g or sampler.level_shift * _steepest(t) > _SINGLE_PRECISION_SHARE * error:
        sampler = sampler.in_double_precision()

    variables = Variables.of(model, at, t, sampler.level_shift, target)
    pilot_moments = variables.moments(pilot)
    if name in from_g:
        planned = MeanBounds.draws_for(0.0, 1.0, target.risk, pilot_weights, error)
    else:
        planned = variables.draws_for(
            pilot_moments, target.risk, variables.errors_for(name, pilot_moments, target.rel_error)
        )
    planned = max(planned, _FEWEST_DRAWS)
    weight_bounds = MeanBounds.tuned(0.0, 1.0, target.risk, pilot_weights, planned)
    bounds = variables.bounds(pilot_moments, target.risk, planned) if guaranteed else None
    log_scale, shift = _log_scale(model, t), sampler.level_shift * _steepest(t)
    seen = _Seen()

    def measures(wanted: Sequence[str]) -> dict[str, Measure]:
        tally = seen.tally()
        found = {} if set(wanted) <= set(from_g) else variables.measures(tally, bounds, target.risk)
        weights = Moments.counted(_weights(tally.levels, t), tally.counts)
        found["log_g"] = _log_g(weights, weight_bounds, log_scale, shift, rounding)
        if "utilization" in from_g:
            found["utilization"] = given_level.utilization_from(found["log_g"], model)
        return {each: found["utilization" if each == "all_busy_probability" else each] for each in wanted}

    # Only the bound on G itself is known to need what was planned.
    stopping = Stopping(run, target, name, planned if name == "log_g" else 0, _FEWEST_DRAWS)
    size = sampler.block_size_for(planned / _BLOCKS_A_RUN)
    for tally in run.blocks(partial(_block, sampler, size)):
        seen.add(tally, size)
        if stopping.is_done(seen.draws, lambda: measures([name])[name]):
            break
    final, tally = measures(names), seen.tally()
    converged, notes = stopping.outcome(final[name])
    weights = Moments.counted(_weights(tally.levels, t), tally.counts)
    details = {
        "scan": sampler.coupling.name,
        "first_horizon_in_sweeps": sampler.first_horizon,
        "relative_variance": weights.variance / max(weights.mean**2, 1e-300),
    }
    return Result(final, converged=converged, draws=seen.draws, notes=notes, details=details)


class _Seen:
    """The tallies so far, which are merged only now and then."""

    def __init__(self) -> None:
        self.draws = 0
        self._tallies: list[Tally] = []

    def add(self, tally: Tally, draws: int) -> None:
        self.draws += draws
        self._tallies.append(tally)
        if len(self._tallies) > _BLOCKS_UNMERGED:
            self.tally()

    def tally(self) -> Tally:
        self._tallies = [self._tallies[0].merged(self._tallies[1:])]
        return self._tallies[0]


def _log_g(weights: Moments, bounds: MeanBounds, log_scale: float, shift: float, rounding: float) -> Measure:
    low, high = bounds.at(weights)
    ends = np.clip([weights.mean, max(high, weights.mean) + shift, min(low, weights.mean) - shift], 0, 1)
    with np.errstate(divide="ignore"):
        value, low, high = log_scale - np.log(ends)
    return Measure(value, low - rounding, high + rounding, "guaranteed")


def _steepest(t: float) -> float:
    """The most that the weight changes from one level to the next. That is at t + 1/2 -+ sqrt(t + 1/4)."""
    bends = np.floor(t - 0.5 + math.sqrt(t + 0.25) * np.array([-1, 1])).astype(np.int64)
    return max(
        float(np.abs(np.diff(_weights(np.maximum(np.arange(h - 2, h + 4), 0), t))).max()) for h in bends
    )


def _log_scale(model: ClientServer, t: float) -> float:
    """log G plus the log of the mean weight."""
    log_polynomial = math.fsum(model.users * np.log1p(model.alphas * t))
    log_largest = int(t) * math.log(t) - math.lgamma(int(t) + 1)
    return log_polynomial - log_largest - given_level.log_user_factorials(model)


def _weights(levels: Ints, t: float) -> Floats:
    """The Poisson chance of each level over the largest one, so a number in [0, 1]."""
    mode = int(t)
    logs = (levels - mode) * math.log(t) - (log_factorials(levels) - math.lgamma(mode + 1))
    return checked_weights(logs, ROUNDING_A_TERM * (math.lgamma(mode + 2) + 1))


def _best_t(pilot_levels: Ints) -> float:
    """Of a few points near the mean level, the one whose weights vary least in the pilot."""

    def relative_variance(t: float) -> float:
        weights = _weights(pilot_levels, t)
        return float(weights.var() / max(weights.mean() ** 2, 1e-300))

    mean, deviation = pilot_levels.mean() + 0.5, pilot_levels.std()
    points = np.maximum(mean + deviation * _T_OFFSETS, _LEAST_T)
    return float(min(points.tolist(), key=relative_variance))


def _block(sampler: Sampler, size: int, index: int, stream: Stream) -> Tally:
    return Tally.of(sampler.draw(size, stream).levels)
