"""The method simulation for a network. Each job follows its route, so nothing here uses the traffic
equations' answer but to plan the run."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core import checks, tails
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import Batches, Totals
from mcmc_qn.stats.simulation.quantiles import Histogram, Quantiles
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network import certain
from mcmc_qn.systems.network import simulator as closed_simulator
from mcmc_qn.systems.network.dynamics import Dynamics
from mcmc_qn.systems.network.measures import WITH_VISITS
from mcmc_qn.systems.network.mixed import routing
from mcmc_qn.systems.network.mixed.events import END, NOWHERE, Counts, Graph, run_events
from mcmc_qn.systems.network.mixed.model import Network

#: Each job keeps the time at which its cycle began.
MOST_JOBS = 1_000_000
#: Each class has a histogram in every batch. Past the first number, quantiles are given only if asked for.
_CLASSES_WITH_QUANTILES, MOST_CLASSES_WITH_QUANTILES = 12, 100
_BLOCK_EVENTS = 150_000
_QUANTILES = "response_quantiles"

Moves = list[tuple[int, float]]


def estimate(
    model: Network,
    run: Run,
    target: Target,
    *,
    lengths: Sequence[int] | None = None,
    quantiles: Sequence[float] | None = None,
) -> Result:
    at, classes = tails.queue_lengths(lengths), len(model.names)
    if (jobs := model.closed.total_users + model.open_load.sum()) > MOST_JOBS:
        raise RefusedError(
            f"The model holds {jobs:,.0f} jobs or more; a simulation takes up to {MOST_JOBS:,}. "
            "Use the method rejection."
        )
    is_asked = quantiles is not None or checks.plain(str(target.measure)) == _QUANTILES
    if is_asked and classes > MOST_CLASSES_WITH_QUANTILES:
        raise RefusedError(
            f"The model has {classes:,} classes; a simulation gives quantiles for up to "
            f"{MOST_CLASSES_WITH_QUANTILES}."
        )
    histogram = (
        Histogram.for_target(1.0, target, _QUANTILES)
        if is_asked or classes <= _CLASSES_WITH_QUANTILES
        else None
    )
    more = (
        {}
        if histogram is None
        else {_QUANTILES: _ByClass(model, histogram, tails.quantile_levels(quantiles))}
    )
    flows = certain.ranges(model.closed)["throughput"][1] + model.arrivals
    traffic = closed_simulator.Traffic(
        model.arrivals, model.visit_counts * model.is_active, _memory(model, flows), classes if more else 0
    )
    return closed_simulator.answer(
        model.closed, lambda: _Routed.of(model, at, histogram), run, target, at, WITH_VISITS, traffic, more
    )


def _memory(model: Network, flows: Floats) -> float:
    """The events in the time that the open jobs take to forget their past, and in a cycle of every closed
    job."""
    work, load = model.closed.demand * model.arrivals, model.open_load
    times = (work * model.visit_times).sum(axis=1) / np.maximum(load, 1e-300)
    speeds = np.array([1.0 if curve is None else curve.min() for curve in model.rates])
    settling = times / np.minimum(model.last_speed * (1 - np.sqrt(load / model.last_speed)) ** 2, speeds)
    longest = max(settling.max(), (model.closed.demand.sum(axis=0) * (model.arrivals > 0)).max())
    events = model.visit_counts.sum(axis=0) + 1
    return float(longest * (flows @ events) + (model.closed.users + (model.arrivals > 0)) @ events)


@dataclass(frozen=True)
class _ByClass:
    """Each class's histogram counts in its own unit, the sum of its demands."""

    model: Network
    histogram: Histogram
    levels: Floats

    def measure(self, batches: Batches, risk: float) -> Measure:
        units, ends = (
            self.model.closed.demand.sum(axis=0),
            np.zeros((3, len(self.model.names), len(self.levels))),
        )
        for r in np.flatnonzero(units * self.model.is_active).tolist():
            found = Quantiles(f"responses {r}", self.histogram, self.levels).measure(batches, risk)
            ends[:, r] = units[r] * np.array([found.value, found.low, found.high])
        labels = {"class": self.model.names, "probability": self.levels.tolist()}
        return Measure(ends[0], ends[1], ends[2], "asymptotic", labels)


