"""The open network whose classes hold, on average, as many jobs as the closed one's have."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.systems.network.envelopes.integrand import ROUNDING_A_TERM, Integrand
from mcmc_qn.systems.network.open_law.laws import Laws, Stations

# Each class costs a factor in acceptance, so with more of them the other envelopes always win.
_MOST_CLASSES, _MOST_WITH_DETACHED = 200, 2000
# A class that spends less of its time at the stations is felt there only below rounding.
_DETACHED_SHARE = 1e-25
# Below this a station's table would underflow.
_LEAST_LOAD = 1e-100
# Newton's method ends when the mean populations miss by this many standard deviations, squared.
_TOLERANCE, _MOST_STEPS, _MOST_HALVINGS = 1e-3, 200, 50


@dataclass(frozen=True)
class OpenNetwork:
    """Any flows that keep the loads below 1 are valid. Poor ones cost speed."""

    integrand: Integrand
    stations: Stations
    #: z_r, in the integrand's units of time.
    flows: Floats

    @classmethod
    def of(cls, integrand: Integrand) -> Self | None:
        """At the least `log_scale`, which is convex in log z. None if the network is not of a kind to
        gain."""
        is_detached = _detached(integrand)
        if np.count_nonzero(~is_detached) > _MOST_CLASSES or len(is_detached) > _MOST_WITH_DETACHED:
            return None
        singles = [np.zeros(0)] * (integrand.queues - len(integrand.curves))
        stretch = np.r_[[1 / curve[0] for curve in integrand.curves], np.ones(len(singles))]
        flows = integrand.users / integrand.cycle(stretch * integrand.copies[: integrand.queues])
        flows /= np.maximum(
            2 * ((integrand.demand > 0) * (integrand.demand @ flows)[:, None]).max(0, initial=0), 1
        )
        flows[is_detached] = integrand.users[is_detached] / integrand.delay[is_detached]
        network = cls(integrand, Stations.of([*integrand.curves, *singles]), flows)
        for _ in range(_MOST_STEPS):
            if not network.is_valid or (better := network._improved()) is None:
                break
            network = better
        return network if network.is_valid else None

    def _improved(self) -> Self | None:
        miss = self.integrand.users - self.mean_jobs
        try:
            move = np.linalg.solve(self.covariance, miss)
        except np.linalg.LinAlgError:
            return None
        if not move @ miss > _TOLERANCE:
            return None
        move *= ~self.is_detached / max(np.abs(move).max(), 1)
        for _ in range(_MOST_HALVINGS):
            trial = type(self)(self.integrand, self.stations, self.flows * np.exp(move))
            # A step to the very edge of saturation would leave only tiny steps back.
            is_safe = trial.is_valid and np.all(1 - trial.queue_loads > (1 - self.queue_loads) / 4)
            if is_safe and trial.log_scale < self.log_scale - move @ miss / 4:
                return trial
            move /= 2
        return None

    @functools.cached_property
    def loads(self) -> Floats:
        """a_k, by row of the integrand."""
        return self.integrand.rows @ self.flows

    @functools.cached_property
    def is_detached(self) -> Bools:
        return _detached(self.integrand)

    @property
    def queue_loads(self) -> Floats:
        return self.loads[: self.integrand.queues]

    @property
    def is_valid(self) -> bool:
        return bool(np.all((self.queue_loads > _LEAST_LOAD) & (self.queue_loads < 1)))

    @functools.cached_property
    def laws(self) -> Laws:
        return self.stations.at(self.queue_loads)

    @functools.cached_property
    def shares(self) -> Floats:
        """p_kr: the chance that a job at row k is of class r."""
        return self.integrand.rows * self.flows / np.maximum(self.loads, 1e-300)[:, None]

    @property
    def delayed_jobs(self) -> Floats:
        """Z_r z_r"""
        return self.integrand.delay * self.flows

    def by_class(self, by_queue: Floats) -> Floats:
        """The classes' shares of an amount at each station that has a queue."""
        queues = self.integrand.queues
        return (self.integrand.copies[:queues] * by_queue) @ self.shares[:queues]

    @property
    def mean_jobs(self) -> Floats:
        return self.delayed_jobs + self.by_class(self.laws.moments[:, 0])

    @property
    def covariance(self) -> Floats:
        queues, (mean, pairs, _) = self.integrand.queues, self.laws.moments.T
        excess = self.integrand.copies[:queues] * (pairs - mean**2)
        together: Floats = self.shares[:queues].T * excess @ self.shares[:queues]
        return np.diag(self.mean_jobs) + together

    @property
    def _log_terms(self) -> Floats:
        integrand = self.integrand
        by_queue = integrand.copies[: integrand.queues] * self.laws.log_totals
        logs = (-integrand.users * np.log(self.flows), integrand.users * np.log(integrand.time_unit))
        return np.concatenate([self.delayed_jobs, by_queue, *logs])

    @functools.cached_property
    def log_scale(self) -> float:
        """log C: log G less the log of the chance that the open network holds just the users."""
        return math.fsum(self._log_terms.tolist())

    @property
    def rounding(self) -> float:
        """An allowance for the rounding in `log_scale`, and in the logs of the stations' chances."""
        tables = np.abs(self.stations.log_products[self.stations.starts[1:] - 1]) * np.sqrt(
            np.diff(self.stations.starts)
        )
        return (
            ROUNDING_A_TERM * float(np.abs(self._log_terms).sum() + tables.sum())
            + self.integrand.weight_rounding
        )


def _detached(integrand: Integrand) -> Bools:
    """By class: whether it is surely so seldom at a station that it is independent of the rest."""
    slowest = np.ones(len(integrand.rows))
    slowest[: len(integrand.curves)] = [curve.min() for curve in integrand.curves]
    longest = integrand.total * (integrand.copies / slowest) @ integrand.rows
    detached: Bools = integrand.users * longest < _DETACHED_SHARE * integrand.think_time
    return detached
