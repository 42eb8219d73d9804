"""The servers of limited processor sharing."""

from dataclasses import dataclass, field

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.dynamics.server import Stretch
from mcmc_qn.runtime.jit import kernel


@dataclass
class EqualShares:
    """Every job in service gains work at the same rate. So one clock of work attained serves them all, and a
    heap of the readings at which they finish gives the next to leave in logarithmic time."""

    limit: int
    #: Finishing readings in row 0 and arrival times in row 1. The heap starts at column 1, under a sentinel.
    heap: Floats = field(default_factory=lambda: np.full((2, 1), -np.inf))
    served: int = 0
    now: float = 0.0

    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch:
        most = min(self.served + len(gaps), self.limit)
        if self.heap.shape[1] <= most:
            self.heap = np.pad(self.heap, ((0, 0), (0, most)))
        departures, sojourns = np.empty((2, self.served + len(gaps)))
        self.served, self.now, left, idle = _share_equally(
            gaps, sizes, self.limit, self.heap[0], self.heap[1], self.served, self.now, departures, sojourns
        )
        return Stretch(gaps, departures[:left], sojourns[:left], idle)


@kernel
def _share_equally(
    gaps: Floats,
    sizes: Floats,
    limit: int,
    readings: Floats,
    arrived: Floats,
    already_served: int,
    now: float,
    departures: Floats,
    sojourns: Floats,
) -> tuple[int, float, int, float]:
    arrival = attained = idle = 0.0
    # Unsigned indices spare numba's test for negative ones, which costs a fifth of the time here.
    one, left, served = np.uint64(1), np.uint64(0), np.uint64(already_served)
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0:
            finish = now + (readings[1] - attained) * np.int64(served)
            if served < np.uint64(limit) and finish > arrival:
                break
            now, attained = finish, readings[1]
            departures[left], sojourns[left] = now, now - arrived[1]
            left += one
            reading, came = readings[served], arrived[served]
            readings[served] = np.inf  # so that a lone child needs no test of its own
            served -= one
            hole = one
            while hole + hole <= served:
                child = hole + hole
                child += np.uint64(readings[child + one] < readings[child])
                if readings[child] >= reading:
                    break
                readings[hole], arrived[hole] = readings[child], arrived[child]
                hole = child
            readings[hole], arrived[hole] = reading, came
        if served == 0 and arrival > now:
            idle += gaps[i] - (now - previous)
            arrival = now
        attained += max(arrival - now, 0.0) / max(np.int64(served), np.int64(1))
        now = max(arrival, now)
        gaps[i] = arrival
        served += one
        hole, reading = served, attained + sizes[i]
        while readings[hole >> one] > reading:
            readings[hole], arrived[hole] = readings[hole >> one], arrived[hole >> one]
            hole >>= one
        readings[hole], arrived[hole] = reading, arrival
    for place in range(1, np.int64(served) + 1):
        readings[place] -= attained
        arrived[place] -= arrival
    return int(served), now - arrival, int(left), idle


@dataclass
class SharesByPosition:
    """Row n - 1 of `shares` holds with n jobs present. Each event takes time in proportion to its length."""

    shares: Floats
    #: By position: each job's remaining work and arrival time.
    jobs: Floats = field(init=False)
    served: int = 0
    now: float = 0.0

    def __post_init__(self) -> None:
        self.jobs = np.zeros((len(self.shares), 2))

    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch:
        departures, sojourns = np.empty((2, self.served + len(gaps)))
        self.served, self.now, left, idle = _share_by_position(
            gaps, sizes, self.shares, self.jobs, self.served, self.now, departures, sojourns
        )
        return Stretch(gaps, departures[:left], sojourns[:left], idle)


@kernel
def _share_by_position(
    gaps: Floats,
    sizes: Floats,
    shares: Floats,
    jobs: Floats,
    served: int,
    now: float,
    departures: Floats,
    sojourns: Floats,
) -> tuple[int, float, int, float]:
    arrival = idle = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0:
            row, wait, first = served - 1, np.inf, 0
            for position in range(served):
                needs = jobs[position, 0] / shares[row, position]  # inf or nan with no share
                if needs < wait:
                    wait, first = needs, position
            admits = served < len(shares) and now + wait > arrival
            passed = max(arrival - now, 0.0) if admits else wait
            for position in range(served):
                jobs[position, 0] = max(jobs[position, 0] - passed * shares[row, position], 0.0)
            now += passed
            if admits:
                break
            departures[left], sojourns[left] = now, now - jobs[first, 1]
            left += 1
            served -= 1
            for position in range(first, served):
                jobs[position, 0], jobs[position, 1] = jobs[position + 1, 0], jobs[position + 1, 1]
        if served == 0 and arrival > now:
            idle += gaps[i] - (now - previous)
            arrival = now
        gaps[i] = arrival
        jobs[served, 0], jobs[served, 1] = sizes[i], arrival
        served += 1
    for position in range(served):
        jobs[position, 1] -= arrival
    return served, now - arrival, left, idle
