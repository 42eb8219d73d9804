"""The envelope that pools all classes into one, by the inequality of the means (Lemma 2).

It is nearly exact where the classes use the stations alike or the stations are lightly loaded, and loses a
factor of about sqrt(N) for each bottleneck after the first.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import exponential, gamma, uniform
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.mixtures import draw_given_jobs

# A term this far below the largest is lost to rounding. A running sum is rescaled long before it overflows.
_NEGLIGIBLE, _RESCALE_AT = -45.0, 100


@dataclass(frozen=True)
class Pooled(Envelope):
    """Draws a state of the single-class network from its convolution table, and then u given that state."""

    name: ClassVar[str] = "pooled"
    #: The pooled class's delay and its demand D_k at each queue.
    delay: float
    demand: Floats
    copies: Ints
    #: log(G(n) / demand^n) of the network up to each station, after a first row for the delay alone.
    table: Floats
    #: log(m(n) / n!) for each station of varying speed.
    factors: tuple[Floats, ...]

    @staticmethod
    def work(integrand: Integrand, majorants: tuple[Majorant, ...]) -> float:
        """The cost of the table, counted in entries for a single server."""
        terms = sum(len(majorant.log_ratio) for majorant in majorants)
        return float(integrand.copies[: integrand.queues].sum() + terms / 8 + 1) * (integrand.total + 1)

    @classmethod
    def fitted(cls, integrand: Integrand, u: Floats, majorants: tuple[Majorant, ...]) -> Self:
        total = integrand.total
        cycle = integrand.cycle(u)
        flows = integrand.users / cycle
        delay, demand = float(integrand.delay @ flows), integrand.demand @ flows
        copies = integrand.copies[: integrand.queues]
        jobs = np.arange(total + 1)
        table = np.empty((copies.sum() + 1, total + 1))
        table[0, 0] = 0.0
        table[0, 1:] = -np.cumsum(np.log(jobs[1:])) if delay else -np.inf
        factors = tuple(np.logaddexp.reduce(majorant.log_parts, axis=-1) for majorant in majorants)
        log_demand = np.log(np.append(delay or 1.0, np.repeat(demand, copies)))
        for k in range(len(table) - 1):
            before = table[k] + jobs * (log_demand[k] - log_demand[k + 1])
            if k < len(majorants):
                _convolve(before, factors[k], table[k + 1])
            else:
                _accumulate(before, table[k + 1])
        log_constant = table[-1, -1] + total * log_demand[-1]
        log_mass = (
            integrand.log_height(cycle) + math.lgamma(total + 1) - total * math.log(total) + log_constant
        )
        cost = 20.0 * copies.sum() + 150 * len(majorants) + 2 * float(u[: len(majorants)].sum())
        return cls(cycle, float(log_mass), majorants, cost, delay, demand, copies, table, factors)

    def propose(self, stream: Stream, count: int) -> tuple[Floats, Floats]:
        total, varying = self.table.shape[1] - 1, len(self.majorants)
        u = np.empty((len(self.demand), count))
        left = np.full(count, total)
        _draw_single_servers(stream, self.table[varying + 1 :], self.copies[varying:], left, u[varying:])
        jobs = np.empty(count, np.int64)
        for k in reversed(range(varying)):
            majorant = self.majorants[k]
            step = math.log((self.demand[k - 1] if k else self.delay or 1.0) / self.demand[k])
            _draw_jobs(stream, self.table[k], step, self.factors[k], self.table[k + 1], left, jobs)
            draw_given_jobs(stream, majorant.log_parts, majorant.start, majorant.has_tail, jobs, u[k])
        pooled_cycle = self.delay + np.einsum("k,kn->n", self.demand, u)
        return u, total * np.log(pooled_cycle / total)


@kernel
def _accumulate(logs: Floats, sums: Floats) -> None:
    """The logs of the running sums of exp(logs). The first of `logs` is finite."""
    unit, total = logs[0], 0.0
    for n in range(len(logs)):
        if logs[n] > unit + _RESCALE_AT:
            unit, total = logs[n], total * math.exp(unit - logs[n])
        total += math.exp(logs[n] - unit)
        sums[n] = unit + math.log(total)


@kernel
def _convolve(before: Floats, factor: Floats, after: Floats) -> None:
    """A convolution in logs, with a factor that keeps its last value for ever."""
    last = len(factor) - 1
    beyond = -np.inf
    for n in range(len(before)):
        if n >= last:
            beyond = np.logaddexp(beyond, before[n - last] + factor[last])
        top = beyond
        for jobs in range(min(n + 1, last)):
            top = max(top, before[n - jobs] + factor[jobs])
        total = math.exp(beyond - top)
        for jobs in range(min(n + 1, last)):
            term = before[n - jobs] + factor[jobs] - top
            if term > _NEGLIGIBLE:
                total += math.exp(term)
        after[n] = top + math.log(total)


@kernel
def _draw_jobs(
    stream: Stream, before: Floats, step: float, factor: Floats, after: Floats, left: Ints, jobs: Ints
) -> None:
    """How many of the jobs `left` are at a station of varying speed. `step` converts `before`'s units."""
    for i in range(len(left)):
        chance, here = uniform(stream), 0
        while here < left[i]:
            rest = left[i] - here
            chance -= math.exp(
                before[rest] + rest * step + factor[min(here, len(factor) - 1)] - after[left[i]]
            )
            if chance < 0:
                break
            here += 1
        jobs[i] = here
        left[i] -= here


@kernel
def _draw_single_servers(stream: Stream, table: Floats, copies: Ints, left: Ints, u: Floats) -> None:
    """Take each station's jobs from `left`, the last station first, and draw u given them.

    A row of the table is the log of the distribution function of the jobs that its station leaves over.
    """
    station = len(table)
    for k in range(len(copies) - 1, -1, -1):
        for i in range(len(left)):
            u[k, i] = left[i] + copies[k]
        for _ in range(copies[k]):
            station -= 1
            row = table[station]
            for i in range(len(left)):
                left[i] = _first_above(row, left[i], row[left[i]] - exponential(stream))
        for i in range(len(left)):
            u[k, i] = gamma(stream, u[k, i] - left[i])


@inlined
def _first_above(row: Floats, high: int, level: float) -> int:
    """The first index of a rising row at which it reaches `level`. It is at most `high`, and often near."""
    stride = 1
    while high >= stride and row[high - stride] >= level:
        high -= stride
        stride *= 2
    while stride > 1:
        stride //= 2
        probe = max(high - stride, 0)
        high = probe if row[probe] >= level else high
    return high
