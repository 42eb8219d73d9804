"""Event simulation of MAP/M/1 processor sharing."""

from collections.abc import Sequence

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.result import Result
from mcmc_qn.dynamics.distribution import Distribution
from mcmc_qn.dynamics.open_queue import MOST_TAIL_POINTS, OpenQueue
from mcmc_qn.dynamics.times import Times, times_of
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.quantiles import Histogram
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.map_ps.model import MapPs, phases_after_arrival


def estimate(
    model: MapPs,
    run: Run,
    target: Target,
    *,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    found: Sequence[int] | None = None,
    phases: Sequence[int] | None = None,
) -> Result:
    unit = 1 / model.service_rate
    at = tails.tail_times(times, unit)
    gaps = Times.of_process(
        model.C * unit, model.D * unit, model.phase_chances @ model.D / model.arrival_rate
    )
    dispersion = model.process.dispersion
    counts, after = tails.found_counts(found), phases_after_arrival(model, phases)
    if phases is None and at.size * (1 + counts.size) * (1 + after.size) > MOST_TAIL_POINTS:
        after = after[:0]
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
        found=counts,
        phases=after,
    )
    measures = queue.measures(tails.quantile_levels(quantiles))
    memory = max((1 + dispersion) / (1 - model.load) ** 2, model.process.jobs_between_bursts / 4)
    return simulate(queue, measures, run, target, default="mean_jobs", memory=memory, time_unit=unit)
