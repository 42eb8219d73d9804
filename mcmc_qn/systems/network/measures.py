"""The measures of a closed network, as ratios of totals, for both estimators. The solver has its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.result import Labels, Measure
from mcmc_qn.systems.network.model import ClosedNetwork


class Definition(NamedTuple):
    numerator: str
    denominator: str
    axes: tuple[str, ...]

    def labels(self, model: ClosedNetwork) -> Labels:
        return {axis: model.names if axis == "class" else model.station_names for axis in self.axes}


NETWORK = {
    "throughput": Definition("cycles", "time", ("class",)),
    "response_time": Definition("class_jobs", "cycles", ("class",)),
    "station_utilization": Definition("station_busy", "time", ("station",)),
    "station_queue_length": Definition("station_jobs", "time", ("station",)),
    "utilization": Definition("busy", "time", ("station", "class")),
    "queue_length": Definition("jobs", "time", ("station", "class")),
    "residence_time": Definition("jobs", "cycles", ("station", "class")),
}
CLIENT_SERVER = {
    "throughput": NETWORK["throughput"],
    "queue_length": Definition("class_jobs", "time", ("class",)),
    "response_time": NETWORK["response_time"],
    "utilization": Definition("server_busy", "time", ()),
}


def totals_from(time: Any, cycles: Floats, jobs: Floats, busy: Floats, copies: Any = 1) -> dict[str, Any]:
    """Every total that a definition names. Station and class are the last two axes.

    `jobs` and `busy` are integrals over `time`, and each of their stations stands for `copies` equal ones.
    """
    return {
        "time": time,
        "cycles": cycles,
        "jobs": jobs,
        "busy": busy,
        "class_jobs": (jobs * np.reshape(copies, (-1, 1))).sum(axis=-2),
        "station_jobs": jobs.sum(axis=-1),
        "station_busy": busy.sum(axis=-1),
        "server_busy": busy[..., 0, :].sum(axis=-1),
    }


def zeros(model: ClosedNetwork, definitions: Mapping[str, Definition]) -> dict[str, Measure]:
    """The estimates for a network with no users."""
    measures = {}
    for name, definition in definitions.items():
        labels = definition.labels(model)
        nothing = np.zeros([len(entries) for entries in labels.values()])
        measures[name] = Measure(nothing, nothing, nothing, "asymptotic", labels)
    return measures


def utilization_per_cycle(model: ClosedNetwork) -> Floats:
    """Utilization over throughput, by station and class. It does not hold at a load-dependent station."""
    return model.demand / np.where(model.is_delay, 1.0, model.servers)[:, None]


def within_capacity(model: ClosedNetwork, name: str, measure: Measure) -> Measure:
    """The measure without any part of a utilization, or of its interval, that lies above 1."""
    if not name.endswith("utilization"):
        return measure
    by_station = np.where(model.is_delay, np.inf, 1.0)
    most = (by_station[0], by_station, by_station[:, None])[np.ndim(measure.value)]
    # An interval wholly above 1 has missed, and must not shrink to a point: it is mirrored below 1.
    low = np.where(measure.low > most, np.maximum(2 * most - measure.high, 0.0), measure.low)
    value, high = np.minimum(measure.value, most), np.minimum(measure.high, most)
    return replace(measure, value=value, low=low, high=high)
