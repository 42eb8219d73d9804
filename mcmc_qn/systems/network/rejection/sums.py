"""A network's measures from the weighted sums of the rejection sampler."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.result import Measure
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.simulation.ratios import ROUNDING, quotient
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.measures import (
    Definition,
    totals_from,
    utilization_per_cycle,
    within_capacity,
)
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.rejection.choice import effective_draws
from mcmc_qn.systems.network.rejection.weights import REPLICATES, ImportanceSampler, Sums


def unseen_share(weights: Moments, risk: float) -> float:
    """The chance of a kind of draw that may just not have come up yet. No interval is narrower than this."""
    return math.log(2 / risk) / max(effective_draws(weights), 1e-9)


@dataclass(frozen=True)
class RatioEstimator:
    model: ClosedNetwork
    integrand: Integrand
    sampler: ImportanceSampler
    risk: float

    @functools.cached_property
    def roughness(self) -> float:
        """How much more than its share a draw that went unseen may weigh in a measure."""
        return max((majorant.roughness for majorant in self.sampler.envelope.majorants), default=1.0)

    def measures(
        self, sums: Sums, weights: Moments, definitions: Mapping[str, Definition]
    ) -> dict[str, Measure]:
        totals = self._totals(sums)
        least = unseen_share(weights, self.risk) * self.roughness if self.integrand.queues else 0.0
        return {
            name: within_capacity(self.model, name, self._measure(totals, definition, least))
            for name, definition in definitions.items()
        }

    def _totals(self, sums: Sums) -> dict[str, Floats]:
        """By replicate, for the integrand's rows and classes."""
        model, integrand = self.model, self.integrand
        stations = np.unique(integrand.row_of_station, return_index=True)[1]
        cells = np.ix_(stations, integrand.classes)
        cycles = sums.flow.T / (self.sampler.envelope.cycle * integrand.time_unit)
        jobs = cycles[:, None] * model.demand[cells]  # right where nobody waits
        each = self.sampler.demand / integrand.copies[: integrand.queues, None]
        jobs[:, : integrand.queues] = np.moveaxis(sums.jobs, -1, 0) * each
        busy = cycles[:, None] * utilization_per_cycle(model)[cells]
        for row, station in enumerate(stations[: len(integrand.curves)]):
            if model.rates[station] is not None:
                busy[:, row] = sums.busy[row].T * self.sampler.demand[row]
        return totals_from(sums.weight, cycles, jobs, busy, integrand.copies)

    def _measure(self, totals: Mapping[str, Floats], definition: Definition, least: float) -> Measure:
        """A ratio with Student's interval for its log, from the spread between the replicates."""
        top, bottom = totals[definition.numerator], totals[definition.denominator]
        bottom = np.expand_dims(bottom, tuple(range(1, 1 + top.ndim - bottom.ndim)))
        above, below = top.sum(axis=0), bottom.sum(axis=0)
        errors = quotient(top, above) - quotient(bottom, below)
        deviation = np.sqrt(np.square(errors).sum(axis=0) * REPLICATES / (REPLICATES - 1))
        reach = np.hypot(special.stdtrit(REPLICATES - 1, self.risk / 2) * deviation, least)
        factor = np.exp(np.minimum(reach + ROUNDING, 100))
        value = quotient(above, below)
        parts = np.array([value, value / factor, value * factor])
        if "station" in definition.axes:
            parts = parts[:, self.integrand.row_of_station]
        if "class" in definition.axes:
            with_users, parts = parts, np.zeros((*parts.shape[:-1], len(self.model.names)))
            parts[..., self.integrand.classes] = with_users
        return Measure(parts[0], parts[1], parts[2], "asymptotic", definition.labels(self.model))
