"""G and the measures of a client-server model, from perfect draws of the level h.

For any t fixed beforehand, the Poisson chance t^h e^-t / h! has the mean f(t) / (G prod n_j!), where
f(t) = e^-t prod (1 + alpha_j t)^n_j. It is bounded, so its mean has a guaranteed interval (docs/proofs.md).
"""

import math
from collections import Counter
from functools import partial
from statistics import NormalDist

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds, checked_weights
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.target import Checkpoints, Target, fraction_done
from mcmc_qn.systems.client_server import given_level
from mcmc_qn.systems.client_server.cftp.sampler import Sampler, prepare
from mcmc_qn.systems.client_server.given_level import ROUNDING_A_TERM, Interval, log_factorials
from mcmc_qn.systems.client_server.model import ClientServer

# Below this load the server is so often idle that the throughputs pin its utilization better than G does.
_LIGHT_LOAD = 0.5
# The asymptotic intervals want at least this many draws, however few the bound on G needs.
_FEWEST_DRAWS = 256
# The points t to try, in standard deviations of h from its mean. Below 1, a smaller t would gain nothing.
_T_OFFSETS, _LEAST_T = np.array([0.0, -0.25, -0.5]), 0.75


def estimate(model: ClientServer, run: Run, target: Target, *, scan: str = "sweep") -> Result:
    deciding = target.measure_among(given_level.MEASURES, "log_g")
    rounding = given_level.rounding_allowance(model, target)
    sampler = prepare(model, run, scan)
    t = _best_t(sampler.pilot_levels)
    bounds = MeanBounds(1.0, target.risk, target.rel_error, Moments.of(_weights(sampler.pilot_levels, t)))
    log_scale = _log_scale(model, t)

    def log_g() -> Measure:
        mean, low, high = bounds.in_logs()
        return Measure(
            log_scale - mean, log_scale - high - rounding, log_scale - low + rounding, "guaranteed"
        )

    def measures() -> dict[str, Measure]:
        return _measures(model, log_g(), seen, target.risk)

    seen: Counter[int] = Counter()
    checkpoints, shortfall = Checkpoints(), math.inf
    for moments, counts in run.blocks(partial(_block, sampler, t)):
        bounds.add(moments)
        seen.update(counts)
        if deciding == "log_g":
            shortfall = target.shortfall(deciding, log_g())
            run.report(bounds.fraction_done)
        elif checkpoints.due():
            shortfall = target.shortfall(deciding, measures()[deciding])
            run.report(fraction_done(shortfall))
        if shortfall <= 1 and bounds.moments.count >= _FEWEST_DRAWS:
            break
    final = measures()
    return Result(
        final,
        converged=target.shortfall(deciding, final[deciding]) <= 1,
        draws=bounds.moments.count,
        details={
            "scan": sampler.coupling.name,
            "first_horizon_in_sweeps": sampler.first_horizon,
            "relative_variance": bounds.moments.variance / max(bounds.moments.mean**2, 1e-300),
        },
    )


def _log_scale(model: ClientServer, t: float) -> float:
    """log G plus the log of the mean weight."""
    log_polynomial = math.fsum(model.users * np.log1p(model.alphas * t))
    log_largest = int(t) * math.log(t) - math.lgamma(int(t) + 1)
    return log_polynomial - log_largest - given_level.log_user_factorials(model)


def _weights(levels: Ints, t: float) -> Floats:
    """The Poisson chance of each level over the largest one, so a number in [0, 1]."""
    distinct, positions = np.unique(levels, return_inverse=True)
    mode = int(t)
    logs = (distinct - mode) * math.log(t) - (log_factorials(distinct) - math.lgamma(mode + 1))
    return checked_weights(logs, ROUNDING_A_TERM * (math.lgamma(mode + 2) + 1))[positions]


def _best_t(pilot_levels: Ints) -> float:
    """Of a few points near the mean level, the one whose weights vary least in the pilot."""

    def relative_variance(t: float) -> float:
        weights = _weights(pilot_levels, t)
        return float(weights.var() / max(weights.mean() ** 2, 1e-300))

    mean, deviation = pilot_levels.mean() + 0.5, pilot_levels.std()
    points = np.maximum(mean + deviation * _T_OFFSETS, _LEAST_T)
    return float(min(points.tolist(), key=relative_variance))


def _block(sampler: Sampler, t: float, index: int, stream: Stream) -> tuple[Moments, dict[int, int]]:
    levels = sampler.draw(sampler.block_size, stream).levels
    distinct, counts = np.unique(levels, return_counts=True)
    return Moments.of(_weights(levels, t)), dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _measures(model: ClientServer, log_g: Measure, seen: Counter[int], risk: float) -> dict[str, Measure]:
    draws, z = seen.total(), -NormalDist().inv_cdf(risk / 2)
    unseen = {max(min(seen) - 1, 0), min(max(seen) + 1, model.total_users)} - seen.keys()
    levels = np.array([*seen, *unseen])
    law = np.array([seen[level] for level in levels.tolist()]) / draws
    # The variance counts z^2 more draws at each end of what was seen. Without them, a level too rare to
    # have been drawn would leave an interval of width 0.
    spread_weights = law + z**2 / draws * np.isin(levels, (levels.min(), levels.max()))

    def interval(value: Floats, deviations: Floats, most: float) -> Floats:
        scale = np.maximum(value, 1e-300)  # squares of the deviations themselves could overflow
        half_width = scale * (z * np.sqrt(spread_weights @ (deviations / scale) ** 2 / draws) + 1e-13)
        return np.array([value, value - half_width, value + half_width]).clip(0.0, most)

    thinking, present, ratio = np.empty((3, 3, model.users.size))
    busy = np.zeros(levels.size)
    for classes, away, there in given_level.GivenLevel(levels).shares(model.alphas):
        mean_away, mean_there = law @ away, law @ there
        thinking[:, classes] = interval(mean_away, away - mean_away, 1.0)
        present[:, classes] = interval(mean_there, there - mean_there, 1.0)
        odds = mean_there / mean_away
        ratio[:, classes] = interval(odds, (there - odds * away) / mean_away, math.inf)
        busy += away @ (model.users[classes] * model.alphas[classes])
    if model.load < _LIGHT_LOAD:
        value, low, high = interval(law @ busy, busy - law @ busy, 1.0)
        utilization = Measure(value, low, high, "asymptotic")
    else:
        utilization = given_level.utilization_from(log_g, model)
    by_class = given_level.class_measures(
        model, Interval(*thinking), Interval(*present), Interval(*ratio), "asymptotic"
    )
    return {"log_g": log_g, **by_class, "utilization": utilization}
