"""Event simulation of limited processor sharing."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Result
from mcmc_qn.dynamics.arrival_process import ArrivalProcess
from mcmc_qn.dynamics.distribution import Distribution
from mcmc_qn.dynamics.open_queue import OpenQueue
from mcmc_qn.dynamics.times import Times, times_of
from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.driver import Estimand, simulate
from mcmc_qn.stats.simulation.quantiles import Histogram
from mcmc_qn.stats.simulation.ratios import Controlled, Ratio
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.lips import transient
from mcmc_qn.systems.lips.model import Lips

# The largest few jobs of a run say next to nothing about how much such jobs bring.
_LARGEST_JOBS = 3
_UNSEEN_WORTH_A_NOTE = 0.2
_LOOSE = 0.2


def estimate(
    model: Lips,
    run: Run,
    target: Target,
    *,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    at: Sequence[float] | None = None,
) -> Result:
    unit, starts = model.service.mean, tails.time_points(at)
    queue = simulator(
        model, tails.tail_times(times, unit), Histogram.for_target(unit, target, "sojourn_quantiles")
    )
    # A long job of size x holds up about x others, unless the server is shared without limit. That raises
    # the power of x in a mean by one.
    extra = model.limit < math.inf
    measures = queue.measures(
        tails.quantile_levels(quantiles), lambda order, jobs: _unseen(model, order + extra, jobs)
    )
    of_work, of_periods = (functools.partial(_unseen, model, power) for power in (2, 1))
    measures["mean_workload"] = Controlled(
        "work_time", "time", controls="controls", scale=unit, unseen=of_work
    )
    measures["mean_busy_period"] = Ratio("busy_time", "busy_periods", scale=unit, unseen=of_periods)
    if not starts.size:
        if target.measure in transient.MEASURES:
            raise InputError(f"The measure {target.measure} needs `at`.")
        return _steady(model, queue, measures, run, target)
    # The two kinds of run are apart. Both meet the target, unless it names a measure of one.
    name, loose = (
        target.measure_among([*measures, *transient.MEASURES], ""),
        Target(max(target.rel_error, _LOOSE), target.confidence),
    )
    own = (
        target
        if name in transient.MEASURES
        else transient.DefaultTarget((loose if name else target).rel_error, target.confidence)
    )
    early = transient.estimate(queue, starts, _is_known(model, starts), run, own)
    late = _steady(model, queue, measures, run, loose if name in transient.MEASURES else target)
    return dataclasses.replace(
        late,
        measures={**late, **early},
        converged=late.converged and early.converged,
        notes=[*late.notes, *early.notes],
        details={**late.details, "runs_from_empty": early.draws},
    )


def _is_known(model: Lips, times: Floats) -> Bools:
    """Before the first arrival can come, and at any time if nothing is random."""
    gaps = model.arrivals
    if isinstance(gaps, ArrivalProcess):
        return np.equal(times, 0)
    is_fixed = gaps.family == model.service.family == "deterministic"
    return np.asarray((times == 0) | (times < gaps.mean * gaps.law.least * (1 - 1e-8)) | is_fixed)


def _steady(model: Lips, queue: OpenQueue, measures: dict[str, Estimand], run: Run, target: Target) -> Result:
    voids, caveats = _heavy_tails(model)
    for warning in voids:
        parallel.log.warning(warning)
    result = simulate(
        queue,
        measures,
        run,
        target,
        default="mean_jobs",
        memory=_memory(model),
        time_unit=model.service.mean,
        notes=voids + caveats,
        may_never_converge=bool(voids),
    )
    if (share := _unseen(model, 2 + (model.limit < math.inf), result.draws or 0)) <= _UNSEEN_WORTH_A_NOTE:
        return result
    note = (
        f"About {share:.0%} of what drives sojourn_variance comes from service times too rare for this run. "
        "Its value is likely to be too low, and its upper end allows for that."
    )
    return dataclasses.replace(result, notes=[*result.notes, note])


def simulator(model: Lips, times: Floats, histogram: Histogram) -> OpenQueue:
    load, service = model.load, model.service
    sharing = load**model.limit  # about how often jobs wait
    typical_jobs = (
        load + load**2 / (1 - load) * (_scv(model.arrivals) + 1 + sharing / load * (_scv(service) - 1)) / 2
    )
    if model.shares is None:
        server, rule = "share_equally", np.full((1, 1), min(model.limit, 2.0**62), float)
        cost = 6 + 2 * math.log2(1 + min(model.limit, typical_jobs))
    else:
        server, rule, cost = "share_by_position", model.shares.copy(), 10 + len(model.shares)
    # No job leaves before it has had its service, and only measured times can be 0.
    takes_time = service.family != "empirical" or service.law.least > 0
    always_late = (times < service.mean * service.law.least * (1 - 1e-9)) | ((times == 0) & takes_time)
    arrivals = model.arrivals
    if isinstance(arrivals, ArrivalProcess):
        gaps = Times.of_process(arrivals.C * service.mean, arrivals.D * service.mean, arrivals.phase_chances)
        gap_square = math.nan  # which says that the gaps are not independent
    else:
        gaps, gap_square = times_of(arrivals, 1 / load), _mean_square(arrivals) / load**2
    sizes, moments = times_of(service, 1.0), (1 / load, gap_square, _mean_square(service))
    server = f"mcmc_qn.systems.lips.servers:{server}"
    return OpenQueue(gaps, sizes, moments, server, rule, cost, histogram, times, always_late, typical_jobs)


def _mean_square(distribution: Distribution) -> float:
    """Of times with mean 1, for a control. That needs a finite variance of the squares."""
    return (
        math.nan if distribution.family == "pareto" and distribution.law.shape <= 4 else 1 + distribution.scv
    )


def _unseen(model: Lips, power: int, jobs: float) -> float:
    """The share of a moment of the service time that lies beyond all but a few of so many jobs."""
    shape, family = model.service.law.shape, model.service.family
    beyond = min(_LARGEST_JOBS / max(jobs, 1), 0.5)
    if family == "lognormal":
        return NormalDist().cdf(power * shape + NormalDist().inv_cdf(beyond))
    return float(beyond ** (1 - power / shape)) if family == "pareto" and shape > power else 0.0


def _scv(distribution: Distribution | ArrivalProcess) -> float:
    """For rough sizing, where a Pareto law's infinite variance would be of no use."""
    if isinstance(distribution, ArrivalProcess):
        return distribution.dispersion
    return min(distribution.scv, 10.0) if distribution.family == "pareto" else distribution.scv


