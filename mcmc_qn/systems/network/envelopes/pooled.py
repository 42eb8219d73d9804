"""The envelope that pools all classes into one, by the inequality of the means (Lemma 2).

It is nearly exact where the classes use the stations alike or the stations are lightly loaded, and loses a
factor of about sqrt(N) for each bottleneck after the first.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel, lean
from mcmc_qn.runtime.variates import exponential, gamma, uniform
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand, Tails
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.mixtures import Parts, draw_given_jobs, joined

# A term this far below the largest is lost to rounding. A running sum is rescaled long before it overflows.
_NEGLIGIBLE, _RESCALE_AT = -45.0, 100
# Where the delay is below this share of a cycle, A can come near 0, and a flow weight would have no useful
# ceiling. A defensive share of the proposals (Hesterberg, 1995) then have fewer jobs, and so a smaller A.
_SHORT_DELAY, _DEFENSIVE_SHARE = 0.4, 0.02
_SLACK_ROUNDING = 1e-9


class _Plan(NamedTuple):
    delay: float
    demand: Floats
    copies: Ints
    table: Floats
    #: For each station of varying speed: the log of the change of unit from the table's row before.
    steps: Floats
    #: Their `factors` end to end, and likewise the parts' summed shares for each number of jobs.
    factor_firsts: Ints
    factors: Floats
    parts: Parts
    threshold_firsts: Ints
    thresholds: Floats
    fewer: int
    log_kappa: float


@lean
def _draw(plan: _Plan, stream: Stream, u: Floats, log_height: Floats, scratch: Floats) -> None:
    """Take each station's jobs from those `left`, the last station first, and draw u given them."""
    count, left, means = len(log_height), scratch[0], scratch[1]
    station, total, varying = len(plan.table), plan.table.shape[1] - 1, len(plan.steps)
    for i in range(count):
        left[i], means[i] = total - plan.fewer * (uniform(stream) < _DEFENSIVE_SHARE), plan.delay / total
    for k in range(len(u) - 1, -1, -1):
        row, share = u[k], plan.demand[k] / total
        if k < varying:
            _draw_varying(plan, stream, k, left, row)
        else:
            for i in range(count):
                row[i] = left[i] + plan.copies[k]
            for _ in range(plan.copies[k]):
                station -= 1
                logs = plan.table[station]  # of the distribution function of the jobs that it leaves over
                for i in range(count):
                    left[i] = _first_above(logs, int(left[i]), logs[int(left[i])] - exponential(stream))
            for i in range(count):
                row[i] = gamma(stream, row[i] - left[i])
        for i in range(count):
            means[i] += share * row[i]
    for i in range(count):
        log_mean = math.log(means[i])
        log_height[i] = total * log_mean
        if plan.fewer:
            log_height[i] += np.logaddexp(0.0, plan.log_kappa - plan.fewer * log_mean)


@lean
def _draw_varying(plan: _Plan, stream: Stream, k: int, left: Floats, u: Floats) -> None:
    before, after, step = plan.table[k], plan.table[k + 1], plan.steps[k]
    factor = plan.factors[plan.factor_firsts[k] : plan.factor_firsts[k + 1]]
    width = plan.parts.firsts[k + 1] - plan.parts.firsts[k]
    for i in range(len(left)):
        chance, here, jobs = uniform(stream), 0, int(left[i])
        while here < jobs:
            rest = jobs - here
            chance -= math.exp(before[rest] + rest * step + factor[min(here, len(factor) - 1)] - after[jobs])
            if chance < 0:
                break
            here += 1
        left[i] -= here
        first = plan.threshold_firsts[k] + width * min(here, len(factor) - 1)
        u[i] = draw_given_jobs(stream, plan.parts, k, plan.thresholds[first : first + width], here)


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


@dataclass(frozen=True)
class Pooled(Envelope):
    """Draws a state of the single-class network from its convolution table, and then u given that state."""

    name: ClassVar[str] = "pooled"
    draw: ClassVar[Any] = _draw
    #: The pooled class's delay and its demand D_k at each queue.
    delay: float
    demand: Floats
    copies: Ints
    #: log(G(n) / demand^n) of the network up to each station, after a first row for the delay alone.
    table: Floats
    #: log(m(n) / n!) for each station of varying speed.
    factors: tuple[Floats, ...]
    #: The height is A^N + kappa A^(N - fewer).
    fewer: int
    log_kappa: float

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

        def log_integral(jobs: int) -> float:
            """Of A^jobs."""
            return float(table[-1, jobs] + jobs * (log_demand[-1] - math.log(total)) + math.lgamma(jobs + 1))

        log_mass, fewer, log_kappa = integrand.log_height(cycle) + log_integral(total), 0, -math.inf
        if delay < _SHORT_DELAY * total:
            fewer = min(1 + math.isqrt(total), total)  # about one standard deviation of A lower
            odds = _DEFENSIVE_SHARE / (1 - _DEFENSIVE_SHARE)
            log_kappa = math.log(odds) + log_integral(total) - log_integral(total - fewer)
            log_mass += math.log1p(odds)
        cost = 20.0 * copies.sum() + 150 * len(majorants) + 2 * float(u[: len(majorants)].sum())
        return cls(
            u, cycle, log_mass, majorants, cost, delay, demand, copies, table, factors, fewer, log_kappa
        )

    @functools.cached_property
    def plan(self) -> _Plan:
        demands = np.append(self.delay or 1.0, self.demand)[: len(self.majorants) + 1]
        shares = [
            np.exp(each.log_parts - factor[:, None])
            for each, factor in zip(self.majorants, self.factors, strict=True)
        ]
        return _Plan(
            self.delay,
            self.demand,
            self.copies,
            self.table,
            np.log(demands[:-1]) - np.log(demands[1:]),
            np.cumsum([0, *map(len, self.factors)]),
            joined(self.factors),
            Parts.of(self.majorants),
            np.cumsum([0, *(each.size for each in shares)]),
            joined(each.cumsum(axis=1) for each in shares),
            self.fewer,
            self.log_kappa,
        )

    def tails(self, integrand: Integrand) -> Tails:
        users, total = integrand.users, integrand.total
        # The inequality of the means, for one job fewer.
        factor = np.exp(_log_shrink(users) - _log_shrink(np.array(total)))
        least = math.log(self.delay / total) if self.delay else -math.inf  # of log A
        if self.fewer > 1:
            least = max(least, (self.log_kappa + math.log(self.fewer - 1)) / self.fewer)
        second = self.log_kappa + (1 - self.fewer) * least if self.fewer > 1 else self.log_kappa
        ceiling = 1 / np.maximum(math.exp(np.logaddexp(least, second)) / factor, integrand.delay / self.cycle)
        # G_1(n) = exp(table[-1, n]) unit^n, and A^(N - 1) has the integral G_1(N - 1) (N - 1)! / N^(N - 1).
        last, unit = self.table[-1], self.demand[-1] if len(self.demand) else self.delay
        mass = factor * math.exp(last[-2] - last[-1]) / unit * (1 - _DEFENSIVE_SHARE * (self.fewer > 0))
        flow = math.exp(np.max((last[:-2] - last[-2]) / np.arange(total - 1, 0, -1), initial=-np.inf)) / unit
        return Tails(
            ceiling, mass, np.maximum(1 - self.demand * flow - _SLACK_ROUNDING, 0), self.copies.astype(float)
        )


def _log_shrink(jobs: Ints) -> Floats:
    """log ((n - 1) / n)^(n - 1)"""
    return np.asarray((jobs - 1) * np.log1p(-1 / np.maximum(jobs, 2)), float)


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
