"""The states and transitions of a central server with one lock, with or without a tagged job.

Jobs without the lock are alike, so a state holds the length of each queue, and the queue and position of
the holder and of the tagged job. Queue 0 is the CPU, then come the I/O nodes, and last the lock's queue.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from exact.markov import Moves, Size, States
from exact.support import Floats

#: Columns of a state. A job's queue is followed by its position there, 0 at the head.
HOLDER, TAGGED, LENGTHS = 0, 2, 4
CPU, NOWHERE, _MOVING = 0, -1, -2


class System(NamedTuple):
    """`rates` and both routings are indexed by node, the CPU first. Routing to the CPU means finishing."""

    jobs: int
    rates: Floats
    request: float
    release: float
    routing_free: Floats
    routing_holding: Floats

    @property
    def lock_queue(self) -> int:
        return self.rates.size


def size(system: System) -> Size:
    """The count of states is exact unless probabilities of 1 rule some out."""
    free_nodes = np.r_[True, system.routing_free[1:] > 0]
    holder_nodes = np.r_[True, system.routing_holding[1:] > 0] & (system.request > 0)
    free, holding = int(free_nodes.sum()), int(holder_nodes.sum())
    shared = int((free_nodes & holder_nodes).sum())

    def ways(jobs: int, queues: int) -> int:
        return math.comb(jobs + queues - 1, queues - 1) if jobs >= 0 else 0

    def count(jobs: int) -> int:
        # The other jobs fill the free nodes and the lock's queue. A holder among them cuts a queue in two.
        held = shared * ways(jobs - 1, free + 2) + (holding - shared) * ways(jobs - 1, free + 1)
        return ways(jobs, free) + held

    states = count(system.jobs)
    io_moves = states * min(system.jobs, free + holding - shared - 1)
    cpu_moves = (count(system.jobs - 1) + bool(holding) * ways(system.jobs - 1, free + 1)) * (free + holding)
    handovers = ways(system.jobs - 2, free + 1) * free * holding
    return Size(states, io_moves + cpu_moves + handovers, LENGTHS + system.lock_queue + 1)


def seeds(system: System) -> States:
    """All jobs at the CPU, and then ever more of them at one I/O node."""
    used = np.flatnonzero(system.routing_free[1:])[:1] + 1
    away = np.arange(system.jobs + 1 if used.size else 1)
    states = np.zeros((away.size, LENGTHS + system.lock_queue + 1), np.int32)
    states[:, [HOLDER, TAGGED]] = NOWHERE
    states[:, LENGTHS + CPU] = system.jobs - away
    states[:, LENGTHS + used] = away[:, None]
    return states


def at_head(states: States, job: int, queue: Any) -> Any:
    """Whether the HOLDER or the TAGGED job is first in that queue."""
    return (states[:, job] == queue) & (states[:, job + 1] == 0)


class Transitions:
    def __init__(self, system: System) -> None:
        self._system = system
        self._free = sparse.csr_array(system.routing_free[None])
        self._holding = sparse.csr_array(system.routing_holding[None])

    def __call__(self, states: States) -> Moves:
        """Every move, but for those in which the tagged job finishes."""
        source, node = np.nonzero(states[:, LENGTHS + 1 : -1])
        from_io = Moves(source, states[source], self._system.rates[node + 1])
        _leave(from_io.state, node + 1)
        _join(from_io.state, CPU)
        from_cpu, tagged_finishes = self.from_cpu(states)
        return Moves.together(from_io, from_cpu.where(~tagged_finishes))

    def from_cpu(self, states: States) -> tuple[Moves, Any]:
        """The moves that end a CPU service, and which of them finish the tagged job and tag its successor."""
        system = self._system
        source = np.flatnonzero(states[:, LENGTHS + CPU])
        served = Moves(source, states[source], np.full(source.size, system.rates[CPU]))
        _leave(served.state, CPU)
        holds, lock_free = served.state[:, HOLDER] == _MOVING, served.state[:, HOLDER] == NOWHERE

        def outcome(chosen: Any, chance: float) -> Moves:
            moves = served.where(chosen & (chance > 0))
            return moves._replace(rate=moves.rate * chance)

        blocked = outcome(~holds & ~lock_free, system.request)
        _join(blocked.state, system.lock_queue)
        locked = Moves.together(outcome(lock_free, system.request), outcome(holds, 1 - system.release))
        released = outcome(holds, system.release)
        released.state[:, HOLDER] = NOWHERE
        free, node, _ = Moves.together(outcome(~holds, 1 - system.request), released).branch(self._free)
        finishes = (node == CPU) & (free.state[:, TAGGED] == _MOVING)
        _join(free.state, node)

        # The releasing job has moved. Only now does the first in the lock's queue take over.
        hands_over = (free.state[:, HOLDER] == NOWHERE) & (free.state[:, -1] > 0)
        woken = free.where(hands_over)
        _leave(woken.state, system.lock_queue)
        holding, node, parent = Moves.together(woken, locked).branch(self._holding)
        holding.state[:, HOLDER] = _MOVING
        _join(holding.state, node)

        holding_finishes = np.r_[finishes[hands_over], np.zeros(locked.rate.size, bool)][parent]
        finishes = np.r_[holding_finishes, finishes[~hands_over], np.zeros(blocked.rate.size, bool)]
        return Moves.together(holding, free.where(~hands_over), blocked), finishes


def _leave(states: States, queue: Any) -> None:
    """Take the first job out of that queue."""
    states[np.arange(len(states)), LENGTHS + queue] -= 1
    for job in (HOLDER, TAGGED):
        states[at_head(states, job, queue), job] = _MOVING
        states[:, job + 1] -= states[:, job] == queue


def _join(states: States, queue: Any) -> None:
    """Put the job that left last at the tail of that queue."""
    cells = (np.arange(len(states)), LENGTHS + queue)
    for job in (HOLDER, TAGGED):
        moving = states[:, job] == _MOVING
        states[:, job] = np.where(moving, queue, states[:, job])
        states[:, job + 1] = np.where(moving, states[cells], states[:, job + 1])
    states[cells] += 1
