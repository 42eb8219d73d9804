"""A network's measures from the sums of its variables (docs/proofs/networks.md)."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.stats.betting import RatioBounds, RatioSums
from mcmc_qn.stats.signed_ratio import SignedRatioBounds
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network import certain
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.measures import utilization_per_cycle
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.open_law.angles import AngleSampler
from mcmc_qn.systems.network.rejection.choice import Weigher
from mcmc_qn.systems.network.rejection.placement import Tables
from mcmc_qn.systems.network.rejection.tally import SQUARES, SUM, WITH_FLOW, WITH_WEIGHT
from mcmc_qn.systems.network.rejection.variables import Questions, Variables

# For the rounding in sums over many draws, beside that in each weight.
_ROUNDING = 1e-10
_ALWAYS = np.ones(1)
#: The ratios behind each measure.
_RATIOS_OF = {
    "throughput": ["queueing"],
    "response_time": ["queueing"],
    "station_utilization": ["work", "busy"],
    "station_queue_length": ["work", "jobs"],
    "utilization": ["queueing", "served"],
    "queue_length": ["queueing", "cells"],
    "residence_time": ["residence"],
    "all_busy_probability": ["work", "events"],
    "queue_tail": ["events"],
}


def rounding_allowance(sampler: Weigher) -> float:
    """Relative, for any measure."""
    return 2 * sampler.integrand.weight_rounding + _ROUNDING


class Intervals:
    """Each element of a measure follows from one ratio's interval, so it holds at that ratio's risk."""

    def __init__(
        self, model: ClosedNetwork, sampler: Weigher, acceptance: float, lengths: Ints, target: Target
    ) -> None:
        self._model, self._sampler, self._risk = model, sampler, target.risk
        integrand = sampler.integrand
        self._stations = np.unique(integrand.row_of_station, return_index=True)[1]  # one for each row
        self._fewest, self._most = certain.job_range(model)
        stations, varying = self._stations.tolist(), len(integrand.curves)
        self._is_load_dependent = np.array([self._is_curved(k) for k in stations])
        self._is_single = (model.servers == 1) & np.array([curve is None for curve in model.rates])
        # By station: the jobs with which all servers are busy, 1, and then each length.
        self._wanted = np.column_stack(
            [model.jobs_to_fill, np.tile(np.r_[1, lengths], (len(model.servers), 1))]
        )
        asked = [self._question(k, column) for k in stations for column in range(self._wanted.shape[1])]
        self._is_event = np.reshape([each is not None for each in asked], (len(stations), -1))
        least, chances = [each[0] for each in asked if each], [each[1] for each in asked if each]
        questions = Questions(
            self._is_load_dependent[:varying].tolist(),
            [self._closed_share(k) for k in stations[:varying]],
            Sparse.of(self._is_event.astype(float))._replace(columns=np.array(least, np.int64)),
            Tables.of(chances),
        )
        if isinstance(sampler, AngleSampler):
            self.variables = sampler.variables(questions)
        else:
            self.variables = Variables.of(sampler, questions, acceptance, target.rel_error)
        firsts = self.variables.layout.firsts
        starts = dict(zip(firsts._fields[:-1], itertools.pairwise(firsts), strict=True))
        self._rows = {name: slice(*ends) for name, ends in starts.items()} | {
            "residence": slice(*starts["cells"])
        }
        self._flow_rows = {
            "queueing": firsts.flow + np.arange(len(integrand.users)),
            "residence": firsts.flow + self.variables.cell_classes,
        }
        self._pilot: tuple[Floats, int] = (np.zeros(0), 0)
        self._planned = 0.0
        self._bounds: dict[tuple[str, int], RatioBounds | SignedRatioBounds] = {}

    def _is_curved(self, station: int) -> bool:
        """Whether its utilization is the share of time that it is not empty."""
        return self._model.rates[station] is not None

    def _question(self, station: int, column: int) -> tuple[int, Floats] | None:
        """An event as in `Questions`, unless its chance is known or comes from the utilization."""
        jobs = self._wanted[station, column]
        is_known = column == 1 or (column == 0 and self._is_single[station])
        return (
            None
            if is_known or not self._fewest[station] < jobs <= self._most[station]
            else (int(jobs), _ALWAYS)
        )

    def _closed_share(self, station: int) -> Floats:
        return _ALWAYS[:0]

    def _sums(self, ratio: str, sums: Floats, draws: int) -> RatioSums:
        """T over its ceiling, and W or the class's V over its ceiling."""
        top = sums[self._rows[ratio]]
        if ratio not in self._flow_rows:
            return RatioSums(
                draws, top[:, SUM], sums[0, SUM], top[:, SQUARES], top[:, WITH_WEIGHT], sums[0, SQUARES]
            )
        rows = self._flow_rows[ratio]
        products = top[:, WITH_FLOW] / self.variables.ceiling[rows]
        return RatioSums(draws, top[:, SUM], sums[rows, SUM], top[:, SQUARES], products, sums[rows, SQUARES])

    def _untuned(self, ratio: str, parts: int = 1) -> RatioBounds | SignedRatioBounds:
        kind = SignedRatioBounds if self._sampler.least_weight < 0 else RatioBounds
        return kind(self.variables.excess[self._rows[ratio]], self._risk / parts)

    def draws_for(self, name: str, pilot: Floats, draws: int, rel_error: float) -> float:
        """A forecast. It only tunes the bets, since a measure may be known better than its ratios are."""
        ratio = _RATIOS_OF[name][-1 if name in ("queue_length", "station_queue_length") else 0]
        sums = self._sums(ratio, pilot, draws)
        errors: Any = rel_error
        if ratio == "queueing" and name != "response_time":  # the cycle is longer than its time at the queues
            share = sums.residuals()[0] * self._unit(ratio)
            errors = rel_error * (
                1 + self._sampler.integrand.delay / self._sampler.cycle / np.maximum(share, 1e-300)
            )
        return float(self._untuned(ratio).draws_for(sums, errors).max(initial=0))

    def tune(self, pilot: Floats, draws: int, planned: float) -> None:
        """Call this before any counted draw is seen."""
        self._pilot, self._planned = (pilot, draws), planned

    def _unit(self, ratio: str) -> Floats:
        ceiling = self.variables.ceiling
        unit: Floats = ceiling[self._rows[ratio]] / ceiling[self._flow_rows.get(ratio, 0)]
        return unit

    def _ratios(self, sums: Floats, draws: int, parts: int) -> Callable[[str], Floats]:
        return functools.cache(functools.partial(self._ratio, sums, draws, parts))

    def _ratio(self, sums: Floats, draws: int, parts: int, ratio: str) -> Floats:
        """Value, low and high, stacked, with one of so many `parts` of the risk."""
        seen = self._sums(ratio, sums, draws)
        value = seen.residuals()[0]
        if self._sampler.bounded:
            if (ratio, parts) not in self._bounds:
                pilot = self._sums(ratio, *self._pilot)
                self._bounds[ratio, parts] = self._untuned(ratio, parts).tuned(pilot, self._planned)
            low, high = self._bounds[ratio, parts].at(seen)
        else:
            low, high = self._normal(sums, seen, ratio, self._risk / parts)
        low, high = np.maximum(low, 0), np.maximum(high, 0)
        value = np.clip(value, 0, high)
        low, rounding = np.minimum(low, value), rounding_allowance(self._sampler)
        ends: Floats = np.array(
            [value, low * (1 - rounding), np.minimum(high, 1e100) * (1 + rounding)]
        ) * self._unit(ratio)
        return ends

    def _normal(self, sums: Floats, seen: RatioSums, ratio: str, risk: float) -> tuple[Floats, Floats]:
        (value, squares, _), z = seen.residuals(), -NormalDist().inv_cdf(risk / 2)
        least = unseen_share(sums[0, SUM] ** 2 / max(sums[0, SQUARES], 1e-300), risk)
        if self._sampler.least_weight < 0:  # the value may be all noise, so its log would mislead
            error = seen.draws * self.variables.excess[self._rows[ratio]]
            half = (z * np.sqrt(squares) + error) / np.maximum(seen.bottom, 1e-50)
            half = np.hypot(half, least * value)
            return value - half, np.maximum(value, 0) + half
        deviation = np.sqrt(squares) / np.maximum(seen.top, 1e-150)
        factor = np.exp(np.minimum(np.hypot(z * deviation, least * self._sampler.roughness), 100))
        # An event, or a count of jobs, may just not have come up yet.
        return value / factor, value * factor + least * (ratio == "events" or seen.top == 0)

    @functools.cached_property
    def _certain(self) -> dict[str, Floats]:
        slack = np.array([1 - _ROUNDING, 1 + _ROUNDING])
        found = {name: (ends.T * slack).T for name, ends in certain.ranges(self._model).items()}
        full = np.where(self._model.is_delay, np.inf, 1.0)
        found["station_utilization"] = np.minimum(found["station_utilization"], full)
        found["utilization"] = np.minimum(found["utilization"], full[:, None])
        return found

    def ends(self, names: Sequence[str], sums: Floats, draws: int) -> dict[str, Floats]:
        """For each measure its value, low and high, stacked, by the model's own stations and classes."""
        ratio = self._ratios(sums, draws, 1)
        return {name: self._ends(name, ratio) for name in names}

    def _ends(self, name: str, ratio: Callable[[str], Floats]) -> Floats:
        integrand = self._sampler.integrand
        if name in ("all_busy_probability", "queue_tail"):
            reached = self._reached(ratio("events"))
            if name == "queue_tail":
                return reached[..., 2:]
            return np.where(self._is_single, self._ends("station_utilization", ratio), reached[..., 0])
        if name.startswith("station_"):
            found = self._by_row(name, ratio)[:, integrand.row_of_station]
        else:
            with_users = self._by_class(name, ratio)
            with_users = with_users[:, integrand.row_of_station] if with_users.ndim == 3 else with_users
            found = np.zeros((*with_users.shape[:-1], len(self._model.names)))
            found[..., integrand.classes] = with_users
        least, most = self._certain[name]
        # An interval wholly outside what is possible has missed, and must not shrink to a point.
        missed = (found[1] > most) | (found[2] < least)
        found[1], found[2] = np.where(missed, least, found[1]), np.where(missed, most, found[2])
        return np.clip(found, least, most)

    def _reached(self, events: Floats) -> Floats:
        """By station and column of `_wanted`."""
        by_row = np.tile((self._wanted <= self._fewest[:, None])[self._stations], (3, 1, 1)).astype(float)
        by_row[:, self._is_event] = np.minimum(events, 1)
        return by_row[:, self._sampler.integrand.row_of_station]

    def _by_row(self, name: str, ratio: Callable[[str], Floats]) -> Floats:
        integrand, model = self._sampler.integrand, self._model
        found, varying = ratio("work").copy(), len(integrand.curves)
        if name == "station_queue_length":
            found[:, : integrand.queues] = ratio("jobs") / integrand.copies[: integrand.queues]
            return found
        # The work at a station of varying speed is measured at its last speed, which is its servers.
        found[:, varying:] /= np.where(model.is_delay, 1, model.servers)[self._stations[varying:]]
        if self._is_load_dependent.any():
            found[:, :varying] = np.where(
                self._is_load_dependent[:varying], ratio("busy"), found[:, :varying]
            )
        return found

    def _by_class(self, name: str, ratio: Callable[[str], Floats]) -> Any:
        integrand, variables = self._sampler.integrand, self.variables
        cycle = self._sampler.cycle * integrand.time_unit
        cells = np.ix_(self._stations, integrand.classes)
        rows, classes = variables.cell_rows, variables.cell_classes
        each = variables.cell_demands / integrand.copies[rows]
        if name == "residence_time":
            found = np.tile(self._model.demand[cells], (3, 1, 1))  # right where nobody waits
            found[:, rows, classes] = ratio("residence") * each * cycle[classes]
            return found
        unqueued = integrand.copies[integrand.queues :] @ self._model.demand[cells][integrand.queues :]
        response = ratio("queueing") * cycle + unqueued
        if name == "response_time":
            return response
        throughput: Floats = (
            integrand.users
            / np.maximum(response + self._model.think_time[integrand.classes], 1e-250)[[0, 2, 1]]
        )
        throughput = np.minimum(throughput, 2 * self._certain["throughput"][1, integrand.classes])
        if name == "throughput":
            return throughput
        if name == "queue_length":
            found = throughput[:, None] * self._model.demand[cells]
            found[:, rows, classes] = ratio("cells") * each * integrand.users[classes]
            return found
        found = throughput[:, None] * utilization_per_cycle(self._model)[cells]
        if (served := np.flatnonzero(self._is_load_dependent[rows])).size:
            found[:, rows[served], classes[served]] = ratio("served")[:, served]
        return found


def unseen_share(effective_draws: float, risk: float) -> float:
    """The chance of a kind of draw that may just not have come up yet. An asymptotic interval allows for
    it."""
    return math.log(2 / risk) / max(effective_draws, 1e-9)
