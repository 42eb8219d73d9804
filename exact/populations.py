"""Closed networks of single servers at every population at once, by mean value analysis."""

from typing import NamedTuple

import numpy as np

from exact.markov import States, spread
from exact.support import Floats, Ints, compiled


def count_vectors(caps: Ints, total: int) -> float:
    """How many vectors `Lattice` would hold. The work is proportional to `total` for each class."""
    by_sum = np.ones(1)
    for cap in caps:
        running = np.cumsum(np.pad(by_sum, (0, min(cap, total + 1 - by_sum.size))))
        if running[-1] > 1e15:  # any more would lose digits, and is far past every limit
            return float(running[-1])
        by_sum = running - np.pad(running, (cap + 1, 0))[: running.size]
    return float(by_sum.sum())


def vectors(caps: Ints, total: int) -> States:
    """Every vector from 0 up to `caps` whose sum is at most `total`, in lexicographic order."""
    steps, used = [], np.zeros(1, np.int64)
    for cap in caps:
        parent, entry = spread(np.minimum(cap, total - used) + 1)
        steps.append((parent.astype(np.int32), entry.astype(np.int32)))
        used = used[parent] + entry
    found, row = np.empty((used.size, caps.size), np.int32), np.arange(used.size, dtype=np.int32)
    for column, (parents, entries) in reversed(list(enumerate(steps))):
        found[:, column], row = entries[row], parents[row]
    return found


class Solution(NamedTuple):
    """A row for each population: by class, by node, and the log of the normalising constant."""

    throughput: Floats
    node_jobs: Floats
    log_g: Floats


class Lattice:
    """The populations of `vectors(caps, total)`."""

    def __init__(self, caps: Ints, total: int) -> None:
        self.populations = vectors(caps, total)
        # Positional weights would overflow with many classes. These wrap around, and the keys stay distinct.
        self._weights = np.random.default_rng(0).integers(2**63, size=caps.size) | 1
        keys = self.populations @ self._weights
        self._order = np.argsort(keys)
        self._keys = keys[self._order]
        assert np.all(np.diff(self._keys) != 0)
        self._one_fewer = np.zeros(self.populations.shape, np.int32)
        for column, weight in enumerate(self._weights):
            rows = self._order[self.populations[self._order, column] > 0]
            self._one_fewer[rows, column] = self._row_of(keys[rows] - weight)

    def _row_of(self, keys: Ints) -> Ints:
        return self._order[np.searchsorted(self._keys, keys)]

    def rows(self, populations: States | Ints) -> Ints:
        return self._row_of(populations @ self._weights)

    def solve(self, demands: Floats) -> Solution:
        """`demands` has a row for each class and a column for each node."""
        size = len(self.populations)
        solution = Solution(
            np.zeros((size, len(demands))), np.zeros((size, demands.shape[1])), np.zeros(size)
        )
        _mean_values(self.populations, self._one_fewer, np.ascontiguousarray(demands), *solution)
        return solution


@compiled
def _mean_values(
    populations: States, one_fewer: States, demands: Floats, throughput: Floats, jobs: Floats, log_g: Floats
) -> None:
    classes, nodes = demands.shape
    for row in range(1, log_g.size):
        for r in range(classes):
            if populations[row, r] > 0:
                seen, cycle = one_fewer[row, r], 0.0
                for node in range(nodes):
                    cycle += demands[r, node] * (1 + jobs[seen, node])
                throughput[row, r] = rate = populations[row, r] / cycle
                for node in range(nodes):
                    jobs[row, node] += rate * demands[r, node] * (1 + jobs[seen, node])
                log_g[row] = log_g[seen] - np.log(rate)
