"""Servers that work through a stretch of arrivals, job by job.

A server takes the gaps before some arrivals and those jobs' sizes. It admits each job in turn, once the job
has arrived and a position is free, so the waiting line needs no storage. It returns a `Stretch`.

Times count from the last arrival of the stretch before. Idle periods are cut out of the clock and only
summed, so that a light load costs no digits.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcmc_qn.arrays import Floats, Ints, Stream
from mcmc_qn.jit import kernel
from mcmc_qn.variates import below


class Stretch(NamedTuple):
    arrivals: Floats
    #: In order, up to when the last job was admitted. That may be after it arrived.
    departures: Floats
    sojourns: Floats
    idle: float
    #: For each departure, how many jobs it found on arrival, if the server keeps that.
    found: Ints | None = None


@dataclass
class EqualShares:
    """Every job in service gains work at the same rate. So one clock of work attained serves them all, and a
    heap of the readings at which they finish gives the next to leave in logarithmic time."""

    limit: int
    #: The heap, from row 1 on: each job's finishing reading and arrival time.
    jobs: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    served: int = 0
    now: float = 0.0

    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch:
        most = min(self.served + len(gaps), self.limit)
        if len(self.jobs) < most + 2:
            self.jobs = np.resize(self.jobs, (2 * most + 2, 2))
        departures, sojourns = np.empty((2, self.served + len(gaps)))
        self.served, self.now, left, idle = _share_equally(
            gaps, sizes, self.limit, self.jobs, self.served, self.now, departures, sojourns
        )
        return Stretch(gaps, departures[:left], sojourns[:left], idle)


@kernel
def _share_equally(
    gaps: Floats,
    sizes: Floats,
    limit: int,
    jobs: Floats,
    served: int,
    now: float,
    departures: Floats,
    sojourns: Floats,
) -> tuple[int, float, int, float]:
    """Turns `gaps` into arrival times."""
    arrival = attained = idle = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0:
            finish = now + (jobs[1, 0] - attained) * served
            if finish > arrival and served < limit:
                break
            now, attained = finish, jobs[1, 0]
            departures[left], sojourns[left] = now, now - jobs[1, 1]
            left += 1
            reading, arrived = jobs[served, 0], jobs[served, 1]
            jobs[served, 0] = np.inf
            served -= 1
            hole = 1
            while 2 * hole <= served:
                child = 2 * hole + (jobs[2 * hole + 1, 0] < jobs[2 * hole, 0])
                if jobs[child, 0] >= reading:
                    break
                jobs[hole, 0], jobs[hole, 1] = jobs[child, 0], jobs[child, 1]
                hole = child
            jobs[hole, 0], jobs[hole, 1] = reading, arrived
        if arrival > now:
            if served == 0:
                idle += gaps[i] - (now - previous)
                arrival = now
            else:
                attained += (arrival - now) / served
                now = arrival
        gaps[i] = arrival
        served += 1
        hole, reading = served, attained + sizes[i]
        while hole > 1 and jobs[hole // 2, 0] > reading:
            jobs[hole, 0], jobs[hole, 1] = jobs[hole // 2, 0], jobs[hole // 2, 1]
            hole //= 2
        jobs[hole, 0], jobs[hole, 1] = reading, arrival
    for row in range(1, served + 1):
        jobs[row, 0] -= attained
        jobs[row, 1] -= arrival
    return served, now - arrival, left, idle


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
    """Turns `gaps` into arrival times."""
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


@dataclass
class Memoryless:
    """Processor sharing of exponential sizes, in constant time a job.

    While the server is busy, jobs end at the rate 1, and each is as likely as any other to be the one. So the
    sizes serve as the times between departures, and lose their tie to a job.
    """

    #: For each job present: its arrival time, the jobs that it found, and a size not yet used.
    jobs: Floats = field(default_factory=lambda: np.zeros((1, 3)))
    served: int = 0
    next_end: float = 0.0

    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch:
        most = self.served + len(gaps)
        if len(self.jobs) < most:
            self.jobs = np.resize(self.jobs, (most + self.served, 3))
        (departures, sojourns), found = np.empty((2, most)), np.empty(most, np.int64)
        self.served, self.next_end, left, idle = _share_memoryless(
            gaps, sizes, stream, self.jobs, self.served, self.next_end, departures, sojourns, found
        )
        return Stretch(gaps, departures[:left], sojourns[:left], idle, found[:left])


@kernel
def _share_memoryless(
    gaps: Floats,
    sizes: Floats,
    stream: Stream,
    jobs: Floats,
    served: int,
    next_end: float,
    departures: Floats,
    sojourns: Floats,
    found: Ints,
) -> tuple[int, float, int, float]:
    """Turns `gaps` into arrival times."""
    arrival = idle = now = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0 and next_end <= arrival:
            now, leaving = next_end, below(stream, served)
            departures[left], sojourns[left], found[left] = now, now - jobs[leaving, 0], jobs[leaving, 1]
            left += 1
            served -= 1
            jobs[leaving, 0], jobs[leaving, 1] = jobs[served, 0], jobs[served, 1]
            next_end += jobs[served, 2]
        if served == 0:
            idle += gaps[i] - (now - previous)
            arrival, next_end = now, now + sizes[i]
        gaps[i] = arrival
        jobs[served, 0], jobs[served, 1], jobs[served, 2] = arrival, served, sizes[i]
        served += 1
    for row in range(served):
        jobs[row, 0] -= arrival
    return served, next_end - arrival, left, idle
