"""A block of a single open queue in one compiled call: arrivals drawn, served and counted."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.dynamics.server import PHASE_CODES, Stretch
from mcmc_qn.dynamics.times import Times, fill
from mcmc_qn.runtime.jit import lean, specialised
from mcmc_qn.stats.simulation.quantiles import bin_of

#: Jobs in a stretch. Its arrays fit the second-level cache, and its clock keeps eleven digits.
_STRETCH = 4096
#: Where a queue stands between blocks. `pending` counts the departures that the server has worked out, but
#: that come after the last arrival. `work` is what is left to do just after that arrival.
POSITION = np.dtype(
    [(name, "i8") for name in ("arrival_phase", "service_phase", "present", "served", "pending")]
    + [("now", "f8"), ("work", "f8")]
)
SUMS = np.dtype(
    [(name, "f8") for name in ("job_time", "jobs", "sojourn", "sojourn_squares", "work_time", "busy_periods")]
)
CONTROLS = 6


class Plan(NamedTuple):
    gaps: Times
    sizes: Times
    rule: Floats
    deadlines: Floats
    precision: int
    #: For each number of jobs found, and for each phase, its place in `Counts.by_found`. Empty if none is
    #: wanted.
    rows: Ints
    columns: Ints
    #: The mean gap, its mean square, and the mean square of a size.
    moments: tuple[float, float, float]


class Counts(NamedTuple):
    sums: Any
    time_with: Floats
    late: Floats
    histogram: NDArray[Any]
    by_found: Floats
    controls: Floats


def block_kernel(serve: Any) -> Any:
    def block(
        plan: Plan,
        position: Any,
        jobs: Floats,
        departures: Floats,
        events: int,
        stream: Stream,
        counts: Counts,
    ) -> None:
        at, sums = position[0], counts.sums[0]
        buffers = np.empty((2, min(events, _STRETCH)))
        sojourns, found = np.empty(departures.size), np.empty(departures.size, np.int64)
        phases = np.zeros((2, buffers.shape[1]), np.int64)
        for done in range(0, events, _STRETCH):
            gaps, sizes = buffers[0, : events - done], buffers[1, : events - done]
            at.arrival_phase = fill(plan.gaps, gaps, phases[0], at.arrival_phase, stream)
            at.service_phase = fill(plan.sizes, sizes, phases[1], at.service_phase, stream)
            at.work = _follow_work(gaps, sizes, plan.moments, at.work, sums, counts.controls)
            stretch = Stretch(gaps, sizes, departures[at.pending :], sojourns, found, phases[0])
            at.served, at.now, left, idle = serve(plan.rule, jobs, at.served, at.now, stretch, stream)

            departures[at.pending + left] = np.inf
            at.present, past, area = _count_jobs(gaps, departures, at.present, counts.time_with)
            at.pending += left - past
            for i in range(at.pending):
                departures[i] = departures[past + i] - gaps[-1]
            counts.time_with[0] += idle
            sums.job_time += area
            sums.jobs += left
            _count_sojourns(
                sojourns[:left], plan.deadlines, plan.precision, sums, counts.late, counts.histogram
            )
            if plan.rows.size:
                _count_by_found(
                    sojourns[:left], found, plan.rows, plan.columns, plan.deadlines, counts.by_found
                )

    return specialised(block, serve)


@lean
def _follow_work(
    gaps: Floats, sizes: Floats, moments: tuple[float, float, float], work: float, sums: Any, controls: Floats
) -> float:
    """The work in the system, which no order of service changes. Returns that after the last arrival.

    The controls are sums of mean 0 that follow a queue's noise: each input's departure from its mean, alone,
    squared, and times the work that it met. The last kind is what drives the square of the work (Henderson
    and Glynn, 2002). The first two need independent gaps.
    """
    mean_gap, gap_square, size_square = moments
    a = b = c = d = e = f = area = 0.0
    periods = 0
    for i in range(gaps.size):
        gap, size = gaps[i], sizes[i]
        a += work * (gap - mean_gap)
        b += gap * gap - gap_square
        c += gap - mean_gap
        done = gap if work > gap else work
        area += done * (work - done / 2)
        work -= done
        periods += work == 0
        d += work * (size - 1.0)
        e += size * size - size_square
        f += size - 1.0
        work += size
    for j, total in enumerate((a, b, c, d, e, f)):
        controls[j] += total
    sums.work_time += area
    sums.busy_periods += periods
    return work


@lean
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


@lean
def _count_sojourns(
    sojourns: Floats, deadlines: Floats, precision: int, sums: Any, late: Floats, counts: NDArray[Any]
) -> None:
    total = squares = 0.0
    for i in range(sojourns.size):
        total += sojourns[i]
        squares += sojourns[i] * sojourns[i]
        counts[np.uint64(bin_of(sojourns[i], precision))] += 1
    sums.sojourn += total
    sums.sojourn_squares += squares
    for j in range(deadlines.size):
        deadline, over = deadlines[j], 0
        for i in range(sojourns.size):
            over += sojourns[i] > deadline
        late[j] += over


@lean
def _count_by_found(
    sojourns: Floats, found: Ints, rows: Ints, columns: Ints, deadlines: Floats, by_found: Floats
) -> None:
    """By number found, phase and deadline. The last of the first two takes all that nobody asked for, and
    the last of the third counts all jobs."""
    for i in range(sojourns.size):
        row, column = rows[min(found[i] // PHASE_CODES, rows.size - 1)], columns[found[i] % PHASE_CODES]
        by_found[row, column, deadlines.size] += 1
        for j in range(deadlines.size):
            by_found[row, column, j] += sojourns[i] > deadlines[j]
