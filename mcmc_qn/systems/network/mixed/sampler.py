"""Perfect states of a network: the closed jobs by rejection, and the open ones given those."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError, shown
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits
from mcmc_qn.systems.network.mixed.model import Network
from mcmc_qn.systems.network.mixed.open_jobs import draw_parts
from mcmc_qn.systems.network.mixed.reduction import Reduction
from mcmc_qn.systems.network.rejection import sampler as rejection
from mcmc_qn.systems.network.rejection.placement import Tables

# A block of some milliseconds looks at about so many speeds and demands.
_BLOCK_TERMS = 3e5
_MOST_JOBS = 1e15


def source(model: Network, run: Run) -> Source:
    for k in np.flatnonzero(model.open_load > _MOST_JOBS)[:1]:
        raise RefusedError(
            f"Station {shown(model.station_names[k])} holds about {model.open_load[k]:.3g} open jobs; "
            f"`sample` can count up to {_MOST_JOBS:g}."
        )
    reduction = Reduction.of(model, np.zeros(0, np.int64))
    closed, queues = rejection.source(reduction.closed, run), np.array(list(reduction.given), np.int64)
    to_fill = model.closed.jobs_to_fill
    speeds = Tables.of([model.closed.speeds(k, int(to_fill[k])) for k in queues.tolist()])
    draw = _Draws(closed.draw, model.closed.demand * model.arrivals, queues, speeds)
    most = math.ceil(_BLOCK_TERMS / (len(speeds.values) + model.closed.demand.size))
    return replace(closed, draw=draw, block_size=min(closed.block_size, most))


@dataclass(frozen=True)
class _Draws:
    closed: Callable[[int, Stream, Any], Batch]
    #: By station and class: the open load.
    work: Floats
    queues: Ints
    speeds: Tables

    def __call__(self, count: int, stream: Stream, state: None) -> Batch:
        jobs, load = self.closed(count, stream, None).jobs, self.work.sum(axis=1)
        closed_jobs = np.ascontiguousarray(jobs.sum(axis=2)[:, self.queues])
        queued, awaited = draw_parts(stream, self.speeds, load[self.queues], closed_jobs)
        random = np.random.default_rng([bits(stream) for _ in stream])
        last = self.speeds.values[self.speeds.starts[1:] - 1]
        more = random.negative_binomial(np.maximum(awaited, 1), (last - load[self.queues]) / last)
        totals = random.poisson(load, jobs.shape[:2])  # right at a delay
        totals[:, self.queues] = queued + more * (awaited > 0)
        # Class by class, with sums from the far end, so that a class with no load gets no job by rounding.
        onward = self.work[:, ::-1].cumsum(axis=1)[:, ::-1]
        for r in np.flatnonzero(self.work.any(axis=0)):
            jobs[:, :, r] = random.binomial(totals, self.work[:, r] / np.maximum(onward[:, r], 1e-300))
            totals -= jobs[:, :, r]
        return Batch(jobs)
