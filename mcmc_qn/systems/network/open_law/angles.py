"""G as a mean over angles, with weights between -1 and 1 (Lemmas 10 and 12 of the proofs)."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Stream
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.systems.network.envelopes.integrand import ROUNDING_A_TERM, Integrand
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.open_law.angle_sums import MOST_DELAY_LOAD, Parts, Plan, block
from mcmc_qn.systems.network.open_law.decay import MOST_FALL, decay_rates
from mcmc_qn.systems.network.open_law.laws import Laws, Stations, totals
from mcmc_qn.systems.network.open_law.network import OpenNetwork
from mcmc_qn.systems.network.rejection.placement import Tables
from mcmc_qn.systems.network.rejection.tally import COLUMNS, Firsts
from mcmc_qn.systems.network.rejection.variables import Questions, Variables

# What the stations' slacks add to the log of the ceiling, in all. Less would make the walks longer.
_SLACK = 0.04
_REACHES = 1.5 * 0.7 ** np.arange(60)
# A tile's arrays hold at most about this many numbers, 8 MB.
_TILE_NUMBERS, _SHORTEST_TILE, _LONGEST_TILE = 1e6, 16, 64
# A rarer event is bounded as if it had this chance, since its terms may have been left out.
_RAREST = 1e-15
# A delay's table ends so many standard deviations and jobs past its mean, where its chances are negligible.
_DEVIATIONS, _MORE_JOBS = 14, 80


@dataclass(frozen=True)
class AngleSampler:
    name: ClassVar[str] = "angles"
    least_weight: ClassVar[float] = -1.0
    roughness: ClassVar[float] = 1.0
    network: OpenNetwork
    #: t*, and gamma_k by queue.
    reach: float
    rates: Floats
    #: The sum of the slacks eta_k.
    slack: float
    #: Whether the intervals are to rest on the ceiling.
    bounded: bool = True

    @classmethod
    def fitted(cls, network: OpenNetwork, *, bounded: bool = True) -> Self:
        mean, pairs, _ = network.laws.moments.T
        copies, excess = network.integrand.copies[: len(mean)], np.maximum(pairs / mean - mean, 1e-9)

        def rough_mass(reach: float) -> float:
            """With each law taken for a negative binomial one."""
            falls = np.minimum(mean * np.log1p(excess * reach) / excess, MOST_FALL)
            return float(
                np.log(sum(_masses(network.delayed_jobs * reach + network.by_class(falls), reach)))
                @ ~network.is_detached
            )

        reach = float(
            min(_REACHES[: np.count_nonzero(_REACHES * network.integrand.total > 0.5)], key=rough_mass)
        )
        # Half of the slack goes by the jobs, and half by the stations.
        slacks = _SLACK / 2 * (mean / max(copies @ mean, 1e-300) + 1 / max(copies.sum(), 1))
        return cls(network, reach, decay_rates(network.laws, reach, slacks), float(copies @ slacks), bounded)

    @property
    def integrand(self) -> Integrand:
        return self.network.integrand

    @property
    def cycle(self) -> Floats:
        return self.integrand.users / self.network.flows

    @functools.cached_property
    def _falls(self) -> Floats:
        """Lambda_r t*"""
        return (self.network.delayed_jobs + self.network.by_class(self.rates)) * self.reach

    @functools.cached_property
    def log_mass(self) -> float:
        network, logs = self.network, np.log(sum(_masses(self._falls, self.reach)))
        for r in np.flatnonzero(network.is_detached).tolist():  # its Poisson chance, in place of an angle
            mean, users = network.delayed_jobs[r], int(self.integrand.users[r])
            logs[r] = users * math.log(mean) - mean - math.lgamma(users + 1)
        return network.log_scale + self.slack + float(logs.sum())

    @property
    def rounding(self) -> float:
        return self.network.rounding

    @functools.cached_property
    def mean_error(self) -> float:
        """An allowance for the rounding in a weight. A station's is of the size of 1, and not of its
        bound."""
        laws, copies = self.network.laws, self.integrand.copies[: len(self.rates)]
        terms = laws.most + 1 / (1 - laws.ratios) + 8
        return ROUNDING_A_TERM * float(copies @ (terms * np.exp(self.rates * self.reach))) + self.rounding

    @functools.cached_property
    def cost(self) -> float:
        """Rough nanoseconds a weight, from the model's size alone."""
        laws, cells = self.network.laws, np.count_nonzero(self.integrand.rows)
        terms = (laws.most - laws.fewest).sum()
        return float(80 + 50 * len(self.cycle) + 12 * len(self.integrand.rows) + 1.5 * cells + terms / 2)

    @functools.cached_property
    def _plan(self) -> Plan:
        network, corner = self.network, math.acos(1 - self.reach)
        inner, outer = _masses(self._falls, self.reach)
        return Plan(
            self.integrand.users.astype(float),
            network.delayed_jobs,
            2 * self._falls / corner**2,
            corner,
            np.where(network.is_detached, -1.0, inner / (inner + outer)),
            self.slack,
            Sparse.of(network.shares),
            self.integrand.copies,
            network.laws,
        )

    def variables(self, questions: Questions) -> Variables:
        """Each is the weight with one station's P replaced by another series, which sets its ceiling."""
        network, integrand, laws = self.network, self.integrand, self.network.laws
        queues, loads, varying = integrand.queues, network.loads, len(questions.shares)
        cells = Sparse.of((integrand.demand / self.cycle).T)
        classes, rows = np.repeat(np.arange(len(self.cycle)), np.diff(cells.starts)), cells.columns
        jobs = integrand.copies[:queues] * laws.moments[:, 0]
        u = jobs / loads[:queues]
        lost = np.exp(np.r_[self.rates, np.minimum(loads[queues:], MOST_DELAY_LOAD)] * self.reach)
        shares, busy = Tables.of(questions.shares), np.zeros(queues)
        busy[:varying] = totals(laws, np.arange(varying), np.ones(varying, np.int64), shares)
        busy[:varying] *= lost[:varying] * questions.is_load_dependent

        thresholds, is_blind = (
            questions.thresholds,
            np.r_[np.zeros(queues, bool), loads[queues:] > MOST_DELAY_LOAD],
        )
        event_rows = np.repeat(np.arange(len(loads)), np.diff(thresholds.starts))
        every = self._with_delays(np.diff(thresholds.starts)[queues:] > 0)
        events = (totals(every, event_rows, thresholds.columns, questions.chances) + _RAREST) * lost[
            event_rows
        ]
        queueing = np.bincount(classes, cells.values * u[rows], len(self.cycle))
        served = network.shares[rows, classes] * busy[rows]
        kinds = [
            np.ones(1),
            np.ones(len(self.cycle)),
            queueing,
            u[rows],
            loads,
            jobs,
            served,
            busy[:varying],
            events,
        ]
        firsts = Firsts(*np.cumsum([len(kind) for kind in kinds]).tolist())
        parts = Parts(
            firsts,
            cells._replace(values=cells.values * u[rows] / queueing[classes]),
            np.where(busy > 0, np.cumsum(busy > 0) - 1, -1),
            1 / busy[busy > 0],
            shares,
            thresholds._replace(values=~is_blind[event_rows] / events),
            questions.chances,
            every,
            loads,
        )
        ceiling = np.concatenate(kinds, dtype=float)
        error = np.full(len(ceiling), self.mean_error)
        terms = every.most[event_rows] + np.diff(questions.chances.starts)
        error[firsts.events :] += np.where(
            is_blind[event_rows], np.inf, ROUNDING_A_TERM * terms * np.log(terms + 2)
        )
        return Variables(parts, ceiling, error, rows, classes, cells.values)

    def _with_delays(self, is_wanted: Bools) -> Laws:
        """The queues' laws, and after them a Poisson law for each row where nobody waits."""
        if not is_wanted.any():
            return self.network.laws
        means = np.where(
            is_wanted, np.clip(self.network.loads[self.integrand.queues :], 1e-300, MOST_DELAY_LOAD), 1.0
        )
        ends = np.ceil(means + _DEVIATIONS * np.sqrt(means)) + _MORE_JOBS
        singles = [np.zeros(0)] * (self.integrand.queues - len(self.integrand.curves))
        curves = [*self.integrand.curves, *singles, *(np.arange(1, end + 1) / end for end in ends)]
        return Stations.of(curves).at(np.r_[self.network.queue_loads, means / ends])

    @functools.cached_property
    def _weights_only(self) -> Parts:
        nothing = Sparse.of(np.zeros((0, 0)))
        firsts, empty = Firsts(*[0] * len(Firsts._fields)), np.zeros(0)
        return Parts(
            firsts,
            nothing,
            np.zeros(0, np.int64),
            empty,
            Tables.of([]),
            nothing,
            Tables.of([]),
            self.network.laws,
            empty,
        )

    def weigh(
        self, stream: Stream, count: float, floor: float = 0.0, layout: Parts | None = None
    ) -> tuple[Floats, Floats]:
        """At least `count` independent weights, whose mean is G / M, and the sums of the layout's
        variables."""
        parts = layout or self._weights_only
        rows = 2 * (self.integrand.queues + len(parts.thresholds.values) + len(parts.busy_scales)) + 1
        tile = int(
            np.clip(_TILE_NUMBERS // rows // _SHORTEST_TILE * _SHORTEST_TILE, _SHORTEST_TILE, _LONGEST_TILE)
        )
        weights, sums = np.empty((math.ceil(count / tile), tile)), np.zeros((parts.firsts.end, len(COLUMNS)))
        if block(self._plan, parts, stream, 1 + self.mean_error, weights, sums):
            raise BrokenBoundError("A weight is above its proved ceiling")
        return weights.ravel(), sums


def _masses(falls: Floats, reach: float) -> tuple[Floats, Floats]:
    """By class, the mean over the circle of the bound on its angle: the normal part, and the flat one."""
    corner, root = math.acos(1 - reach), np.sqrt(np.maximum(falls, 1e-300))
    inner = corner / root * np.array([math.erf(each) for each in root.tolist()]) / (2 * math.sqrt(math.pi))
    return inner, (1 - corner / math.pi) * np.exp(-falls)
