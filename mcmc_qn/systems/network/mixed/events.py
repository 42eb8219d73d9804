"""The event loop of a network whose jobs follow their routes one by one, with real exponential times.

The places and the choice of the next event are those of `network.events`. An open class's arrivals are the
events of one job that never leaves the thinking place.
"""

from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.runtime import prefix_tree
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import below, exponential, uniform
from mcmc_qn.stats.simulation.quantiles import bin_of
from mcmc_qn.systems.network.events import EVENTS_A_BUILD, Layout, build, choose_next, join, leave

#: As a move's target: the end of the cycle, or the way out. As a node's cell: none, so that a job passes at
#: once.
END = NOWHERE = -1


class Graph(NamedTuple):
    """All classes' routes. Node i has the moves from `starts[i]` up to `starts[i + 1]`."""

    starts: Ints
    targets: Ints
    #: The chances of a node's moves, summed up to each.
    thresholds: Floats
    cells: Ints
    #: By cell: its node, and its class. A thinking cell's node is where the class's route begins.
    node_of_cell: Ints
    class_of_cell: Ints
    #: By class: that node, the cell that it joins at the end of a cycle, whether it is open, and its
    #: histogram's unit.
    entries: Ints
    thinking: Ints
    is_open: Bools
    units: Floats


class Counts(NamedTuple):
    #: By node, and by class.
    passes: Floats
    cycles: Floats
    #: By class and bin. It has no rows if no quantile is wanted.
    responses: Any
    precision: int


@inlined
def _follow(graph: Graph, node: int, stream: Stream) -> int:
    low, high = graph.starts[node], graph.starts[node + 1] - 1
    chance = uniform(stream) if low < high else 0.0
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < graph.thresholds[middle] else (middle + 1, high)
    return int(graph.targets[low])


@inlined
def _next_cell(
    graph: Graph, c: int, born: float, now: float, stream: Stream, counts: Counts
) -> tuple[int, float]:
    """Where a job goes from the cell c, and when its cycle began."""
    node, r = graph.node_of_cell[c], graph.class_of_cell[c]
    while True:
        node = _follow(graph, node, stream)
        if node == END:
            counts.cycles[r] += 1
            if len(counts.responses):
                counts.responses[r, bin_of((now - born) / graph.units[r], counts.precision)] += 1
            if graph.is_open[r] or graph.thinking[r] != NOWHERE:
                return graph.thinking[r], now
            node, born = graph.entries[r], now
        else:
            counts.passes[node] += 1
            if graph.cells[node] != NOWHERE:
                return graph.cells[node], born


@kernel
def _spread(births: Floats, firsts: Ints, cells: Any, stations: int) -> tuple[Floats, Ints]:
    """Each station cell's births in a stretch of their own, with room to double and more."""
    new_firsts = np.zeros(stations + 1, np.int64)
    for c in range(stations):
        new_firsts[c + 1] = new_firsts[c] + (2 * int(cells[c].jobs) + 32) * (cells[c].rate > 0)
    spread = np.empty(new_firsts[-1])
    for c in range(stations):
        for i in range(int(cells[c].jobs)):
            spread[new_firsts[c] + i] = births[firsts[c] + i]
    return spread, new_firsts


@kernel
def run_events(
    stream: Stream,
    events: int,
    layout: Layout,
    graph: Graph,
    places: Any,
    cells: Any,
    births: Floats,
    times: Floats,
    counts: Counts,
) -> tuple[float, Floats]:
    """Returns the time passed, and the `births` afterwards: for each job at a station, cell by cell, when its
    cycle began. They count from now."""
    tree, now = np.empty(2 * (layout.breadth + len(cells))), 0.0
    breadth, last, stations = np.uint64(layout.breadth), np.uint64(len(places) - 1), len(cells) - layout.width
    firsts = np.zeros(stations + 1, np.int64)
    for i in range(stations):
        firsts[i + 1] = firsts[i] + int(cells[i].jobs)
    is_full = True
    while events:
        if is_full:
            (births, firsts), is_full = _spread(births, firsts, cells, stations), False
        total = build(stream, layout, tree, places, cells, now, times)
        for _ in range(min(events, EVENTS_A_BUILD + len(cells))):
            k = min(prefix_tree.pick(tree, np.uint64(0), breadth, uniform(stream) * total), last)
            c = int(places[k].next)
            jobs = int(cells[c].jobs)
            if jobs == 0:  # only rounding picks an empty cell
                break
            now += exponential(stream) / total
            events -= 1
            born = now
            if c < stations:  # the jobs of a cell are alike, so any one may be the next to leave
                slot = firsts[c] + below(stream, jobs)
                born, births[slot] = births[slot], births[firsts[c] + jobs - 1]
            if c >= stations and graph.is_open[graph.class_of_cell[c]]:
                choose_next(layout, tree, places[k], k, stream)
            else:
                total += leave(layout, tree, places[k], cells[c], k, np.uint64(c), now, times, stream)
            c, born = _next_cell(graph, c, born, now, stream, counts)
            if c == NOWHERE:
                continue
            if c < stations:
                slot = firsts[c] + int(cells[c].jobs)
                births[slot], is_full = born, slot + 1 == firsts[c + 1]
            k = np.uint64(c // layout.width)
            total += join(layout, tree, places[k], cells[c], k, np.uint64(c), now, times, stream)
            if is_full:
                break
    build(stream, layout, tree, places, cells, now, times)
    kept = 0
    for i in range(stations):
        for slot in range(firsts[i], firsts[i] + int(cells[i].jobs)):
            births[kept] = births[slot] - now
            kept += 1
    return now, births[:kept].copy()
