"""The event loop of a closed network. The places are the stations and, last, the thinking.

A tree over the places picks where the next event is, and a tree for each place picks its class. The time to
that event is taken at its mean, which keeps every long-run average and lowers its variance.
"""

from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.runtime import prefix_tree
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import uniform

#: A class at a place. `job_time` and `busy_time` are summed by parts: each change counts at its own time.
CELL = np.dtype(
    [(name, "f8") for name in ("jobs", "rate", "job_time", "busy_time", "ends")]
    + [("onward", "u4"), ("onward_place", "u4")],
    align=True,
)
#: `unshared` is the rate of events if each job had the speed 1, and `rate` is the real one. `part` is a job's
#: share in the utilization, and `service` its integral up to the time `since`. `band` is the first of the
#: place's thresholds that its jobs have not reached. `next` is the cell of the next job to leave.
PLACE = np.dtype(
    [
        (name, "f8")
        for name in (
            "jobs",
            "servers",
            "least_part",
            "most_part",
            "unshared",
            "rate",
            "part",
            "service",
            "since",
        )
    ]
    + [(name, "u4") for name in ("first_speed", "speeds", "band", "next")],
    align=True,
)
# The trees are rebuilt after so many events, and as many more as there are cells.
EVENTS_A_BUILD = 4096


class Layout(NamedTuple):
    #: The leaves of each place's tree, and of the tree over the places. Place k has the cells from k * width
    #: on.
    width: int
    breadth: int
    #: Of the load-dependent stations, end to end.
    speeds: Floats
    #: For each place in turn: -inf, the numbers of jobs to watch for in rising order, and inf to fill its
    #: row.
    thresholds: Floats


@inlined
def _move(
    layout: Layout,
    tree: Floats,
    place: Any,
    cell: Any,
    k: Any,
    c: Any,
    step: float,
    now: float,
    times: Floats,
) -> float:
    """So many jobs join the cell. Returns the change in the rate of events."""
    width, breadth = np.uint64(layout.width), np.uint64(layout.breadth)
    jobs = place.jobs + step
    unshared = (place.unshared + step * cell.rate) * (jobs if jobs < 1.0 else 1.0)
    inverse = 1.0 / (jobs if jobs > 1.0 else 1.0)
    speed = place.servers if place.servers < jobs else jobs
    if place.speeds:
        speed = layout.speeds[np.uint64(place.first_speed + max(min(int(jobs), place.speeds) - 1, 0))]
    rate = unshared * speed * inverse
    change = rate - place.rate
    prefix_tree.add(tree, np.uint64(0), breadth, k, change)
    prefix_tree.add(tree, np.uint64(2) * (breadth + k * width), width, c - k * width, step * cell.rate)

    passed = now - place.since
    service = place.service + place.part * passed
    times[place.band] += passed
    cell.job_time -= step * now
    cell.busy_time -= step * service
    cell.jobs += step
    part = inverse if inverse > place.least_part else place.least_part
    place.part = part if part < place.most_part else place.most_part
    place.jobs, place.unshared, place.rate, place.service, place.since = jobs, unshared, rate, service, now
    return float(change)


@inlined
def choose_next(layout: Layout, tree: Floats, place: Any, k: Any, stream: Stream) -> None:
    width = np.uint64(layout.width)
    root = np.uint64(2) * (np.uint64(layout.breadth) + k * width)
    place.next = k * width + prefix_tree.pick(tree, root, width, uniform(stream) * place.unshared)


@inlined
def leave(
    layout: Layout,
    tree: Floats,
    place: Any,
    cell: Any,
    k: Any,
    c: Any,
    now: float,
    times: Floats,
    stream: Stream,
) -> float:
    """Returns the change in the rate of events, as `join` does."""
    change = _move(layout, tree, place, cell, k, c, -1.0, now, times)
    place.band -= place.jobs < layout.thresholds[np.uint64(place.band - 1)]
    choose_next(layout, tree, place, k, stream)
    return change


@inlined
def join(
    layout: Layout,
    tree: Floats,
    place: Any,
    cell: Any,
    k: Any,
    c: Any,
    now: float,
    times: Floats,
    stream: Stream,
) -> float:
    """Each place has its next class chosen ahead, so that the choice does not hold up the next event. An
    arriving job takes that turn in proportion to its rate, which keeps the choice right."""
    change = _move(layout, tree, place, cell, k, c, 1.0, now, times)
    place.band += place.jobs >= layout.thresholds[place.band]
    takes_turn = uniform(stream) * place.unshared < cell.rate
    place.next ^= (place.next ^ np.uint32(c)) & -np.int32(takes_turn)
    return change


@kernel
def build(
    stream: Stream, layout: Layout, tree: Floats, places: Any, cells: Any, now: float, times: Floats
) -> float:
    """Take all jobs out and put them back, which leaves no rounding. Returns the rate of events."""
    for entry in range(len(tree)):
        tree[entry] = 0.0
    total = 0.0
    for k in range(len(places)):
        place = places[k]
        place.jobs, place.unshared, place.rate = 0.0, 0.0, 0.0
        for c in range(k * layout.width, (k + 1) * layout.width):
            cell = cells[c]
            jobs = cell.jobs
            if jobs > 0 or c == k * layout.width:
                cell.job_time += jobs * now
                cell.busy_time += jobs * (place.service + place.part * (now - place.since))
                cell.jobs = 0.0
                total += _move(layout, tree, place, cell, np.uint64(k), np.uint64(c), jobs, now, times)
        choose_next(layout, tree, place, np.uint64(k), stream)
    return total


@kernel
def run_events(stream: Stream, events: int, layout: Layout, places: Any, cells: Any, times: Floats) -> float:
    """Returns the time passed. `times` receives the time below each threshold and above the one before."""
    tree, now = np.empty(2 * (layout.breadth + len(cells))), 0.0
    breadth, last = np.uint64(layout.breadth), np.uint64(len(places) - 1)
    while events:
        total = build(stream, layout, tree, places, cells, now, times)
        for _ in range(min(events, EVENTS_A_BUILD + len(cells))):
            k = min(prefix_tree.pick(tree, np.uint64(0), breadth, uniform(stream) * total), last)
            place = places[k]
            c = np.uint64(place.next)
            cell = cells[c]
            if cell.jobs == 0.0:  # only rounding picks an empty cell
                break
            now += 1.0 / total
            events -= 1
            cell.ends += 1.0
            total += leave(layout, tree, place, cell, k, c, now, times, stream)
            k, c = np.uint64(cell.onward_place), np.uint64(cell.onward)
            total += join(layout, tree, places[k], cells[c], k, c, now, times, stream)
    build(stream, layout, tree, places, cells, now, times)
    return now
