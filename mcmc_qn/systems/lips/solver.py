"""Limited processor sharing: the exact solution and the paper's approximation."""

import math
from collections.abc import Sequence

import numpy as np

from exact import lips, lips_transient
from exact.qbd import cut_notes, trimmed
from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result, approximation, exact
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.arrival_process import ArrivalProcess
from mcmc_qn.dynamics.distribution import Distribution, phase_count, phases
from mcmc_qn.systems.lips.model import Lips


def solve(model: Lips, *, at: Sequence[float] | None = None) -> Result:
    _require_equal_shares(model, "The exact solver")
    times, unit = tails.time_points(at), model.service.mean
    mean, chances, workload, busy_period = _steady(model)
    measures = {
        "mean_jobs": exact(mean),
        "mean_sojourn": exact(mean * model.arrivals.mean),
        "jobs_pmf": exact(chances, {"jobs": range(len(chances))}),
        "mean_workload": exact(workload * unit),
        "mean_busy_period": exact(busy_period * unit),
    }
    notes = cut_notes(chances)
    if workload == math.inf:
        del measures["mean_workload"]
        notes.append("mean_workload is left out: it is infinite, as the variance of the service times is.")
    return Result(measures | (_transient(model, times) if times.size else {}), notes=notes)


def _steady(model: Lips) -> lips.Steady:
    if model.poisson_arrivals:
        if model.limit == math.inf:
            jobs = lips.processor_sharing(model.load)
        else:
            jobs = lips.jobs(
                model.load, *_phases(model.service, "service", ", or `method='approx'`"), int(model.limit)
            )
        return lips.Steady(*jobs, *lips.work_under_poisson(model.load, model.service.scv))
    (C, D, _), service = _arrivals(model), _phases(model.service, "service")
    if model.limit == math.inf and len(service[0]) > 1:
        raise RefusedError(
            "With no limit, the exact solver needs Poisson arrivals or exponential service. Use `estimate`."
        )
    return lips.under_a_process(C, D, model.load, *service, int(min(model.limit, 2**62)))


def _transient(model: Lips, times: Floats) -> dict[str, Measure]:
    with np.errstate(over="ignore"):
        scaled = np.minimum(times / model.service.mean, 1e100)
    laws, lost, lacking = lips_transient.laws_at(
        scaled, *_arrivals(model), _phases(model.service, "service"), model.limit
    )
    mean, by_time = laws @ np.arange(laws.shape[1]), {"time": times.tolist()}
    laws = laws[:, : len(trimmed(laws.max(axis=0), 0))]
    low, high = np.maximum(laws - lost[:, None], 0), np.minimum(laws + lost[:, None], 1)
    return {
        "mean_jobs_at": Measure(mean, np.maximum(mean - lacking, 0), mean + lacking, "exact", by_time),
        "jobs_pmf_at": Measure(
            np.minimum(laws, 1), low, high, "exact", by_time | {"jobs": range(laws.shape[1])}
        ),
    }


def _phases(law: Distribution, what: str, further_advice: str = "") -> tuple[Floats, Floats, Floats]:
    """The start, the matrix and the exits, with the law's mean as the unit."""
    if (count := phase_count(law)) is None:
        raise RefusedError(
            f"The exact solver needs exponential, erlang, hyperexponential or phase-type {what}, and this is "
            f"{law.family}. Use `estimate`{further_advice}."
        )
    lips.require_few_phases(count, what)
    start, matrix = phases(law)
    return start, matrix, markov.exit_rates(matrix)


def _arrivals(model: Lips) -> tuple[Floats, Floats, Floats]:
    """C, D and the chances of the first phase, with the mean service time as the unit."""
    gaps = model.arrivals
    if isinstance(gaps, ArrivalProcess):
        return gaps.C * model.service.mean, gaps.D * model.service.mean, gaps.phase_chances
    start, matrix, exits = _phases(gaps, "arrivals")
    return matrix * model.load, np.outer(exits, start) * model.load, start


def approximate(model: Lips) -> Result:
    _require_equal_shares(model, "The approximation")
    if not model.poisson_arrivals:
        raise RefusedError("The approximation needs Poisson arrivals. Use the exact method, or `estimate`.")
    scv = 1.0 if model.limit == math.inf else model.service.scv  # with no limit the variance plays no part
    if scv == math.inf:
        raise RefusedError(
            f"The approximation needs service times with a finite variance, and a Pareto shape of "
            f"{model.service.law.shape:g} gives none; it must be above 2."
        )
    mean = lips.approximate_mean_jobs(model.load, scv, model.limit)
    return Result(
        {"mean_jobs": approximation(mean), "mean_sojourn": approximation(mean * model.arrivals.mean)}
    )


def _require_equal_shares(model: Lips, method: str) -> None:
    if model.shares is not None:
        raise RefusedError(f"{method} needs equal shares, and these differ by position. Use `estimate`.")
