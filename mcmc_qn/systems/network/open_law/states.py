"""Perfect states: draw each station from its open law, and accept by the chance of the jobs left over."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import exponential, uniform
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.open_law.laws import Laws
from mcmc_qn.systems.network.open_law.network import OpenNetwork
from mcmc_qn.systems.network.rejection.placement import place


class _Plan(NamedTuple):
    users: Ints
    think_time: Floats
    #: By class: Z_r z_r, and the likeliest number of jobs outside the queues.
    delayed_jobs: Floats
    modes: Ints
    laws: Laws
    row_of_station: Ints
    #: By row of the integrand, p_kr; and by class, its demands at the stations where nobody waits.
    shares: Sparse
    delays: Sparse


@dataclass(frozen=True)
class OpenStates:
    name: ClassVar[str] = "open law"
    network: OpenNetwork

    @functools.cached_property
    def _plan(self) -> _Plan:
        network, integrand = self.network, self.network.integrand
        rows, modes = (
            integrand.row_of_station,
            np.minimum(network.delayed_jobs, integrand.users).astype(np.int64),
        )
        delays = Sparse.of((integrand.rows[rows] * (rows >= integrand.queues)[:, None]).T)
        return _Plan(
            integrand.users, integrand.think_time, network.delayed_jobs, modes, network.laws, rows,
            Sparse.of(network.shares), delays,
        )  # fmt: skip

    @property
    def cost(self) -> float:
        """Rough nanoseconds a proposal, from the model's size alone."""
        network, laws = self.network, self.network.laws
        cells = np.count_nonzero(network.integrand.demand, axis=1)
        each = 20 + 25 * np.minimum(cells, 2 * laws.moments[:, 0]) + 3 * cells + (laws.most - laws.fewest) / 2
        return float(network.integrand.copies[: len(each)] @ each + 50 * len(network.flows))

    @property
    def acceptance(self) -> float:
        """A forecast, with the open populations taken to be normal."""
        means, modes = self._plan.delayed_jobs.tolist(), self._plan.modes.tolist()
        peaks = [
            mode * math.log(mean or 1) - mean - math.lgamma(mode + 1)
            for mean, mode in zip(means, modes, strict=True)
        ]
        log_chance = -np.linalg.slogdet(2 * math.pi * self.network.covariance)[1] / 2
        return math.exp(min(log_chance - math.fsum(peaks), 0.0))

    def fill(self, stream: Stream, jobs: Ints, most_proposals: float = math.inf) -> tuple[int, int]:
        """Fill `jobs`, by draw, station and class. Returns the states made, and the proposals that it
        took."""
        return _fill(self._plan, stream, jobs, float(most_proposals))


@inlined
def _jobs_at(stream: Stream, laws: Laws, k: int) -> int:
    left, first = uniform(stream), laws.starts[k]
    for jobs in range(laws.fewest[k], laws.most[k]):
        left -= laws.chances[first + jobs]
        if left < 0:
            return jobs
    return int(laws.most[k] + (exponential(stream) / -math.log(laws.ratios[k]) if laws.ratios[k] else 0.0))


@inlined
def _log_weight(plan: _Plan, queued: Ints) -> float:
    """Of the Poisson chances of the jobs left over, each over its largest."""
    total = 0.0
    for r in range(len(queued)):
        left, mode = plan.users[r] - queued[r], plan.modes[r]
        if left < 0:
            return -math.inf
        if left != mode:
            total += (
                (left - mode) * np.log(plan.delayed_jobs[r]) - math.lgamma(left + 1) + math.lgamma(mode + 1)
            )
    return total


@kernel
def _fill(plan: _Plan, stream: Stream, jobs: Ints, most_proposals: float) -> tuple[int, int]:
    shares, delays, size = plan.shares, plan.delays, max(jobs.shape[1], jobs.shape[2])
    ones, scratch, totals = np.ones(size), np.empty(size), np.empty(size, np.int64)
    placed = np.empty(max(len(shares.values), len(delays.values)), np.int64)
    queued = np.empty(len(plan.users), np.int64)
    done = proposals = 0
    while done < len(jobs) and proposals < most_proposals:
        proposals += 1
        for r in range(len(queued)):
            queued[r] = 0
        for station, k in enumerate(plan.row_of_station):
            if k < len(plan.laws.ratios):
                place(stream, _jobs_at(stream, plan.laws, k), shares, k, ones, 0.0, placed, queued, scratch)
                for cell in range(shares.starts[k], shares.starts[k + 1]):
                    jobs[done, station, shares.columns[cell]] = placed[cell]
        if -exponential(stream) < _log_weight(plan, queued):
            for r in range(len(queued)):
                place(
                    stream,
                    plan.users[r] - queued[r],
                    delays,
                    r,
                    ones,
                    plan.think_time[r],
                    placed,
                    totals,
                    scratch,
                )
                for cell in range(delays.starts[r], delays.starts[r + 1]):
                    jobs[done, delays.columns[cell], r] = placed[cell]
            done += 1
    return done, proposals
