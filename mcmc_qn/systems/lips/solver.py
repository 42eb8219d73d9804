"""Limited processor sharing: the exact solution and the paper's approximation."""

import math

from exact import lips
from exact.qbd import cut_notes
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Result, approximation, exact
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.distribution import phase_count, phases
from mcmc_qn.systems.lips.model import Lips


def solve(model: Lips) -> Result:
    _require_the_papers_case(model, "The exact solver")
    count = phase_count(model.service)
    if model.limit == math.inf:
        mean, chances = lips.processor_sharing(model.load)
    elif count is None:
        raise RefusedError(
            "The exact solver needs exponential, erlang, hyperexponential or phase-type service, "
            f"and this is {model.service.family}. Use `estimate`, or `method='approx'`."
        )
    else:
        lips.require_few_phases(count)
        start, matrix = phases(model.service)
        mean, chances = lips.jobs(model.load, start, matrix, markov.exit_rates(matrix), int(model.limit))
    pmf = exact(chances, {"jobs": range(len(chances))})
    measures = {"mean_jobs": exact(mean), "mean_sojourn": exact(mean * model.arrivals.mean), "jobs_pmf": pmf}
    return Result(measures, notes=cut_notes(chances))


def approximate(model: Lips) -> Result:
    _require_the_papers_case(model, "The approximation")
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


def _require_the_papers_case(model: Lips, method: str) -> None:
    if model.shares is not None:
        raise RefusedError(f"{method} needs equal shares, and these differ by position. Use `estimate`.")
    if not model.poisson_arrivals:
        raise RefusedError(
            f"{method} needs Poisson arrivals, and the times between these are {model.arrivals.family}. "
            "Use `estimate`."
        )
