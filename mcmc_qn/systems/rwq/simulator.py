"""Event simulation of an RWQ model.

A job's place is its node while it is free, `nodes` more while it holds the lock, and `2 * nodes` while it
waits for the lock. The lock's queue follows those of the nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Bools, Floats, Stream
from mcmc_qn.core.result import Result
from mcmc_qn.dynamics import fcfs, routes
from mcmc_qn.dynamics.fcfs import HORIZON, earliest, pop, push, restart_clock, serve_next
from mcmc_qn.dynamics.routes import choose
from mcmc_qn.dynamics.routing import reached_from_first
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits, exponential
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import Estimand, simulate
from mcmc_qn.stats.simulation.quantiles import Histogram, Quantiles, bin_of
from mcmc_qn.stats.simulation.ratios import Chance, Ratio
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.rwq.model import Rwq, wait_counts


def estimate(
    model: Rwq,
    run: Run,
    target: Target,
    *,
    quantiles: Sequence[float] | None = None,
    max_waits: int | None = None,
) -> Result:
    levels, counts = tails.quantile_levels(quantiles), wait_counts(max_waits)
    replications = fcfs.replications_for(model.jobs)
    unit = 1 / model.node_rates.max()
    means, steps = 1 / (model.node_rates * unit), _steps(model)
    visited = reached_from_first(steps)
    place_means = np.tile(means, 2)[visited]
    shares, hitting = routes.visit_shares(steps[visited][:, visited], place_means)
    events_per_job = 1 / max(
        shares @ (steps[visited, 0] * (np.flatnonzero(visited) % means.size == 0)), 1e-18
    )
    # Bins reach further up than down, and a stiff model's median lies far below its mean.
    typical = unit * model.jobs * events_per_job * (shares @ place_means) / 1024
    histogram = Histogram.for_target(typical, target, "response_quantiles")
    by_work = np.flatnonzero(visited)[np.argsort(-shares * place_means, kind="stable")].tolist()
    crowded = [place for place in by_work if place >= means.size][:1] + [
        place for place in by_work if place < means.size
    ]
    handover = np.r_[np.zeros(means.size + 1), model.routing_holding]
    simulator = _Simulator(
        model.jobs, means, routes.choices([*steps, handover]), len(counts), histogram, unit, crowded
    )
    measures = _measures(model, counts, ~visited.reshape(2, -1).T, unit)
    return simulate(
        simulator,
        measures | {"response_quantiles": Quantiles("response_counts", histogram, levels)},
        run,
        target,
        default="throughput",
        watch=["throughput", "queue_length", "lock_queue_length"],
        memory=max(hitting, model.jobs * events_per_job),
        replications=replications,
        time_unit=unit,
    )


def _steps(model: Rwq) -> Floats:
    """The chances from place to place if the lock is to be had. From the CPU, place 0 means finishing."""
    nodes = model.node_rates.size
    free, holding = model.routing_free, np.r_[0.0, model.routing_holding]
    steps = np.zeros((2 * nodes, 2 * nodes))
    steps[0] = np.r_[(1 - model.request_probability) * free, model.request_probability * holding]
    steps[nodes] = np.r_[model.release_probability * free, (1 - model.release_probability) * holding]
    steps[1:nodes, 0] = steps[nodes + 1 :, nodes] = 1
    return steps


def _measures(model: Rwq, counts: range, unvisited: Bools, unit: float) -> dict[str, Estimand]:
    no_lock = model.request_probability == 0
    no_waits = no_lock or model.jobs == 1
    # A job that always finishes when it releases the lock can have waited only once.
    most_waits = 0 if no_waits else 1 if model.routing_free[0] == 1 else np.inf
    impossible, by_waits, by_node = np.array(counts) > most_waits, {"waits": counts}, model.node_labels
    return {
        "throughput": Ratio("finished", "time", scale=1 / unit),
        "response_time": Ratio("response", "finished", scale=unit),
        "conflict_probability": Chance("conflicts", "requests", certain=no_waits),
        "waits_pmf": Chance("finished_by_waits", "finished", by_waits, certain=impossible | no_waits),
        "response_given_waits": Ratio(
            "response_by_waits", "finished_by_waits", by_waits, scale=unit, certain=impossible
        ),
        "mean_waits": Ratio("conflicts", "finished", certain=no_waits),
        "utilization": Chance("service", "time", by_node, certain=unvisited),
        "queue_length": Ratio("presence", "time", by_node, certain=unvisited, peak=[model.jobs, 1]),
        "time_per_visit": Ratio("presence", "visits", by_node, scale=unit, certain=unvisited),
        "lock_utilization": Chance("holding", "time", certain=no_lock),
        "lock_queue_length": Ratio("waiting", "time", certain=no_waits, peak=model.jobs - 1),
        "lock_wait_time": Ratio("waiting", "waits_ended", scale=unit, certain=no_waits),
        "node_throughput": Ratio("visits", "time", by_node, scale=1 / unit, certain=unvisited),
        "lock_queue_throughput": Ratio("waits_ended", "time", scale=1 / unit, certain=no_waits),
    }


@dataclass(frozen=True)
class _Simulator:
    jobs: int
    means: Floats
    #: The next place after each place.
    choices: routes.Choices
    wait_counts: int
    histogram: Histogram
    unit: float
    #: The places to start from, the busiest first. At one for the holder, the others wait for the lock.
    crowded: list[int]

    @property
    def block_events(self) -> int:
        return fcfs.block_events(self.jobs, self.means)

    def start(self, replication: int, stream: Stream) -> tuple[fcfs.Queues, bool]:
        """The network, and whether the lock is held. In turn, all jobs wait for the lock or for one node."""
        network, nodes = fcfs.empty_queues(self.jobs, self.means, 1, stream), self.means.size
        place, jobs = self.crowded[replication % len(self.crowded)], np.arange(self.jobs)
        if held := place >= nodes:
            fcfs.fill(network, place - nodes, jobs[:1], place)
            fcfs.fill(network, nodes, jobs[1:], 2 * nodes)
        else:
            fcfs.fill(network, place, jobs, place)
        fcfs.choose_first_steps(*network, *self.choices, stream)
        return network, held

    def advance(
        self, state: tuple[fcfs.Queues, bool], events: int, stream: Stream
    ) -> tuple[tuple[fcfs.Queues, bool], Totals]:
        network, held = state
        tally, counts = fcfs.empty_tally(2 * self.means.size + 1), self.histogram.empty()
        by_waits = np.zeros((self.wait_counts + 1, 2))  # the last row takes all larger numbers
        scale, precision = self.unit / self.histogram.unit, self.histogram.precision
        time, held, requests, conflicts = _advance(
            *network, *self.choices, tally, by_waits, counts, scale, precision, held, events, stream
        )
        totals: dict[str, Any] = {
            name: tally[name][:-1].reshape(2, -1).T.copy() for name in tally.dtype.names
        }
        return (network, held), totals | {
            "time": time,
            "finished": by_waits[:, 0].sum(),
            "response": by_waits[:, 1].sum(),
            "finished_by_waits": by_waits[:-1, 0].copy(),
            "response_by_waits": by_waits[:-1, 1].copy(),
            "response_counts": counts,
            "requests": requests,
            "conflicts": conflicts,
            "holding": totals["presence"][:, 1].sum(),
            "waiting": tally["presence"][-1],
            "waits_ended": tally["visits"][-1],
        }


@kernel
def _advance(
    jobs: Any,
    queues: Any,
    rows: Any,
    cells: Any,
    tally: Any,
    by_waits: Floats,
    counts: Any,
    bin_scale: float,
    precision: int,
    held: bool,
    events: int,
    stream: Stream,
) -> tuple[float, bool, float, float]:
    nodes = queues.size - 1
    lock_queue, waiting = np.uint32(nodes), np.uint32(2 * nodes)
    now = elapsed = requests = conflicts = 0.0
    for _ in range(events):
        variate, word = exponential(stream), bits(stream)
        node, now = earliest(queues, nodes)
        if now > HORIZON:
            restart_clock(jobs, queues, tally, now)
            elapsed, now = elapsed + now, 0.0
        record = jobs[jobs[node].next]
        place = record.onward
        held_it, holds_it = record.place >= nodes, place >= nodes
        job = pop(jobs, queues, tally, node, now)
        serve_next(queues, node, now, variate)
        if (node == 0) & (place == 0):
            response, row = now - record.born, min(record.waits, len(by_waits) - 1)
            by_waits[row, 0] += 1.0
            by_waits[row, 1] += response
            counts[bin_of(response * bin_scale, precision)] += 1
            record.born, record.waits = now, 0
        if holds_it > held_it:
            requests += 1.0
            conflicts += held
            record.waits += held
            place, held = waiting if held else place, True
        queue = np.uint32(place - nodes * holds_it)
        push(jobs, queues, queue, job, place, choose(rows, cells, place, word), now)
        if holds_it < held_it:
            held = queues[lock_queue].tail != lock_queue
            if held:
                job = pop(jobs, queues, tally, lock_queue, now)
                place = jobs[job].onward
                onward = choose(rows, cells, place, bits(stream))
                push(jobs, queues, np.uint32(place - nodes), job, place, onward, now)
    restart_clock(jobs, queues, tally, now)
    return elapsed + now, held, requests, conflicts
