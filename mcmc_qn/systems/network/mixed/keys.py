"""The keys of a network."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.section import Section
from mcmc_qn.systems.network import keys as closed_keys
from mcmc_qn.systems.network.mixed.model import Network, both_kinds

KEYS = closed_keys.KEYS
CLASS_KEYS = (*closed_keys.CLASS_KEYS, "arrival_rate", "start", "routing")
STATION_KEYS = (*closed_keys.STATION_KEYS, "service_time", "visits")


def read(document: Section) -> Network:
    classes, stations = closed_keys.sections(document, CLASS_KEYS, STATION_KEYS)
    names = checks.names_for([entry.get("name") for entry in classes], len(classes), "class")
    for name, entry in zip(names, classes, strict=True):
        if "users" in entry and "arrival_rate" in entry:
            raise both_kinds(name)
        for key in ("users", "arrival_rate", "think_time"):  # in a file, nan is no way to leave one out
            if isinstance(entry.get(key), float):
                checks.number(entry[key], f"{key} of class {name[:80]!r}")
    by_class = {key: [entry.get(key) for entry in classes] for key in CLASS_KEYS if key != "name"}
    # A station's name may be a number, which must not pass for a chance.
    by_class["start"] = [str(start) if type(start) is int else start for start in by_class["start"]]
    for start in (start for start in by_class["start"] if type(start) is float):
        raise ModelError(f"start is {start}; it must be a station's name, in quotation marks.")
    for station in stations:
        _warn_of_unused_times(station)
    by_station = {
        key: [closed_keys.by_class(station, key, names) if key in station else None for station in stations]
        for key in ("demand", "service_time", "visits")
    }
    return Network(**by_class, **by_station, **closed_keys.station_arguments(stations), names=names)


def _warn_of_unused_times(station: Section) -> None:
    times, visits = station.get("service_time"), station.get("visits")
    if isinstance(times, Mapping) and isinstance(visits, Mapping):
        for name in [name for name, time in times.items() if time and name not in visits][:1]:
            logging.getLogger("mcmc_qn").warning(
                f"Class {shown(name)} has a service_time at {station.where}, but the table of visits leaves "
                "it out, so it makes no visit there."
            )


def write(model: Network) -> dict[str, Any]:
    stations = [closed_keys.station_kind(model.closed, k) for k in range(len(model.station_names))]
    for k, station in enumerate(stations):
        rows = {key: getattr(model, key)[k] for key in ("demand", "service_time", "visits")}
        station |= {key: row.tolist() for key, row in rows.items() if row is not None}
    return {"classes": [_class(model, r) for r in range(len(model.names))], "stations": stations}


def _class(model: Network, r: int) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": model.names[r]}
    if model.users[r] is None:
        entry["arrival_rate"] = float(model.arrivals[r])
    else:
        entry |= {"users": int(model.closed.users[r]), "think_time": float(model.closed.think_time[r])}
    if (route := model.routing[r]) is not None:
        stations = model.station_names
        start = {stations[k]: float(route.start[k]) for k in np.flatnonzero(route.start)}
        entry["start"], entry["routing"] = next(iter(start)) if len(start) == 1 else start, {}
        for source, target, chance in zip(route.sources, route.targets, route.chances.tolist(), strict=True):
            entry["routing"].setdefault(stations[source], {})[stations[target]] = chance
    return entry
