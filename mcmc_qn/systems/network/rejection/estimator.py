"""log G of a closed network as the mean of bounded weights, and its other measures from the same draws."""

import copy
import functools
import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Kind, Measure, Result
from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.pareto import MOST_PARETO_K, pareto_k
from mcmc_qn.stats.target import Target, fraction_done
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.envelopes.integrand import ROUNDING_A_TERM, Integrand
from mcmc_qn.systems.network.measures import CLIENT_SERVER, NETWORK, Definition, zeros
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.rejection.choice import choose, effective_draws, relative_variance
from mcmc_qn.systems.network.rejection.forecast import FEWEST_EFFECTIVE_DRAWS, forecast
from mcmc_qn.systems.network.rejection.sums import RatioEstimator, unseen_share
from mcmc_qn.systems.network.rejection.weights import REPLICATES, ImportanceSampler, Sums

_WEIGHTS_FOR_PARETO_K = 100_000
_BLOCK_NANOSECONDS = 1e7
# Multi-server stations and smooth rates have a roughness under 2.
_ROUGH = 10.0
_SECONDS_WORTH_WORKERS = 0.05
_NO_CEILING = 1e100
# A run of about so many blocks overshoots its target by little. A block below the second number costs more
# to hand over than to draw, and in a large network one below the third is not worth the merging of its sums.
_BLOCKS_A_RUN, _FEWEST_A_BLOCK, _FEWEST_TO_MERGE = 12, 512, 256
_MOST_BLOCK_NANOSECONDS = 8e7
# The forecast is good to a tenth or so, and until then a look at the bound would be wasted.
_FIRST_LOOK = 0.8
# Between looks at an asymptotic interval, its width should fall by a factor in this range.
_LEAST_NARROWING, _MOST_NARROWING = 1.02, 2


def estimate(model: ClosedNetwork, run: Run, target: Target, *, bound: str = "guaranteed") -> Result:
    return _estimate(model, run, target, bound, NETWORK, 0.0)


def estimate_client_server(
    model: ClientServer, run: Run, target: Target, *, bound: str = "guaranteed"
) -> Result:
    """The same system as a network has the constant G times prod think_time^users."""
    shift = float(model.users @ np.log(model.think_time))
    return _estimate(ClosedNetwork.from_client_server(model), run, target, bound, CLIENT_SERVER, shift)


