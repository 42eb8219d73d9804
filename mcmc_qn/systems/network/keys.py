"""The keys of a closed network."""

import math
from collections.abc import Mapping
from typing import Any

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, shown, suggestion
from mcmc_qn.files.section import Section
from mcmc_qn.systems.network.model import ClosedNetwork

KEYS = ("classes", "stations")
CLASS_KEYS = ("name", "users", "think_time")
STATION_KEYS = ("name", "kind", "servers", "rates", "demand")
_STATION_KINDS = ("queue", "delay", "load-dependent")


def read(document: Section) -> ClosedNetwork:
    classes = document.sections("classes", "class", CLASS_KEYS)
    stations = document.sections("stations", "station", STATION_KEYS)
    names = checks.names_for([entry.get("name") for entry in classes], len(classes), "class")
    return ClosedNetwork(
        users=[entry["users"] for entry in classes],
        think_time=[entry.get("think_time", 0.0) for entry in classes],
        demand=[_demand(station, names) for station in stations],
        servers=[_servers(station) for station in stations],
        rates=[station.get("rates") for station in stations],
        names=names,
        station_names=[station.get("name") for station in stations],
    )


def _demand(station: Section, names: tuple[str, ...]) -> Any:
    """A list in the order of the classes, or a table by class name that leaves out the zeros."""
    demand = station["demand"]
    if not isinstance(demand, Mapping):
        return demand
    for stray in sorted(demand.keys() - set(names), key=str)[:1]:
        raise ModelError(
            f"The demand of {station.where} names {shown(stray)}, which is not a class. "
            f"{suggestion(stray, names)}"
        )
    return [demand.get(name, 0.0) for name in names]


def _servers(station: Section) -> Any:
    """`kind` may be left out wherever `servers` or `rates` says the same."""
    if "kind" not in station:
        return station.get("servers", 1)
    kind = checks.choice(station["kind"], f"kind of {station.where}", _STATION_KINDS)
    if kind == "load-dependent" and "rates" not in station:
        raise ModelError(f"The key 'rates' is missing from {station.where}, which is load-dependent.")
    if kind != "delay":
        return station.get("servers", 1)
    if "rates" in station or station.get("servers", math.inf) != math.inf:
        raise ModelError(f"The kind of {station.where} is 'delay', so it takes neither servers nor rates.")
    return math.inf


def write(model: ClosedNetwork) -> dict[str, Any]:
    columns = (model.names, model.users.tolist(), model.think_time.tolist())
    return {
        "classes": [dict(zip(CLASS_KEYS, row, strict=True)) for row in zip(*columns, strict=True)],
        "stations": [_station(model, k) for k in range(len(model.station_names))],
    }


def _station(model: ClosedNetwork, k: int) -> dict[str, Any]:
    curve = model.rates[k]
    service: dict[str, Any]
    if curve is not None:
        service = {"rates": curve.tolist()}
    elif math.isinf(model.servers[k]):
        service = {"kind": "delay"}
    else:
        service = {"servers": int(model.servers[k])}
    return {"name": model.station_names[k], **service, "demand": model.demand[k].tolist()}
