"""The method rejection for a network: the closed classes are sampled, and the open jobs summed given
theirs."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcmc_qn.core import checks, tails
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Interval, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.measures import WITH_VISITS, utilization_per_cycle, wanted
from mcmc_qn.systems.network.mixed.model import Network
from mcmc_qn.systems.network.mixed.reduction import PROBE_SHARE, Reduction
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.rejection import estimator as rejection
from mcmc_qn.systems.network.rejection.choice import Weigher
from mcmc_qn.systems.network.rejection.intervals import Intervals

_CHANCES = ("all_busy_probability", "queue_tail")


def estimate(
    model: Network,
    run: Run,
    target: Target,
    *,
    bound: str = "guaranteed",
    lengths: Sequence[int] | None = None,
) -> Result:
    at = tails.queue_lengths(lengths)
    reduction = Reduction.of(model, at)
    labels = {name: each.labels(model.closed, at) for name, each in wanted(WITH_VISITS, at).items()}
    if model.closed.total_users:
        probed, factor = reduction.with_probes()
        intervals = functools.partial(_MixedIntervals, reduction, factor, probed, lengths=at, target=target)
        problem = rejection.Problem(probed, labels, intervals, reduction.log_factor, reduction.rounding)
        result = rejection.answer(problem, run, target, bound)
    else:
        checks.choice(bound, "bound", ("guaranteed", "asymptotic"), error=InputError)
        target.measure_among(["log_g", *labels], "log_g")
        values = {"log_g": np.array(reduction.log_factor)} | _without_closed_jobs(reduction)
        ends = {name: _widened(name, np.array([values[name]] * 3), reduction) for name in ["log_g", *labels]}
        result = Result(
            {name: Interval(*ends[name]).measure("exact", labels.get(name)) for name in ends}, draws=0
        )
    return replace(result, details={**result.details, **bottleneck(model.closed, result)})


def _without_closed_jobs(reduction: Reduction) -> dict[str, Floats]:
    """The open classes' measures, which are right at each station that no closed job visits."""
    model, load = reduction.model, reduction.model.open_load
    stays = model.closed.demand * reduction.stretch_alone[:, None] * (model.arrivals > 0)
    busy = utilization_per_cycle(model.closed) * model.arrivals
    reached = (reduction.least == 0).astype(float)
    for k, given in reduction.given.items():
        reached[k] = given.chances[:, 0]
        if model.rates[k] is not None:
            busy[k] *= given.slowness[0]
    for k in np.flatnonzero((load > 0) & model.closed.is_delay & (reduction.least.shape[1] > 2)).tolist():
        reached[k, 2:] = [reduction.chances(k, column)[0] for column in range(2, reached.shape[1])]
    is_single = model.closed.jobs_to_fill == 1
    return {
        "throughput": model.arrivals,
        "response_time": stays.sum(axis=0),
        "station_throughput": model.visit_counts @ model.arrivals,
        "station_utilization": busy.sum(axis=1),
        "station_queue_length": stays @ model.arrivals,
        "utilization": busy,
        "queue_length": stays * model.arrivals,
        "residence_time": stays,
        "visits": model.visit_counts * model.is_active,
        "all_busy_probability": np.where(
            is_single, busy.sum(axis=1), reached[:, 0] * (reduction.least[:, 0] > 0)
        ),
        "queue_tail": reached[:, 2:],
    }


def _widened(name: str, ends: Floats, reduction: Reduction) -> Floats:
    """By the allowance for the sums over the open jobs, and within what is possible."""
    signs = np.reshape([0, -1, 1], (3, *[1] * (ends.ndim - 1)))
    if name == "log_g":
        return np.asarray(ends + signs * reduction.rounding * len(reduction.given))
    widened: Floats = ends * (1 + signs * reduction.rounding * (name != "visits"))
    if name.endswith("utilization"):
        return np.minimum(
            widened, np.where(reduction.model.closed.is_delay, np.inf, 1).reshape(-1, *[1] * (ends.ndim - 2))
        )
    return np.minimum(widened, 1) if name in _CHANCES else widened


