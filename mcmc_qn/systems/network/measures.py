"""The measures of a closed network, as ratios of totals, for both estimators. The solver has its own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.result import Interval, Kind, Labels, Measure
from mcmc_qn.systems.network.model import ClosedNetwork


class Definition(NamedTuple):
    numerator: str
    denominator: str
    axes: tuple[str, ...]

    def labels(self, model: ClosedNetwork, lengths: Ints) -> Labels:
        entries = {"class": model.names, "station": model.station_names, "length": lengths.tolist()}
        return {axis: entries[axis] for axis in self.axes}


NETWORK = {
    "throughput": Definition("cycles", "time", ("class",)),
    "response_time": Definition("class_jobs", "cycles", ("class",)),
    "station_utilization": Definition("station_busy", "time", ("station",)),
    "station_queue_length": Definition("station_jobs", "time", ("station",)),
    "utilization": Definition("busy", "time", ("station", "class")),
    "queue_length": Definition("jobs", "time", ("station", "class")),
    "residence_time": Definition("jobs", "cycles", ("station", "class")),
    "all_busy_probability": Definition("full", "time", ("station",)),
    "queue_tail": Definition("reached", "time", ("station", "length")),
}
#: Those of the model `network`, in their order.
WITH_VISITS = (
    {name: NETWORK[name] for name in ("throughput", "response_time")}
    | {"station_throughput": Definition("station_visits", "time", ("station",))}
    | {name: NETWORK[name] for name in list(NETWORK)[2:-2]}
    | {"visits": Definition("visits", "cycles", ("station", "class"))}
    | NETWORK
)
CLIENT_SERVER = {
    "throughput": NETWORK["throughput"],
    "queue_length": Definition("class_jobs", "time", ("class",)),
    "response_time": NETWORK["response_time"],
    "utilization": Definition("server_busy", "time", ()),
    "all_busy_probability": Definition("server_busy", "time", ()),
    "queue_tail": Definition("server_reached", "time", ("length",)),
}


def totals_from(time: float, cycles: Floats, jobs: Floats, busy: Floats, reached: Floats) -> dict[str, Any]:
    """Every total that a definition names, from integrals over `time`.

    `jobs` and `busy` are by station and class. `reached` is by station: all its servers busy, then each
    length.
    """
    return {
        "time": time,
        "cycles": cycles,
        "jobs": jobs,
        "busy": busy,
        "class_jobs": jobs.sum(axis=0),
        "station_jobs": jobs.sum(axis=1),
        "station_busy": busy.sum(axis=1),
        "full": reached[:, 0],
        "reached": reached[:, 1:],
        "server_busy": busy[0].sum(),
        "server_reached": reached[0, 1:],
    }


def wanted(definitions: Mapping[str, Definition], lengths: Ints) -> dict[str, Definition]:
    return {name: each for name, each in definitions.items() if lengths.size or name != "queue_tail"}


def of_no_users(labels: Mapping[str, Labels], kind: Kind) -> dict[str, Measure]:
    measures = {}
    for name, axes in labels.items():
        value = np.zeros([len(entries) for entries in axes.values()])
        value = value + np.equal(axes["length"], 0) if name == "queue_tail" else value
        measures[name] = Measure(value, value, value, kind, axes)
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
    return (
        Interval(measure.value, measure.low, measure.high).at_most(most).measure(measure.kind, measure.labels)
    )