def _memory(model: Lips) -> float:
    """Jobs that a batch must span: the queue's relaxation time, and enough to see the rare long times."""
    laws = (model.arrivals, model.service)
    relaxation = sum(map(_scv, laws)) / (1 - model.load) ** 2
    # If one time in n brings most of the second and third moments, this ratio is about n.
    rarities = [
        law.jobs_between_bursts
        if isinstance(law, ArrivalProcess)
        else law.law.third_moment**2 / (1 + law.scv) ** 3
        for law in laws
        if isinstance(law, ArrivalProcess) or law.family != "pareto"
    ]
    return max([relaxation, *(rarity / 4 for rarity in rarities)])


def _heavy_tails(model: Lips) -> tuple[list[str], list[str]]:
    """Warnings that the intervals of the means are void, and lesser caveats."""
    voids: list[str] = []
    caveats: list[str] = []
    if isinstance(model.arrivals, Distribution) and model.arrivals.scv == math.inf:
        voids.append(
            f"The times between arrivals have an infinite variance "
            f"(Pareto shape {model.arrivals.law.shape:g}), which voids the intervals."
        )
    if model.service.family != "pareto":
        return voids, caveats
    # A long job of size x holds up about x others for about x, unless the server is shared without limit.
    shape, needed = model.service.law.shape, 2 if model.limit == math.inf else 4
    cause = f"The service times have infinite moments from order {shape:g} on (Pareto shape {shape:g})"
    if shape <= needed:
        worse = " The mean number of jobs may itself be infinite." if shape <= needed / 2 else ""
        voids.append(f"{cause}, which voids the intervals: they need a shape above {needed}.{worse}")
    elif shape <= needed + 2:
        also = " and of mean_workload" if shape <= 4 else ""
        caveats.append(f"{cause}, which voids the interval of sojourn_variance{also}.")
    return voids, caveats
