"""Event simulation of a two-layer model.

A job's place is `station * (nodes + 1)` while it waits for a server, and `1 + node` more in the lower layer:
that is also its row in the stations' routings. The stations' queues follow those of the nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.result import Result
from mcmc_qn.dynamics import fcfs, routes
from mcmc_qn.dynamics.fcfs import HORIZON, earliest, pop, push, restart_clock, serve_next
from mcmc_qn.dynamics.routes import choose, draw
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits, exponential
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.ratios import Chance, Ratio
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.two_layer.model import TwoLayer

# `changed` is when `jobs` last did; `not_empty` and `departures` are totals.
_STATION = np.dtype(
    [("jobs", "i8"), ("servers", "i8"), ("changed", "f8"), ("not_empty", "f8"), ("departures", "f8")]
)
# Every batch of every replication keeps the laws of the stations' jobs.
_MOST_LAW_ENTRIES = 20_000


def estimate(model: TwoLayer, run: Run, target: Target) -> Result:
    replications = fcfs.replications_for(model.jobs)
    unit, routing = 1 / model.node_rates.max(), model.used_routing
    means, unused = 1 / (model.node_rates * unit), ~routing[:, 1:].any(axis=2)
    choices = routes.choices([*routing.reshape(-1, means.size + 1), *model.station_routing])
    by_station, by_node, no_jobs = {"station": model.station_names}, {"node": model.node_names}, unused.all(0)
    measures = {
        "node_throughput": Ratio("visits", "time", by_station | by_node, scale=1 / unit, certain=unused),
        "throughput": Ratio("departures", "time", by_station, scale=1 / unit),
        "station_jobs": Ratio("at_stations", "time", by_station, peak=model.jobs),
        "node_jobs": Ratio("at_nodes", "time", by_node, certain=no_jobs, peak=model.jobs),
        "utilization": Chance("service", "time", by_node, certain=no_jobs),
        "response_time": Ratio("at_stations", "departures", by_station, scale=unit),
        # As a share of the servers, so that a pool never seen with one idle still gets an interval.
        "busy_servers": Chance("in_lower_layer", "server_time", by_station, scale=model.usable_servers),
        "station_not_empty": Chance("not_empty", "time", by_station),
    }
    listed, notes = model.jobs + 1, []
    if listed * len(model.servers) <= _MOST_LAW_ENTRIES:
        measures["station_jobs_pmf"] = Chance(
            "time_with", "time", model.law_labels, certain=len(model.servers) == 1
        )
    else:
        listed, notes = (
            1,
            [f"station_jobs_pmf is left out: a simulation keeps {_MOST_LAW_ENTRIES:,} entries of it."],
        )
    memory, crowded = _memory(model, routing, means)
    return simulate(
        _Simulator(
            model.jobs,
            means,
            model.usable_servers,
            choices,
            np.argmax(routing[:, 0, 1:], axis=1).tolist(),
            crowded,
            listed,
        ),
        measures,
        run,
        target,
        default="throughput",
        watch=["throughput", "station_jobs", "node_jobs"],
        memory=memory,
        replications=replications,
        time_unit=unit,
        notes=notes,
    )


def _memory(model: TwoLayer, routing: Floats, means: Floats) -> tuple[float, list[int]]:
    """The events in which every job moves on, and some job meets each station and each of its nodes. Also
    the stations, by falling work for each server."""
    stays, work, hitting = np.zeros((3, len(routing)))
    for station, matrix in enumerate(routing):
        used = matrix.any(axis=1)
        times = np.r_[0.0, means][used]
        shares, hitting[station] = routes.visit_shares(matrix[used][:, used], times)
        stays[station], work[station] = 1 / shares[0], shares @ times / shares[0]
    shares, station_hitting = routes.visit_shares(model.station_routing, work)
    mean_stay = shares @ stays
    # A station's nodes are met only in its own share of the events.
    node_hitting = (hitting * mean_stay / (shares * stays))[routes.matters(shares * work)]
    busiest = np.argsort(-shares * work / model.usable_servers, kind="stable").tolist()
    return float(max((model.jobs + station_hitting) * mean_stay, node_hitting.max())), busiest


@dataclass(frozen=True)
class _Simulator:
    jobs: int
    means: Floats
    servers: Ints
    #: A row for each place, then the next station after each station.
    choices: routes.Choices
    #: The node by which each station's jobs most often enter, and the stations to start from.
    entries: list[int]
    crowded: list[int]
    #: How many numbers of jobs at a station are told apart.
    listed: int

    @property
    def block_events(self) -> int:
        return fcfs.block_events(self.jobs, self.means)

    def start(self, replication: int, stream: Stream) -> tuple[fcfs.Queues, Any]:
        """In turn, every job is at one station, and those with a server at its entry node."""
        network = fcfs.empty_queues(self.jobs, self.means, self.servers.size, stream)
        station = self.crowded[replication % len(self.crowded)]
        entry, upper = self.entries[station], station * (self.means.size + 1)
        served, waiting = np.split(np.arange(self.jobs), [self.servers[station]])
        fcfs.fill(network, entry, served, upper + 1 + entry)
        fcfs.fill(network, self.means.size + station, waiting, upper)
        fcfs.choose_first_steps(*network, *self.choices, stream)
        stations = np.zeros(self.servers.size, _STATION)
        stations["servers"], stations["jobs"][station] = self.servers, self.jobs
        return network, stations

    def advance(
        self, state: tuple[fcfs.Queues, Any], events: int, stream: Stream
    ) -> tuple[tuple[fcfs.Queues, Any], Totals]:
        network, stations = state
        stations["not_empty"] = stations["departures"] = 0
        tally = fcfs.empty_tally(stations.size * (self.means.size + 1))
        time_with = np.zeros((stations.size, self.listed))
        time = _advance(*network, *self.choices, tally, stations, time_with, events, stream)
        tally = tally.reshape(stations.size, -1)
        lower = tally[:, 1:]
        return state, {
            "time": time,
            "server_time": time * self.servers,
            "visits": lower["visits"].copy(),
            "departures": stations["departures"].copy(),
            "not_empty": stations["not_empty"].copy(),
            "time_with": time_with,
            "at_stations": tally["presence"].sum(axis=1),
            "in_lower_layer": lower["presence"].sum(axis=1),
            "at_nodes": lower["presence"].sum(axis=0),
            "service": lower["service"].sum(axis=0),
        }


@inlined
def _add_jobs(stations: Any, time_with: Floats, station: Any, change: int, now: float) -> None:
    record = stations[station]
    record.not_empty += (now - record.changed) * min(record.jobs, 1)
    time_with[station, np.uint64(min(record.jobs, time_with.shape[1] - 1))] += now - record.changed
    record.changed = now
    record.jobs += change


@kernel
def _restart_clocks(jobs: Any, queues: Any, tally: Any, stations: Any, time_with: Floats, now: float) -> None:
    restart_clock(jobs, queues, tally, now)
    for station in range(stations.size):
        _add_jobs(stations, time_with, station, 0, now)
        stations[station].changed = 0.0


@kernel
def _advance(
    jobs: Any,
    queues: Any,
    rows: Any,
    cells: Any,
    tally: Any,
    stations: Any,
    time_with: Floats,
    events: int,
    stream: Stream,
) -> float:
    nodes = queues.size - stations.size
    now = elapsed = 0.0
    for _ in range(events):
        variate, word = exponential(stream), bits(stream)
        node, now = earliest(queues, nodes)
        if now > HORIZON:
            _restart_clocks(jobs, queues, tally, stations, time_with, now)
            elapsed, now = elapsed + now, 0.0
        record = jobs[jobs[node].next]
        step, upper = record.onward, np.uint32(record.place - node - 1)
        place = np.uint32(upper + step)
        onward = choose(rows, cells, place, word)
        job = pop(jobs, queues, tally, node, now)
        serve_next(queues, node, now, variate)
        if step > 0:
            push(jobs, queues, np.uint32(step - 1), job, place, onward, now)
            continue

        station = np.uint32(upper // np.uint32(nodes + 1))
        stations[station].departures += 1.0
        _add_jobs(stations, time_with, station, -1, now)
        if stations[station].jobs >= stations[station].servers:
            successor = pop(jobs, queues, tally, np.uint32(nodes + station), now)
            step = jobs[successor].onward
            place = np.uint32(upper + step)
            onward = choose(rows, cells, place, bits(stream))
            push(jobs, queues, np.uint32(step - 1), successor, place, onward, now)
        station = draw(rows, cells, np.uint32(tally.size + station), stream)
        _add_jobs(stations, time_with, station, 1, now)
        upper = np.uint32(station * (nodes + 1))
        step = draw(rows, cells, upper, stream)
        admitted = stations[station].jobs <= stations[station].servers
        queue, place = (
            np.uint32(step - 1 if admitted else nodes + station),
            np.uint32(upper + step * admitted),
        )
        # The choice above that took `word` has been dropped, so its bits are still fresh.
        push(jobs, queues, queue, job, place, choose(rows, cells, place, word), now)
    _restart_clocks(jobs, queues, tally, stations, time_with, now)
    return elapsed + now