def _estimate(
    model: ClosedNetwork,
    run: Run,
    target: Target,
    bound: str,
    definitions: Mapping[str, Definition],
    shift: float,
) -> Result:
    guaranteed = checks.choice(bound, "bound", ("guaranteed", "asymptotic"), error=InputError) == "guaranteed"
    kind: Kind = "guaranteed" if guaranteed else "asymptotic"
    name = target.measure_among(["log_g", *definitions], "log_g")
    if not model.total_users:
        return Result({"log_g": Measure(0.0, 0.0, 0.0, kind), **zeros(model, definitions)}, draws=0)
    integrand = Integrand.of(model)
    choice = choose(integrand, run, bounded=guaranteed)
    sampler = choice.sampler
    draws = forecast(choice, run, target, guaranteed)
    if draws * sampler.cost < _SECONDS_WORTH_WORKERS * 1e9 and name == "log_g":
        run = copy.copy(run)
        run.workers = 1
    block = _block_size(draws, sampler.cost)

    bounds = MeanBounds(1.0 if guaranteed else _NO_CEILING, target.risk, target.rel_error, choice.pilot)
    ratios = RatioEstimator(model, integrand, sampler, target.risk)
    log_mass = sampler.envelope.log_mass - shift
    slack = integrand.rounding(sampler.envelope.cycle) + ROUNDING_A_TERM * abs(shift)
    sums, kept, converged, next_look = None, [], False, 0.0

    def log_g() -> Measure:
        value, low, high = bounds.in_logs() if guaranteed else _normal_in_logs(bounds.moments, target.risk)
        return Measure(log_mass + value, log_mass + low - slack, log_mass + high + slack, kind)

    for weights, more in run.blocks(functools.partial(_block, sampler, block, min(choice.acceptance, 1) / 2)):
        if bounds.moments.count < _WEIGHTS_FOR_PARETO_K:
            kept.append(weights)
        bounds.add(Moments.of(weights))
        sums = more if sums is None else sums.absorb(more)
        if guaranteed and name == "log_g" and (done := bounds.fraction_done) < _FIRST_LOOK:
            run.report(done)
            continue
        if bounds.moments.count < next_look or effective_draws(bounds.moments) < FEWEST_EFFECTIVE_DRAWS:
            continue
        measure = (
            log_g()
            if name == "log_g"
            else ratios.measures(sums, bounds.moments, {name: definitions[name]})[name]
        )
        shortfall = target.shortfall(name, measure)
        if converged := shortfall <= 1:
            break
        run.report(fraction_done(shortfall))
        if measure.kind == "asymptotic":  # frequent looks would stop at the first dip of a noisy variance
            next_look = bounds.moments.count * min(max(shortfall, _LEAST_NARROWING), _MOST_NARROWING) ** 2

    assert sums is not None
    measures = {"log_g": log_g(), **ratios.measures(sums, bounds.moments, definitions)}
    details: dict[str, object] = {
        **bottleneck(model, measures),
        "envelope": sampler.envelope.name,
        "relative_variance": relative_variance(bounds.moments),
    }
    if guaranteed:
        details["acceptance"] = float(bounds.moments.mean)
    k = None if guaranteed or parallel.interrupted.is_set() else pareto_k(np.concatenate(kept))
    if not guaranteed:
        details["pareto_k"] = k
    notes = _caveats(bounds.moments, k)
    if ratios.roughness > max(_ROUGH, effective_draws(bounds.moments) / 100):
        notes.append(
            "A station's rates jump so sharply that the measures need far more draws than log_g, so their "
            "intervals are wide. Name one in --measure, or use `solve` or the method simulation."
        )
    if not guaranteed and any(np.any(np.diff(curve) < 0) for curve in integrand.curves):
        notes.append(
            "A station slows down as it fills, so the network may have a second mode that these draws never "
            "met. Only --bound guaranteed rules that out."
        )
    return Result(measures, converged=converged, draws=bounds.moments.count, notes=notes, details=details)


def _block_size(draws: float, cost: float) -> int:
    affordable = max(_BLOCK_NANOSECONDS / cost, min(_FEWEST_TO_MERGE, _MOST_BLOCK_NANOSECONDS / cost))
    wanted = max(draws / _BLOCKS_A_RUN, _FEWEST_A_BLOCK)
    return REPLICATES * math.ceil(min(wanted, affordable) / REPLICATES)


def _block(
    sampler: ImportanceSampler, count: int, floor: float, index: int, stream: Stream
) -> tuple[Floats, Sums]:
    """The first block drops no weight, so that even the shortest run has an estimate."""
    return sampler.weigh(stream, count, floor if index else 0.0)


def _normal_in_logs(weights: Moments, risk: float) -> tuple[float, float, float]:
    if not weights.mean:
        return -math.inf, -math.inf, math.inf
    reach = -NormalDist().inv_cdf(risk / 2) * math.sqrt(relative_variance(weights) / weights.count)
    value, reach = math.log(weights.mean), math.hypot(reach, unseen_share(weights, risk))
    return value, value - reach, value + reach


def _caveats(weights: Moments, k: float | None) -> list[str]:
    notes = []
    if (effective := effective_draws(weights)) < FEWEST_EFFECTIVE_DRAWS:
        notes.append(
            f"The draws are worth only {effective:.0f} equal ones, so the asymptotic intervals may miss."
        )
    if k is not None and k > MOST_PARETO_K:
        notes.append(
            f"The weights have a heavy tail (Pareto k is {k:.2f}, above {MOST_PARETO_K}), so the "
            "intervals may miss. --bound guaranteed does not depend on that tail."
        )
    return notes
