"""The central server with a resource waiting queue (Kinoshita): exact measures and the approximation."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from exact import markov, rwq_chain
from exact.markov import States
from exact.passage import Passage, passage
from exact.rwq_chain import CPU, HOLDER, LENGTHS, NOWHERE, TAGGED, System, Transitions, at_head
from exact.support import Floats, OutOfReachError

#: The tagged chain is solved twice for each number of waits, so its limits lie below the others. These
#: are for up to 5 waits, and shrink in proportion beyond.
MOST_TAGGED_STATES, MOST_TAGGED_TRANSITIONS = 500_000, 6_000_000


class Steady(NamedTuple):
    """The long run. Arrays by node have a row for each node, the CPU first, and the columns free and holding.

    A mean time is 0 for a place that no job visits.
    """

    states: States
    solution: markov.Stationary
    throughput: float
    conflict_probability: float
    utilization: Floats
    queue_length: Floats
    time_per_visit: Floats
    lock_queue_length: float
    lock_wait_time: float
    mean_waits: float
    node_throughput: Floats
    lock_queue_throughput: float


def steady_state(system: System) -> Steady:
    if excess := rwq_chain.size(system).excess():
        raise OutOfReachError(f"This model's Markov chain has {excess}. Use `estimate`, which simulates it.")
    states, rates, _ = markov.explore(rwq_chain.seeds(system), Transitions(system))
    solution = markov.stationary(rates)
    law, nodes = solution.law, system.rates.size
    utilization, queue_length = np.empty((2, nodes, 2))
    for node in range(nodes):
        length, holder_here = states[:, LENGTHS + node], states[:, HOLDER] == node
        holder_served = at_head(states, HOLDER, node)
        utilization[node] = law @ ((length > 0) & ~holder_served), law @ holder_served
        queue_length[node] = law @ (length - holder_here), law @ holder_here
    visit_rates = utilization * system.rates[:, None]
    free_job_served = (states[:, LENGTHS + CPU] > 0) & ~at_head(states, HOLDER, CPU)
    conflict = float(_ratio(law @ (free_job_served & (states[:, HOLDER] != NOWHERE)), utilization[CPU, 0]))
    throughput = float(visit_rates[CPU] @ _finish_chances(system))
    wait_rate, waiting = visit_rates[CPU, 0] * system.request * conflict, float(law @ states[:, -1])
    return Steady(
        states,
        solution,
        throughput,
        conflict,
        utilization,
        queue_length,
        _ratio(queue_length, visit_rates),
        waiting,
        float(_ratio(waiting, wait_rate)),
        float(_ratio(wait_rate, throughput)),
        visit_rates,
        float(wait_rate),
    )


def _ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=np.greater(bottom, 0)))


def _finish_chances(system: System) -> Floats:
    """The chance that a CPU service is the job's last, for a free job and for the holder."""
    return np.asarray(np.array([1 - system.request, system.release]) * system.routing_free[CPU])


def exact_waits(system: System, steady: Steady, most: int) -> Passage:
    """The law of a job's number of waits, and its mean response time given that number.

    Tags a job as it starts, in the state that a finishing job leaves behind, and follows it to its end.
    """
    if system.request == 0:
        never = np.eye(1, most + 1)[0]
        return Passage(never, never * system.jobs / steady.throughput, 0.0)
    states, transitions, width = rwq_chain.size(system)
    size = markov.Size(states * system.jobs, transitions * system.jobs, width)
    share = min(6 / (most + 1), 1)
    if excess := size.excess(int(share * MOST_TAGGED_STATES), int(share * MOST_TAGGED_TRANSITIONS)):
        raise OutOfReachError(f"The chain that follows one job has {excess}.")
    moves_from = Transitions(system)
    before = steady.states.copy()
    before[:, TAGGED] = CPU
    moves, finishes = moves_from.from_cpu(before)
    births = moves.where(finishes & (steady.solution.law[moves.source] > 0))
    chain = markov.explore(births.state, moves_from)
    start = np.bincount(chain.seeds, births.rate * steady.solution.law[births.source], len(chain.states))

    waiting = chain.states[:, TAGGED] == system.lock_queue
    marked = sparse.diags_array(1.0 * ~waiting) @ chain.rates @ sparse.diags_array(1.0 * waiting)
    finish_chance = _finish_chances(system)[at_head(chain.states, HOLDER, CPU).astype(int)]
    exits = at_head(chain.states, TAGGED, CPU) * system.rates[CPU] * finish_chance
    return passage(start / start.sum(), chain.rates - marked, marked, exits, most)


def approximate_waits(system: System, steady: Steady, most: int) -> Passage:
    """As `exact_waits`, if each request met the lock held with the same chance, and each visit took its mean.

    The job's places are the nodes when free, the nodes when holding, and the lock's queue.
    """
    nodes = system.rates.size
    free_cpu, holding_cpu, lock_queue = 0, nodes, 2 * nodes
    free_io, holding_io = slice(1, nodes), slice(nodes + 1, 2 * nodes)
    to_free, to_holding = system.routing_free[1:], system.routing_holding[1:]
    plain, marked = np.zeros((2, lock_queue + 1, lock_queue + 1))
    plain[free_cpu, free_io] = (1 - system.request) * to_free
    plain[free_cpu, holding_io] = system.request * (1 - steady.conflict_probability) * to_holding
    marked[free_cpu, lock_queue] = system.request * steady.conflict_probability
    plain[holding_cpu, free_io] = system.release * to_free
    plain[holding_cpu, holding_io] = (1 - system.release) * to_holding
    plain[lock_queue, holding_io] = to_holding
    plain[free_io, free_cpu] = plain[holding_io, holding_cpu] = 1
    exits = np.zeros(lock_queue + 1)
    exits[[free_cpu, holding_cpu]] = _finish_chances(system)

    times = np.r_[steady.time_per_visit.T.ravel(), steady.lock_wait_time]
    speed = 1 / np.where(times > 0, times, times[free_cpu])
    rates, waits = (sparse.csr_array(speed[:, None] * chances) for chances in (plain, marked))
    return passage(np.eye(1, times.size)[0], rates, waits, speed * exits, most)


class ClosedForms(NamedTuple):
    """For k >= 1 waits, the approximate chance is `factor * ratio^k`, and the time `intercept + slope *
    k`."""

    factor: float
    ratio: float
    intercept: float
    slope: float


def closed_forms(system: System, steady: Steady) -> ClosedForms | None:
    """The paper's equations (3) and (4). None where no job can wait twice, so that there is no law to fit."""
    finish, joins = system.routing_free[CPU], system.request * steady.conflict_probability
    if not joins or finish == 1:
        return None
    free, holding = steady.time_per_visit.T
    free_io = free[1:] @ system.routing_free[1:] / (1 - finish)
    tenure = (holding[CPU] + holding[1:] @ system.routing_holding[1:]) / system.release
    ends_or_waits = finish + joins * (1 - finish)
    between = (free[CPU] + free_io + (finish + system.request * (1 - finish)) * tenure) / ends_or_waits
    return ClosedForms(
        finish / (1 - finish) / ends_or_waits,
        joins * (1 - finish) / ends_or_waits,
        between - (free[CPU] + 2 * free_io + tenure),
        between + steady.lock_wait_time,
    )