class _MixedIntervals(Intervals):
    """The network's measures from those of the closed network with probes."""

    def __init__(
        self,
        reduction: Reduction,
        factor: float,
        probed: ClosedNetwork,
        sampler: Weigher,
        acceptance: float,
        lengths: Ints,
        target: Target,
    ) -> None:
        self._reduction, self._factor, self._alone = reduction, factor, _without_closed_jobs(reduction)
        super().__init__(probed, sampler, acceptance, lengths, target)

    def _is_curved(self, station: int) -> bool:
        return self._reduction.model.rates[station] is not None and self._model.rates[station] is not None

    def _question(self, station: int, column: int) -> tuple[int, Floats] | None:
        reduction = self._reduction
        if not reduction.is_shared[station]:
            return None if self._is_apart[station] else super()._question(station, column)
        return (0, reduction.chances(station, column)) if reduction.least[station, column] else None

    def _closed_share(self, station: int) -> Floats:
        curve = self._model.rates[station]
        if curve is None or not (self._reduction.is_shared[station] and self._is_curved(station)):
            return super()._closed_share(station)
        return np.minimum(curve * self._reduction.given[station].slowness[: len(curve)], 1)

    @functools.cached_property
    def _is_apart(self) -> Bools:
        return (self._reduction.model.open_load > 0) & ~self._reduction.is_shared

    def draws_for(self, name: str, pilot: Floats, draws: int, rel_error: float) -> float:
        return (
            0.0
            if name == "visits"
            else super().draws_for(name.replace("station_throughput", "throughput"), pilot, draws, rel_error)
        )

    def ends(self, names: Sequence[str], sums: Floats, draws: int) -> dict[str, Floats]:
        ratios = functools.cache(functools.partial(self._ratios, sums, draws))
        found = {name: self._mixed(name, ratios) for name in names}
        for name in found.keys() & {"station_utilization", "station_queue_length", *_CHANCES}:
            found[name][:, self._is_apart] = self._alone[name][self._is_apart]
        return {name: _widened(name, ends, self._reduction) for name, ends in found.items()}

    def _mixed(self, name: str, ratios: Callable[[int], Callable[[str], Floats]]) -> Floats:
        """`ratios(n)` gives each ratio at an n-th of the risk, for an element that adds up n of them."""
        model, shared = self._reduction.model, self._reduction.is_shared
        if name == "visits":
            return np.array([self._alone[name]] * 3)
        if name == "throughput":
            return np.where(model.is_open, model.arrivals, self._ends(name, ratios(1)))
        if name == "station_throughput":
            parts = max(np.count_nonzero(model.visit_counts * model.closed.users, axis=1).max(), 1)
            return self._mixed("throughput", lambda _: ratios(int(parts))) @ model.visit_counts.T
        if name in ("response_time", "residence_time"):
            return self._ends(name, ratios(1)) / np.where(model.is_open, self._factor, 1)
        if name == "queue_length":
            opened = self._mixed("residence_time", ratios) * model.arrivals
            return np.where(model.is_open, opened, self._ends(name, ratios(1)))
        if name == "station_queue_length":
            # Every probe's stay is its demand times one and the same mean, so one of them serves for all.
            probes, stations = np.argmax(model.closed.demand * model.arrivals, axis=1), np.arange(len(shared))
            stays = self._mixed("residence_time", lambda _: ratios(2))[:, stations, probes]
            opened = stays * model.open_load / np.where(shared, model.closed.demand[stations, probes], 1)
            return np.where(shared, self._ends(name, ratios(2)) + opened, self._ends(name, ratios(1)))
        if name == "utilization":
            return self._utilization(ratios)
        reached = self._reached(ratios(1)("events"))
        reached[1] = np.maximum(reached[1] - PROBE_SHARE, 0)  # all of a tiny chance may be the probes' doing
        if name == "queue_tail":
            return np.where(self._reduction.least[:, 2:] > 0, reached[..., 2:], 1.0)
        busy = self._station_utilization(ratios(1), reached[..., 1])
        return (
            busy
            if name == "station_utilization"
            else np.where(model.closed.jobs_to_fill == 1, busy, reached[..., 0])
        )

    def _utilization(self, ratios: Callable[[int], Callable[[str], Floats]]) -> Floats:
        model, integrand, variables = self._reduction.model, self._sampler.integrand, self.variables
        found = self._mixed("throughput", ratios)[:, None] * utilization_per_cycle(model.closed)
        found[:, self._is_apart] = self._alone["utilization"][self._is_apart]
        if (cells := np.flatnonzero(self._is_load_dependent[variables.cell_rows])).size:
            stations, classes = (
                self._stations[variables.cell_rows[cells]],
                integrand.classes[variables.cell_classes[cells]],
            )
            # A probe comes once in a unit of time, with its demands scaled down.
            scales = np.where(model.is_open, model.arrivals / self._factor, 1)[classes]
            found[:, stations, classes] = ratios(1)("served")[:, cells] * scales
        return found

    def _station_utilization(self, ratio: Callable[[str], Floats], not_empty: Floats) -> Floats:
        """The closed classes' work at a station is measured at the last speed that they see."""
        model, integrand = self._reduction.model, self._sampler.integrand
        rows, found = integrand.row_of_station, self._ends("station_utilization", ratio)
        stations = np.flatnonzero(self._reduction.is_shared)
        classes = np.argmax(integrand.rows[rows[stations]] * ~model.is_open[integrand.classes], axis=1)
        unit = model.closed.demand[stations, integrand.classes[classes]] / (
            integrand.rows[rows[stations], classes] * integrand.time_unit[classes]
        )
        work = ratio("work")[:, rows[stations]] * unit + model.open_load[stations]
        busy = work / np.where(model.closed.is_delay, 1, model.servers)[stations]
        found[:, stations] = np.where(self._is_load_dependent[rows[stations]], not_empty[:, stations], busy)
        return found
