"""The MAP/M/1 processor-sharing queue: jobs, and the moments of the sojourn time.

The unit of time is the mean service time. map_ps_tail.py has the distribution of the sojourn time.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from exact import qbd
from exact.support import Floats, OutOfReachError

MOST_LEVELS = 1_000_000
MOST_STATES = 5_000_000
#: Levels times phases cubed, for the variance.
_MOST_BLOCK_WORK = 2e11


@dataclass(frozen=True)
class Queue:
    """The stationary queue: n jobs and each phase have the chances `empty @ rate^n`."""

    C: Floats
    D: Floats
    load: float
    empty: Floats
    rate: Floats
    mean_jobs: float

    def jobs_pmf(self) -> Floats:
        levels = min(self.levels_for(qbd.NEGLIGIBLE) + 2, qbd.MOST_ENTRIES)
        return qbd.trimmed(qbd.geometric_rows(self.empty, self.rate, levels).sum(axis=1), self.lost(levels))

    def seen(self, levels: int) -> Floats:
        """By the jobs that an arrival finds and the phase just after it, the chance of each."""
        return qbd.geometric_rows(self.empty, self.rate, levels) @ (self.D / self.load)

    def lost(self, levels: int) -> float:
        """The chance that a job ever shares the server with `levels` others or more.

        Either it finds that many, or it is one of `levels` jobs whom a later arrival finds.
        """
        at_cut = self.empty @ np.linalg.matrix_power(self.rate, levels)
        arriving = self.D.sum(axis=1) / self.load
        return float(
            at_cut @ (np.linalg.solve(np.eye(len(at_cut)) - self.rate, arriving) + levels * arriving)
        )

    def levels_for(self, loss: float) -> int:
        """How many levels keep `lost` below `loss`."""
        decay = -math.log(max(float(np.abs(np.linalg.eigvals(self.rate)).max()), 1e-300))
        most = min(MOST_LEVELS, MOST_STATES // len(self.C), _MOST_BLOCK_WORK / len(self.C) ** 3)
        levels = 2
        while (excess := self.lost(levels) / loss) > 1:
            levels += math.ceil(math.log(excess) / max(decay, 1e-300))
            if levels > most:
                raise OutOfReachError(
                    f"The queue is too long to solve: it holds {self.mean_jobs:,.0f} jobs on average, and "
                    f"with {len(self.C)} phase(s) the exact solver follows up to {most:,.0f}. Use `estimate`."
                )
        return levels


def stationary_queue(C: Floats, D: Floats, phase_chances: Floats) -> Queue:
    """The number of jobs is that of the first-come, first-served queue (Neuts)."""
    identity = np.eye(len(C))
    load = float(phase_chances @ D.sum(axis=1))
    rate = qbd.rate_matrix(D, C - identity, identity)
    empty = np.maximum(phase_chances - phase_chances @ rate, 0)
    # R is not told that the server is busy `load` of the time, so this tests the digits.
    if not abs(empty.sum() / (1 - load) - 1) < 1e-7:
        raise OutOfReachError(qbd.ILL_CONDITIONED)
    mean_jobs = float(phase_chances @ np.linalg.solve(identity - rate, rate.sum(axis=1)))
    return Queue(C, D, load, empty, rate, mean_jobs)


def sojourn_variance(queue: Queue) -> float:
    """From the mean remaining sojourn m(n) of a job that has n others with it.

    Summed over the jobs present, that has the mean load * E[sojourn^2] / 2. The equations for m are block
    tridiagonal. Eliminating from n = 0 upwards, m(n) = own + onward @ m(n + 1), gives the sum in one pass.
    """
    phases, levels = len(queue.C), queue.levels_for(1e-18)
    jobs = np.arange(1, levels + 1)
    present = qbd.geometric_rows(queue.empty @ queue.rate / queue.load, queue.rate, levels) * jobs[:, None]
    leaving, sides = np.eye(phases) - queue.C, np.hstack([queue.D, np.ones((phases, 1))])
    onward, own, weights, total = np.zeros((phases, phases)), np.zeros(phases), np.zeros(phases), 0.0
    for others in range(levels):
        share = others / (others + 1)
        sides[:, -1] = 1 + share * own
        weights = weights.dot(onward) + present[others]
        solved = lapack.dgesv(leaving - share * onward, sides)[2]  # without the overhead of `solve`
        onward, own = solved[:, :-1], solved[:, -1]
        total += weights.dot(own)
    return float(2 * total - (queue.mean_jobs / queue.load) ** 2)
