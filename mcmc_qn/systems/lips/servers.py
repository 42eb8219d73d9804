"""The servers of limited processor sharing."""

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.dynamics.server import Stretch
from mcmc_qn.runtime.jit import lean


@lean
def share_equally(
    rule: Floats, jobs: Floats, already_served: int, now: float, stretch: Stretch, stream: Stream
) -> tuple[int, float, int, float]:
    """`rule` holds the limit. Every job in service gains work at the same rate. So one clock of work attained
    serves them all, and a heap of the readings at which they finish gives the next to leave."""
    gaps, sizes, departures, sojourns, _, _ = stretch
    limit, readings, arrived = int(rule[0, 0]), jobs[0], jobs[1]
    readings[0] = -np.inf  # the heap starts at column 1, under this sentinel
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


@lean
def share_by_position(
    shares: Floats, jobs: Floats, served: int, now: float, stretch: Stretch, stream: Stream
) -> tuple[int, float, int, float]:
    """Row n - 1 of `shares` holds with n jobs present. `jobs` has each one's remaining work and arrival
    time."""
    gaps, sizes, departures, sojourns, _, _ = stretch
    arrival = idle = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0:
            row, wait, first = served - 1, np.inf, 0
            for position in range(served):
                needs = jobs[0, position] / shares[row, position]  # inf or nan with no share
                if needs < wait:
                    wait, first = needs, position
            admits = served < len(shares) and now + wait > arrival
            passed = max(arrival - now, 0.0) if admits else wait
            for position in range(served):
                jobs[0, position] = max(jobs[0, position] - passed * shares[row, position], 0.0)
            now += passed
            if admits:
                break
            departures[left], sojourns[left] = now, now - jobs[1, first]
            left += 1
            served -= 1
            for position in range(first, served):
                jobs[0, position], jobs[1, position] = jobs[0, position + 1], jobs[1, position + 1]
        if served == 0 and arrival > now:
            idle += gaps[i] - (now - previous)
            arrival = now
        gaps[i] = arrival
        jobs[0, served], jobs[1, served] = sizes[i], arrival
        served += 1
    for position in range(served):
        jobs[1, position] -= arrival
    return served, now - arrival, left, idle