@dataclass(frozen=True)
class _Routed:
    """The state is the jobs by place and class, and when the cycle of each job at a station began."""

    dynamics: Dynamics
    graph: Graph
    #: The nodes that are visits to a station, and their stations and classes.
    visits: Ints
    histogram: Histogram | None
    block_events: int = _BLOCK_EVENTS

    @classmethod
    def of(cls, model: Network, lengths: Ints, histogram: Histogram | None) -> Self:
        gaps = np.divide(1, model.arrivals, out=model.closed.think_time.copy(), where=model.arrivals > 0)
        times = np.vstack([model.visit_times * (model.visit_counts > 0), gaps]) * model.is_active
        dynamics = Dynamics.of(model.closed, lengths, times)
        cell_of = np.where(times > 0, dynamics.cell_of, NOWHERE)
        nodes: list[tuple[int, int, Moves]] = []
        entries = np.zeros(len(model.names), np.int64)
        for r in np.flatnonzero(model.is_active).tolist():
            entries[r] = len(nodes)
            route = _in_order if model.routing[r] is None else _by_routing
            nodes += [
                (k, r, [(END if to == END else entries[r] + to, p) for to, p in moves if p])
                for k, moves in route(model, r)
            ]
        stations, classes = (np.array([node[i] for node in nodes]) for i in range(2))
        cells = np.where(stations == NOWHERE, NOWHERE, cell_of[stations, classes])
        node_of_cell, class_of_cell = np.zeros((2, len(dynamics.cells)), np.int64)
        node_of_cell[cells[cells >= 0]], class_of_cell[cell_of[times > 0]] = (
            np.flatnonzero(cells >= 0),
            np.nonzero(times)[1],
        )
        node_of_cell[cell_of[-1, times[-1] > 0]] = entries[times[-1] > 0]
        graph = Graph(
            np.cumsum([0, *(len(moves) for *_, moves in nodes)]),
            np.array([to for *_, moves in nodes for to, _ in moves]),
            np.array(
                [total for *_, moves in nodes for total in itertools.accumulate(p for _, p in moves)], float
            ),
            cells,
            node_of_cell,
            class_of_cell,
            entries,
            np.where(model.is_open, NOWHERE, cell_of[-1]),
            model.is_open,
            np.maximum(model.closed.demand.sum(axis=0), 1e-300),
        )
        real = np.flatnonzero(stations != NOWHERE)
        return cls(dynamics, graph, np.array([real, stations[real], classes[real]]), histogram)

    def start(self, replication: int, stream: Stream) -> tuple[Ints, Floats]:
        jobs = self.dynamics.start(replication, stream)
        jobs[-1, self.graph.is_open] = self.dynamics.times[-1, self.graph.is_open] > 0
        return jobs, np.zeros(jobs[:-1].sum())

    def advance(
        self, state: tuple[Ints, Floats], events: int, stream: Stream
    ) -> tuple[tuple[Ints, Floats], Totals]:
        (jobs, births), classes = state, len(self.graph.entries)
        places, cells, in_band = self.dynamics.loaded(jobs)
        histogram = self.histogram or Histogram(1.0)
        responses = np.tile(histogram.empty(), (classes if self.histogram else 0, 1))
        counts = Counts(np.zeros(len(self.graph.cells)), np.zeros(classes), responses, histogram.precision)
        time, births = run_events(
            stream, events, self.dynamics.layout, self.graph, places, cells, births, in_band.ravel(), counts
        )
        visits = np.zeros(jobs[:-1].shape)
        visits[self.visits[1], self.visits[2]] = counts.passes[self.visits[0]]
        jobs, totals = self.dynamics.outcome(places, cells, in_band, time, counts.cycles)
        more = {f"responses {r}": row for r, row in enumerate(responses)}
        return (jobs, births), {**totals, "visits": visits, "station_visits": visits.sum(axis=1), **more}


def _by_routing(model: Network, r: int) -> Iterator[tuple[int, Moves]]:
    """A class's nodes, the first where it begins: each one's station, and its moves to the others by
    position."""
    given = model.routing[r]
    assert given is not None
    route = routing.one_pass(given, model.users[r] is None, model.names[r], model.station_names)
    stations = np.flatnonzero(model.visit_counts[:, r]).tolist()
    node = {k: position for position, k in enumerate(stations, 1)}
    yield NOWHERE, [(node.get(k, END), route.start[k]) for k in np.flatnonzero(route.start).tolist()]
    moves: dict[int, Moves] = {k: [(END, chance)] for k, chance in enumerate(route.exits.tolist())}
    for source, to, chance in zip(
        route.sources.tolist(), route.targets.tolist(), route.chances.tolist(), strict=True
    ):
        moves[source].append((node.get(to, END), chance))
    yield from ((k, moves[k]) for k in stations)


def _in_order(model: Network, r: int) -> Iterator[tuple[int, Moves]]:
    """With no routing, a job skips a station or repeats it by chance, so that the mean visits are right."""
    stations = np.flatnonzero(model.visit_counts[:, r]).tolist()
    for position, k in enumerate(stations):
        visits, onward = model.visit_counts[k, r], 2 * position + 2
        yield NOWHERE, [(onward - 1, min(visits, 1)), (onward, 1 - min(visits, 1))]
        yield k, [(onward, 1 / max(visits, 1)), (onward - 1, 1 - 1 / max(visits, 1))]
    yield NOWHERE, [(END, 1.0)]
