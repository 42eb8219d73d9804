"""The keys of a closed network."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, shown, suggestion
from mcmc_qn.files.section import Section
from mcmc_qn.systems.network.model import ClosedNetwork

KEYS = ("classes", "stations")
CLASS_KEYS = ("name", "users", "think_time")
STATION_KEYS = ("name", "kind", "servers", "rates", "demand")
_STATION_KINDS = ("queue", "delay", "load-dependent")
NO_PRIORITIES = "A network with priorities has no product form, so it cannot be answered here."
#: What to say of a key that this model does not have.
_REFUSED = dict.fromkeys(("priority", "priorities"), NO_PRIORITIES) | dict.fromkeys(
    ("arrival_rate", "start", "routing", "service_time", "visits"),
    'In the model "network", a class may have arrival_rate, start and routing, and a station '
    "service_time and visits.",
)


def read(document: Section) -> ClosedNetwork:
    classes, stations = sections(document, CLASS_KEYS, STATION_KEYS)
    names = checks.names_for([entry.get("name") for entry in classes], len(classes), "class")
    return ClosedNetwork(
        users=[entry["users"] for entry in classes],
        think_time=[entry.get("think_time", 0.0) for entry in classes],
        demand=[by_class(station, "demand", names) for station in stations],
        names=names,
        **station_arguments(stations),
    )


def sections(
    document: Section, class_keys: Sequence[str], station_keys: Sequence[str]
) -> tuple[list[Section], list[Section]]:
    classes = document.sections("classes", "class", class_keys, _REFUSED)
    return classes, document.sections("stations", "station", station_keys, _REFUSED)


def station_arguments(stations: list[Section]) -> dict[str, Any]:
    return {
        "servers": [_servers(station) for station in stations],
        "rates": [station.get("rates") for station in stations],
        "station_names": [station.get("name") for station in stations],
    }


def by_class(station: Section, key: str, names: tuple[str, ...]) -> Any:
    """A list in the order of the classes, or a table by class name that leaves out the zeros."""
    values = station[key]
    if not isinstance(values, Mapping):
        return values
    for stray in sorted(values.keys() - set(names), key=str)[:1]:
        raise ModelError(
            f"The {key} of {station.where} names {shown(stray)}, which is not a class. "
            f"{suggestion(stray, names)}"
        )
    return [values.get(name, 0.0) for name in names]


def _servers(station: Section) -> Any:
    """`kind` may be left out wherever `servers` or `rates` says the same."""
    if "kind" not in station:
        return station.get("servers", 1)
    if "prior" in checks.letters(str(station["kind"])):
        raise ModelError(f"The kind of {station.where} is {shown(station['kind'])}. {NO_PRIORITIES}")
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
        "stations": [station_kind(model, k) | {"demand": row} for k, row in enumerate(model.demand.tolist())],
    }


def station_kind(model: ClosedNetwork, k: int) -> dict[str, Any]:
    curve = model.rates[k]
    service: dict[str, Any]
    if curve is not None:
        service = {"rates": curve.tolist()}
    elif math.isinf(model.servers[k]):
        service = {"kind": "delay"}
    else:
        service = {"servers": int(model.servers[k])}
    return {"name": model.station_names[k], **service}
