"""The jobs at given times from an empty start, by many independent runs. An event is one whole run."""

import functools
import math
import pkgutil
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.dynamics.open_queue import MOST_TAIL_POINTS, OpenQueue
from mcmc_qn.dynamics.server import Stretch
from mcmc_qn.dynamics.times import Times, fill, first_phase
from mcmc_qn.runtime.jit import lean, specialised
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.ratios import Chance, Ratio
from mcmc_qn.stats.target import Target

MEASURES = ("mean_jobs_at", "jobs_pmf_at")
_MOST_ARRIVALS = 100_000
# Starting a run costs about as much as so many jobs. Its gaps are drawn in about so many portions.
_JOBS_A_START, _PORTIONS = 16, 8
#: An event that falls on a time, but for rounding, has happened by then.
_TIE = 1 + 1e-9
_FEW_JOBS = 0.1


class DefaultTarget(Target):
    """Where the user named no measure, a mean of next to no jobs need not be known to a share of itself."""

    def shortfall(self, name: str, measure: Measure) -> float:
        return super().shortfall(name, replace(measure, value=np.maximum(measure.value, _FEW_JOBS)))


def estimate(queue: OpenQueue, times: Floats, is_known: Bools, run: Run, target: Target) -> Result:
    """`is_known` marks the times at which every run has the same jobs."""
    with np.errstate(over="ignore"):
        scaled = times / queue.histogram.unit * _TIE
    if (arrivals := float(scaled.max()) / queue.moments[0]) > _MOST_ARRIVALS:
        raise RefusedError(
            f"About {arrivals:.3g} jobs arrive by the last time in `at`; a simulation takes "
            f"{_MOST_ARRIVALS:,}."
        )
    listed = max(min(queue.jobs_listed, MOST_TAIL_POINTS // times.size), 2)
    by_time = {"time": times.tolist()}
    measures = {
        "mean_jobs_at": Ratio("jobs", "runs", by_time, certain=is_known, peak=listed),
        "jobs_pmf_at": Chance(
            "runs_with", "runs", by_time | {"jobs": range(listed)}, certain=is_known[:, None]
        ),
    }
    return simulate(
        _Runs(queue, scaled, arrivals, listed), measures, run, target, default="mean_jobs_at", watch=MEASURES
    )


@dataclass(frozen=True)
class _Runs:
    queue: OpenQueue
    times: Floats
    arrivals: float
    listed: int

    @property
    def block_events(self) -> int:
        return math.ceil(self.queue.block_events / (self.arrivals + _JOBS_A_START + self.times.size))

    def start(self, replication: int, stream: Stream) -> None:
        return None

    def advance(self, state: None, events: int, stream: Stream) -> tuple[None, Totals]:
        queue, jobs, runs_with = (
            self.queue,
            np.zeros(self.times.size),
            np.zeros((self.times.size, self.listed + 1)),
        )
        _kernel(pkgutil.resolve_name(queue.server))(
            queue.gaps,
            queue.sizes,
            queue.rule,
            self.times,
            int(self.arrivals / _PORTIONS) + 2,
            events,
            stream,
            jobs,
            runs_with,
        )
        return None, {"runs": events, "jobs": jobs, "runs_with": runs_with[:, :-1]}


@functools.cache
def _kernel(serve: Any) -> Any:
    def runs(
        gaps: Times,
        sizes: Times,
        rule: Floats,
        times: Floats,
        portion: int,
        count: int,
        stream: Stream,
        total: Floats,
        runs_with: Floats,
    ) -> None:
        # The rows of `room`: gaps, arrival times, sizes, departures and sojourns.
        room, jobs, unused = np.empty((5, 0)), np.empty((3, 2)), np.empty(0, np.int64)
        last = times.max()
        for _ in range(count):
            phase, drawn, clock = first_phase(gaps, stream), 0, 0.0
            while clock <= last:
                if drawn + portion > room.shape[1]:
                    larger = np.empty((5, 2 * (drawn + portion)))
                    for i in range(drawn):
                        larger[0, i], larger[1, i] = room[0, i], room[1, i]
                    room, jobs, unused = (
                        larger,
                        np.empty((3, larger.shape[1] + 2)),
                        np.empty(larger.shape[1], np.int64),
                    )
                phase = fill(gaps, room[0, drawn : drawn + portion], unused, phase, stream)
                for i in range(drawn, drawn + portion):
                    clock += room[0, i]
                    room[1, i] = clock
                drawn += portion
            fill(sizes, room[2, :drawn], unused, first_phase(sizes, stream), stream)
            stretch = Stretch(room[0, :drawn], room[2, :drawn], room[3], room[4], unused, unused)
            left = serve(rule, jobs, 0, 0.0, stretch, stream)[2]
            for j in range(times.size):
                present = _up_to(room[1, :drawn], times[j]) if times[j] > 0 else 0
                if present:
                    # The server's clock leaves idle periods out, so it is read from the last arrival.
                    now = room[0, present - 1] + (times[j] - room[1, present - 1])
                    present = max(present - _up_to(room[3, :left], now), 0)
                total[j] += present
                runs_with[j, min(present, runs_with.shape[1] - 1)] += 1

    return specialised(runs, serve)


@lean
def _up_to(ordered: Floats, time: float) -> int:
    """How many are at most `time`."""
    low, high = 0, ordered.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] <= time else (low, middle)
    return low
