"""P(x | u) of Lemma 1: each job of class r is at station k with a chance in proportion to demand_kr u_k."""

from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined
from mcmc_qn.runtime.variates import binomial
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.mixtures import joined
from mcmc_qn.systems.network.envelopes.vectors import Sparse


class Tables(NamedTuple):
    """For each station or event a table by the jobs, whose last entry holds for any more."""

    values: Floats
    starts: Ints

    @classmethod
    def of(cls, tables: list[Floats]) -> Self:
        return cls(joined(tables), np.cumsum([0, *map(len, tables)]))

    @classmethod
    def corrections(cls, majorants: tuple[Majorant, ...]) -> Self:
        """log c(n)"""
        return cls.of([majorant.log_ratio for majorant in majorants])


@inlined
def look_up(tables: Tables, station: int, jobs: int) -> float:
    return float(tables.values[min(tables.starts[station] + jobs, tables.starts[station + 1] - 1)])


@inlined
def place(
    stream: Stream,
    users: int,
    demand: Sparse,
    r: int,
    u: Floats,
    elsewhere: float,
    jobs: Ints,
    totals: Ints,
    onward: Floats,
) -> int:
    """Fill `jobs` at class r's entries of `demand`, add them to the stations' `totals`, and return the rest.

    `elsewhere` is the class's weight for all other places. `onward` is scratch space for sums from the far
    end, which keep each chance exact where the weights differ by many orders of magnitude.
    """
    starts, stations, values = demand
    for cell in range(starts[r + 1] - 1, starts[r] - 1, -1):
        elsewhere += values[cell] * u[stations[cell]]
        onward[stations[cell]] = elsewhere
    for cell in range(starts[r], starts[r + 1]):
        k = stations[cell]
        jobs[cell] = binomial(stream, users, values[cell] * u[k] / onward[k])
        totals[k] += jobs[cell]
        users -= jobs[cell]
    return users
