"""What the simulators of a single open queue share: from stretches of arrivals to totals and measures.

An event is one job. The unit of time inside is the mean service time.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.dynamics.server import Server
from mcmc_qn.dynamics.times import Times
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import Estimand
from mcmc_qn.stats.simulation.quantiles import Histogram, Quantiles, bin_of
from mcmc_qn.stats.simulation.ratios import Chance, Ratio, Variance

MOST_TAIL_POINTS = 20_000
_MOST_JOBS_LISTED = 2_000
#: Jobs in a stretch. Its arrays fit the second-level cache, and its clock keeps eleven digits.
_STRETCH = 8192
#: A sojourn that equals a time but for rounding, as under fixed service times, does not exceed it.
_TIE = 1 + 1e-9
#: A block, in the cost of exponential variates: some 15 ms.
_BLOCK_WORK = 4e6


@dataclass
class _State:
    server: Server
    arrival_phase: int
    service_phase: int
    jobs: int = 0
    #: Departures that the server has worked out, but that come after the last arrival.
    pending: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class OpenQueue:
    gaps: Times
    sizes: Times
    new_server: Callable[[], Server]
    #: About how many exponential variates the server's work on one job costs.
    server_cost: float
    histogram: Histogram
    #: The points of the tail, in the model's unit, and those that every job is known to exceed.
    times: Floats
    always_late: Bools
    #: A guess at the mean number of jobs. It sets only the length of `jobs_pmf`.
    typical_jobs: float
    #: The numbers of jobs found on arrival that get a tail of their own.
    found: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if (points := self.times.size * (1 + self.found.size)) > MOST_TAIL_POINTS:
            raise RefusedError(f"The tails have {points:,} points; a simulation takes {MOST_TAIL_POINTS:,}.")

    @property
    def block_events(self) -> int:
        tails = self.times.size * (0.3 if self.found.size else 0.05)
        return math.ceil(_BLOCK_WORK / (self.gaps.cost + self.sizes.cost + self.server_cost + tails))

    @functools.cached_property
    def jobs_listed(self) -> int:
        """Up to where a geometric law of the typical mean has 1e-4 left."""
        return min(math.ceil(math.log(1e4) / math.log1p(1 / self.typical_jobs)) + 1, _MOST_JOBS_LISTED)

    @functools.cached_property
    def _deadlines(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self.always_late, -np.inf, self.times / self.histogram.unit * _TIE)

    @functools.cached_property
    def _rows(self) -> Ints:
        """For each number of jobs found, its place in `found`."""
        rows = np.full(self.found.max(initial=0) + 2, self.found.size)
        rows[self.found] = np.arange(self.found.size)
        return rows

    def measures(self, levels: Floats) -> dict[str, Estimand]:
        unit, by_time = self.histogram.unit, {"time": self.times.tolist()}
        measures: dict[str, Estimand] = {
            "mean_jobs": Ratio("job_time", "time"),
            "mean_sojourn": Ratio("sojourn", "jobs", scale=unit),
            "sojourn_tail": Chance("late", "jobs", by_time, certain=self.always_late),
            "sojourn_quantiles": Quantiles("sojourn_counts", self.histogram, levels),
            "sojourn_variance": Variance("sojourn", "jobs", squares="sojourn_squares", scale=unit**2),
            "jobs_pmf": Chance("time_with", "time", {"jobs": range(self.jobs_listed)}),
        }
        if self.found.size:
            labels = {"found": self.found.tolist()} | by_time
            measures["sojourn_tail_given_found"] = Chance(
                "late_by_found", "jobs_by_found", labels, certain=self.always_late
            )
        return measures

    def start(self, replication: int, stream: Stream) -> _State:
        return _State(self.new_server(), self.gaps.first_phase(stream), self.sizes.first_phase(stream))

    def advance(self, state: _State, events: int, stream: Stream) -> tuple[_State, Totals]:
        deadlines, counts = self._deadlines, self.histogram.empty()
        time_with, late = np.zeros(self.jobs_listed + 1), np.zeros(deadlines.size)
        by_found = np.zeros((self.found.size + 1, deadlines.size + 1))
        jobs, job_time, sums = 0, 0.0, np.zeros(2)
        buffers = np.empty((2, min(events, _STRETCH)))
        for done in range(0, events, _STRETCH):
            gaps, sizes = buffers[:, : events - done]
            state.arrival_phase = self.gaps.fill(gaps, state.arrival_phase, stream)
            state.service_phase = self.sizes.fill(sizes, state.service_phase, stream)
            stretch = state.server.serve(gaps, sizes, stream)

            departures = np.concatenate([state.pending, stretch.departures, [np.inf]])
            state.jobs, past, area = _count_jobs(stretch.arrivals, departures, state.jobs, time_with)
            state.pending = departures[past:-1] - stretch.arrivals[-1]
            time_with[0] += stretch.idle
            job_time += area
            jobs += stretch.sojourns.size
            _count_sojourns(stretch.sojourns, deadlines, self.histogram.precision, sums, late, counts)
            if stretch.found is not None:
                _count_by_found(stretch.sojourns, stretch.found, self._rows, deadlines, by_found)
        return state, {
            "time": time_with.sum(),
            "time_with": time_with[:-1],
            "job_time": job_time,
            "jobs": jobs,
            "sojourn": sums[0],
            "sojourn_squares": sums[1],
            "late": late,
            "sojourn_counts": counts,
            "jobs_by_found": by_found[:-1, -1:],
            "late_by_found": by_found[:-1, :-1],
        }


@kernel
def _count_jobs(arrivals: Floats, departures: Floats, jobs: int, time_with: Floats) -> tuple[int, int, float]:
    """Merge the two, up to the last arrival. Gives the jobs then, the departures used, and the job-time."""
    arrived = departed = 0
    now = area = 0.0
    while arrived < arrivals.size:
        arrival, departure = arrivals[np.uint64(arrived)], departures[np.uint64(departed)]
        event = min(arrival, departure)
        time_with[min(np.uint64(jobs), np.uint64(time_with.size - 1))] += event - now
        area += jobs * (event - now)
        now = event
        comes = int(arrival <= departure)  # arithmetic, where a branch would be a coin toss
        arrived += comes
        departed += 1 - comes
        jobs += 2 * comes - 1
    return jobs, departed, area


@kernel
def _count_sojourns(
    sojourns: Floats, deadlines: Floats, precision: int, sums: Floats, late: Floats, counts: NDArray[Any]
) -> None:
    total = squares = 0.0
    for i in range(sojourns.size):
        total += sojourns[i]
        squares += sojourns[i] * sojourns[i]
        counts[np.uint64(bin_of(sojourns[i], precision))] += 1
    sums[0] += total
    sums[1] += squares
    for j in range(deadlines.size):
        deadline, over = deadlines[j], 0
        for i in range(sojourns.size):
            over += sojourns[i] > deadline
        late[j] += over


@kernel
def _count_by_found(sojourns: Floats, found: Ints, rows: Ints, deadlines: Floats, by_found: Floats) -> None:
    """The last column counts all jobs, and the last row takes the numbers found that nobody asked for."""
    for i in range(sojourns.size):
        row = rows[min(found[i], rows.size - 1)]
        by_found[row, deadlines.size] += 1
        for j in range(deadlines.size):
            by_found[row, j] += sojourns[i] > deadlines[j]
