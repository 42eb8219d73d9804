"""Event simulation of MAP/M/1 processor sharing."""

from collections.abc import Sequence

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.result import Result
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.distribution import Distribution
from mcmc_qn.dynamics.open_queue import OpenQueue
from mcmc_qn.dynamics.times import Times, times_of
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.quantiles import Histogram
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.map_ps.model import MapPs

# A phase matters if its bursts alone give the arrivals this much standard deviation a job.
_NOTICEABLE_BURST = 0.03


def estimate(
    model: MapPs,
    run: Run,
    target: Target,
    *,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    found: Sequence[int] | None = None,
) -> Result:
    unit = 1 / model.service_rate
    at = tails.tail_times(times, unit)
    gaps = Times.of_process(
        model.C * unit, model.D * unit, model.phase_chances @ model.D / model.arrival_rate
    )
    dispersion = _dispersion(model)
    queue = OpenQueue(
        gaps,
        times_of(Distribution("exponential", mean=1), 1.0),
        (1 / model.load, 2 / model.load**2 if len(model.C) == 1 else np.nan, 2.0),
        "mcmc_qn.systems.map_ps.server:share_memoryless",
        np.zeros((0, 0)),
        server_cost=10,
        histogram=Histogram.for_target(unit, target, "sojourn_quantiles"),
        times=at,
        always_late=at == 0,
        typical_jobs=model.load / (1 - model.load) * (1 + model.load * (dispersion - 1) / 2),
        found=tails.found_counts(found),
    )
    measures = queue.measures(tails.quantile_levels(quantiles))
    memory = max((1 + dispersion) / (1 - model.load) ** 2, _jobs_between_bursts(model) / 4)
    return simulate(queue, measures, run, target, default="mean_jobs", memory=memory, time_unit=unit)


def _dispersion(model: MapPs) -> float:
    """Variance over mean of the arrivals in a long time. It is 1 for Poisson arrivals."""
    generator, arriving = (model.C + model.D) / model.arrival_rate, model.D / model.arrival_rate
    # The excess of arrivals to come, by the phase now. Any solution will do: they differ by a constant.
    excess = np.linalg.lstsq(-generator, arriving.sum(axis=1) - 1, rcond=None)[0]
    return max(1 + 2 * float((model.phase_chances @ arriving - model.phase_chances) @ excess), 0.0)


def _jobs_between_bursts(model: MapPs) -> float:
    """Jobs between visits to the rarest phase whose visits bring enough jobs to matter."""
    if len(model.C) == 1:
        return 0.0
    leaving = markov.off_diagonal(model.C + model.D).sum(axis=1)
    visits_a_job = model.phase_chances * leaving / model.arrival_rate
    jobs_a_visit = model.D.sum(axis=1) / leaving
    return float(
        1 / visits_a_job[np.sqrt(visits_a_job) * jobs_a_visit > _NOTICEABLE_BURST].min(initial=np.inf)
    )
