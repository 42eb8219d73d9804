"""Mean value analysis of a closed network of single servers (Reiser and Lavenberg, 1980).

Every step adds, multiplies or divides positive numbers, so it is stable, and G never has to be held.
"""

import math

import numpy as np

from exact.support import Floats, Ints, compiled


def size(users: Ints, stations: int) -> tuple[float, float]:
    """The terms and the bytes that `solve` takes."""
    points = math.prod(min(n + 1.0, 1e300) for n in users.tolist())
    return points * (stations + 4) * len(users), 8 * (points / (users.max() + 1) + 1) * stations


def solve(users: Ints, delay: Floats, demand: Floats, copies: Ints) -> tuple[float, Floats, Floats]:
    """log G, throughput by class, and queue length by station and class.

    Every class has users. Each row of `demand` stands for `copies` identical stations.
    """
    order = np.argsort(users)  # with the largest class outermost, the fewest results need keeping
    log_g, throughput, residence = _recurse(
        users[order], delay[order], np.ascontiguousarray(demand.T[order]), copies.astype(float)
    )
    back = np.argsort(order)
    return log_g, throughput[back], (throughput[:, None] * residence)[back].T


@compiled
def _recurse(users: Ints, delay: Floats, demand: Floats, copies: Floats) -> tuple[float, Floats, Floats]:
    classes, stations = demand.shape
    strides = np.ones(classes + 1, np.int64)
    for r in range(classes):
        strides[r + 1] = strides[r] * (users[r] + 1)
    kept = strides[classes - 1] + 1
    queues = np.zeros((kept, stations))
    throughput, residence = np.zeros(classes), np.zeros((classes, stations))
    present = np.zeros(classes, np.int64)
    log_g = lost = 0.0
    slot, full = 0, classes - 1
    for _ in range(1, strides[classes]):
        grown = 0
        while present[grown] == users[grown]:
            present[grown] = 0
            grown += 1
        present[grown] += 1
        slot = slot + 1 if slot + 1 < kept else 0
        for k in range(stations):
            queues[slot, k] = 0.0
        for r in range(classes):
            if present[r]:
                before = slot - strides[r] if slot >= strides[r] else slot - strides[r] + kept
                cycle = delay[r]
                for k in range(stations):
                    residence[r, k] = demand[r, k] * (1.0 + queues[before, k])
                    cycle += copies[k] * residence[r, k]
                rate = throughput[r] = present[r] / cycle
                for k in range(stations):
                    queues[slot, k] += rate * residence[r, k]
        # G is the product of 1 / throughput along the path that fills the last class, then the one before.
        if grown == full:
            term = -math.log(throughput[full]) - lost
            lost = (log_g + term - log_g) - term
            log_g += term
            if present[full] == users[full]:
                full -= 1
    return log_g, throughput, residence
