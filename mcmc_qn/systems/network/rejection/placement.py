"""P(x | u) of Lemma 1: each job of class r is at station k with a chance in proportion to demand_kr u_k."""

from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined
from mcmc_qn.runtime.variates import binomial
from mcmc_qn.systems.network.envelopes.majorant import Majorant


class Corrections(NamedTuple):
    """The majorants' tables of log(T(n) / m(n)), end to end. Table k starts at `starts[k]`."""

    logs: Floats
    starts: Ints

    @classmethod
    def of(cls, majorants: tuple[Majorant, ...]) -> Self:
        tables = [np.zeros(0), *(majorant.log_ratio for majorant in majorants)]
        return cls(np.concatenate(tables), np.cumsum([len(table) for table in tables]))


@inlined
def log_correction(logs: Floats, starts: Ints, station: int, jobs: int) -> float:
    return float(logs[min(starts[station] + jobs, starts[station + 1] - 1)])


@inlined
def place(
    stream: Stream,
    users: Ints,
    demand: Floats,
    u: Floats,
    elsewhere: Floats,
    jobs: Ints,
    totals: Ints,
    onward: Floats,
) -> None:
    """Fill `jobs` by station and class, and their `totals` by station.

    `elsewhere` is each class's weight for all other places. `onward` is scratch space for sums from the far
    end, which keep each chance exact where the weights differ by many orders of magnitude.
    """
    stations = len(u)
    for k in range(stations):
        totals[k] = 0
    for r in range(len(users)):
        weight = elsewhere[r]
        for k in range(stations - 1, -1, -1):
            weight += demand[k, r] * u[k]
            onward[k] = weight
        left = users[r]
        for k in range(stations):
            here = binomial(stream, left, demand[k, r] * u[k] / onward[k]) if left and demand[k, r] else 0
            jobs[k, r] = here
            totals[k] += here
            left -= here
