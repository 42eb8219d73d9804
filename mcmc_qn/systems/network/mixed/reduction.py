"""A network as the closed one that its closed classes see (docs/proofs/networks.md)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.systems.network.envelopes.integrand import ROUNDING_A_TERM
from mcmc_qn.systems.network.mixed.model import Network
from mcmc_qn.systems.network.mixed.open_jobs import Given, given_closed_jobs
from mcmc_qn.systems.network.model import ClosedNetwork

#: Of the sums over the open jobs: about half a minute's work, and the most speeds.
MOST_TERMS, MOST_SPEEDS = 1e9, 2e7
#: The most of their time that the probes together may spend at the stations.
PROBE_SHARE = 1e-30


@dataclass(frozen=True)
class Reduction:
    model: Network
    #: By station: the jobs with which it is full, 1, and each length. 0 stands for a question not asked.
    least: Ints
    #: For each queue with an open load. Its tables reach as far as they change, or as the closed jobs can.
    given: dict[int, Given]
    #: The closed classes at the speeds that the open ones leave them. The open classes are empty.
    closed: ClosedNetwork
    #: By station: whether both kinds of class go there.
    is_shared: Bools
    #: What the open jobs add to log G, and a relative allowance for the rounding in all their sums.
    log_factor: float
    rounding: float

    @classmethod
    def of(cls, model: Network, lengths: Ints) -> Self:
        closed, load, visitors = model.closed, model.open_load, (model.closed.demand > 0) @ model.closed.users
        is_curved = np.array([curve is not None for curve in model.rates])
        is_queue, is_shared = (load > 0) & ~closed.is_delay, (load > 0) & (visitors > 0)
        is_single = is_queue & ~is_curved & (model.servers == 1)
        counts = np.where(is_queue, closed.jobs_to_fill, 0)
        least = np.column_stack([counts * ~is_single, is_curved, np.tile(lengths, (len(load), 1))]).astype(
            np.int64
        )
        reach = (visitors + np.count_nonzero(model.arrivals)) * is_shared
        sizes = np.minimum(reach, least.max(axis=1)) + 2
        terms = sizes @ np.where(is_queue, counts + sizes, 1.0) * (least.shape[1] + 1)
        if terms > MOST_TERMS or counts.sum() > MOST_SPEEDS:
            raise RefusedError(
                f"The sums over the open jobs have {terms:.1e} terms and {counts.sum():,.0f} speeds; the "
                f"limits are {MOST_TERMS:.0e} and {MOST_SPEEDS:.0e}. Ask for shorter lengths, or make a "
                "station that never fills a delay."
            )
        given, rates = {}, list(model.rates)
        for k in np.flatnonzero(is_queue).tolist():
            speeds = np.array(closed.speeds(k, int(counts[k])))
            given[k] = given_closed_jobs(speeds, load[k], sizes[k], least[k])
            if is_shared[k] and not is_single[k]:
                rates[k] = np.exp(-np.diff(given[k].logs[: len(speeds) + 1]))
        demand = model.closed.demand / np.where(is_single, 1 - load, 1)[:, None]
        servers = np.where([curve is None for curve in rates], model.servers, 1)
        logs = np.r_[load[closed.is_delay], [each.logs[0] for each in given.values()]]
        # A load near its last speed loses digits in the difference.
        sizes = counts + sizes
        lost = (
            sizes
            * (
                np.log(sizes)
                + np.abs(np.log(np.where(is_queue, load, 1)))
                + 1 / (1 - load / model.last_speed)
            )
        )[is_queue]
        near_full = visitors[is_queue] @ (1 / (1 - load / model.last_speed))[is_queue]
        rounding = ROUNDING_A_TERM * float(lost @ is_shared[is_queue] + lost.max(initial=1) + near_full)
        reduced = closed.changed(demand=demand, servers=servers, rates=tuple(rates))
        return cls(model, least, given, reduced, is_shared, math.fsum(logs.tolist()), rounding)

    @property
    def stretch_alone(self) -> Floats:
        """By station: an open job's time there over its demand, if no closed job is there."""
        stretch = np.ones(len(self.least))
        stretch[list(self.given)] = np.exp([each.logs[1] - each.logs[0] for each in self.given.values()])
        return stretch

    def with_probes(self) -> tuple[ClosedNetwork, float]:
        """The closed network, in which each open class is one user who hardly ever comes, and its times'
        factor.

        By the arrival theorem, such a probe stays at each station as long as an open job does. A station that
        no closed job visits is a delay to it.
        """
        model, closed = self.model, self.closed
        is_probe, is_apart = model.arrivals > 0, (model.open_load > 0) & ~self.is_shared
        demand = np.where(is_apart[:, None], model.closed.demand * self.stretch_alone[:, None], closed.demand)
        rates = tuple(None if apart else curve for apart, curve in zip(is_apart, closed.rates, strict=True))
        slowest = np.array([1.0 if curve is None else curve.min() for curve in rates])
        longest = (closed.total_users + is_probe.sum()) * (1 / slowest @ demand)[is_probe].sum()
        factor = PROBE_SHARE / longest if longest else 1.0
        probed = closed.changed(
            users=closed.users + is_probe,
            think_time=closed.think_time + is_probe,
            demand=demand * np.where(is_probe, factor, 1),
            servers=np.where(is_apart, np.inf, closed.servers),
            rates=rates,
        )
        return probed, factor

    def chances(self, k: int, column: int) -> Floats:
        """Of at least `least[k, column]` jobs in all, by the closed jobs. The last holds for any more."""
        jobs = self.least[k, column]
        if k in self.given:
            return self.given[k].chances[column, : jobs + 1]
        from scipy import special

        reach = (
            (self.model.closed.demand[k] > 0)
            @ (self.model.closed.users + (self.model.arrivals > 0))
            * self.is_shared[k]
        )
        more = jobs - np.arange(min(reach, jobs) + 1)
        return np.where(
            more > 0,
            special.pdtrc(np.maximum(more - 1, 0), self.model.closed.demand[k] @ self.model.arrivals),
            1.0,
        )
