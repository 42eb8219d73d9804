"""The stationary law of a narrow chain, by elimination within a band.

The method of Grassmann, Taksar and Heyman (1985) never subtracts, so the smallest probabilities keep their
relative accuracy however stiff the chain is.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csgraph

from exact.support import Floats, compiled


class Band(NamedTuple):
    """An order of the states in which no transition moves further than `reach`."""

    place: Any
    reach: int
    #: Where each entry of the chain's pattern lies in the band's storage.
    cells: Any

    @classmethod
    def within(cls, work: float, inflows: Any) -> Self | None:
        """The band of `inflows` (CSR, a row for each target), if it solves in so many multiplications."""
        size, in_degree = inflows.shape[0], np.diff(inflows.indptr)
        widest = math.sqrt(work / size)
        # No order helps a state with that many neighbours, and finding one takes quadratic time.
        if max(in_degree.max(), np.bincount(inflows.indices).max()) > 2 * widest + 1:
            return None
        place = np.empty(size, np.int64)
        place[csgraph.reverse_cuthill_mckee(inflows)] = np.arange(size)
        source = place[inflows.indices]
        step = np.repeat(place, in_degree) - source
        reach = int(np.abs(step).max())
        return cls(place, reach, source * (2 * reach + 1) + reach + step) if reach <= widest else None

    def solve(self, rates: Floats) -> Floats:
        """The law for these values of the pattern's entries."""
        band = np.zeros((self.place.size, 2 * self.reach + 1))
        band.ravel()[self.cells] = rates
        law = np.zeros(self.place.size)
        _eliminate(band, law, self.reach)
        return np.asarray(law[self.place] / law.sum())


@compiled
def _eliminate(band: Floats, law: Floats, reach: int) -> None:
    """`band[i, reach + j - i]` is the rate from i to j."""
    for k in range(law.size - 1, 0, -1):
        span = k if k < reach else reach
        onward = band[k, reach - span : reach]
        total = 1e-200  # stands in for a rate that has underflowed
        for j in range(span):
            total += onward[j]
        band[k, reach] = total
        for gap in range(1, span + 1):
            share = band[k - gap, reach + gap] / total
            if share > 0:
                row = band[k - gap, reach + gap - span : reach + gap]
                for j in range(span):
                    row[j] += share * onward[j]
    law[0] = 1.0
    first_alive = 0
    for k in range(1, law.size):
        inflow = 0.0
        for gap in range(1, (k if k < reach else reach) + 1):
            inflow += law[k - gap] * band[k - gap, reach + gap]
        law[k] = top = inflow / band[k, reach]
        if top > 1e50:
            for j in range(first_alive, k + 1):
                law[j] /= top
            while law[first_alive] == 0:
                first_alive += 1
