"""The what-if section of a JMVA file, as a series of changed models."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown, suggestion

Document: TypeAlias = dict[str, Any]
#: From a station's position and a number of servers to its entry.
WithServers: TypeAlias = Callable[[int, int], Document]

_TYPES = (
    "Arrival Rates",
    "Customer Numbers",
    "Number of Customers",
    "Number of Servers",
    "Population Mix",
    "Service Demands",
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Point(NamedTuple):
    value: float
    document: Document


class WhatIf(NamedTuple):
    #: The swept quantity, such as "classes.batch.users".
    title: str
    points: list[Point]


def numbers_in(text: str) -> list[float | str]:
    """The entries of a list with semicolons. One that is not a number stays text, for a check to name."""
    limits.require_at_most(text.count(";"), limits.MOST_VALUES, "entries in a list")
    entries = unicodedata.normalize("NFKC", text).strip().removesuffix(";").split(";")
    for entry in entries:
        if entry.strip().startswith("$"):
            raise ModelError(
                f"The file has the variable {shown(entry.strip())} where a number belongs; put in its value."
            )
    return [float(entry) if _NUMBER.fullmatch(entry) else entry for entry in map(str.strip, entries)]


def finished(document: Document) -> Document:
    """With no open class it is a closed network, which has demands."""
    if any("arrival_rate" in entry for entry in document["classes"]):
        return document
    stations = []
    for entry in map(dict, document["stations"]):
        pairs = zip(entry.pop("visits"), entry.pop("service_time"), strict=True)
        stations.append({"name": entry["name"], "demand": [visits * time for visits, time in pairs]} | entry)
    return document | {"model": "closed-network", "stations": stations}


def read_what_if(
    attributes: Mapping[str, str], document: Document, with_servers: WithServers, notes: list[str]
) -> WhatIf:
    kind = checks.choice(attributes.get("type"), "Its type", _TYPES)
    values = checks.vector(
        numbers_in(attributes.get("values", "")), "its values", least=0, most=1e100
    ).tolist()
    size = len(document["classes"]) + len(document["stations"])
    limits.require_at_most(
        len(values) * size, limits.MOST_POINTS, "classes and stations in all its points", "It"
    )
    chosen = _position(attributes.get("classname"), document["classes"], "class")
    if kind in ("Service Demands", "Number of Servers"):
        station = _position(attributes.get("stationname"), document["stations"], "station")
        if station is None:
            raise ModelError(f"Its type is {kind!r}, so it needs a stationName.")
        if kind == "Number of Servers":
            return _servers(document, station, with_servers, values)
        title, change = _demands(document, station, chosen)
        return WhatIf(title, [Point(value, change(value)) for value in values])
    key = "arrival_rate" if kind == "Arrival Rates" else "users"
    varied = [r for r, entry in enumerate(document["classes"]) if key in entry]
    if not varied or chosen not in (None, *varied):
        raise ModelError(
            f"Its type is {kind!r}, which needs {'an open' if key == 'arrival_rate' else 'a closed'} class."
        )
    classes, chosen = (
        [document["classes"][r] for r in varied],
        None if chosen is None else varied.index(chosen),
    )
    title, populations = _mix(classes, chosen) if kind == "Population Mix" else _scaled(classes, chosen, key)
    if kind == "Arrival Rates":
        return WhatIf(title, [Point(value, _changed(document, key, populations(value))) for value in values])
    wanted = [populations(value) for value in values]
    if any(abs(users - round(users)) > 1e-6 for row in wanted for users in row):
        notes.append("The what-if section gives fractions of users, which were rounded to whole numbers.")
    whole = kind != "Population Mix" and all(value.is_integer() for value in values)
    return WhatIf(
        title,
        [
            Point(int(value) if whole else value, _with_users(document, row, kind))
            for value, row in zip(values, wanted, strict=True)
        ],
    )


def _position(name: str | None, entries: list[Document], noun: str) -> int | None:
    if not name:
        return None
    names = [entry["name"] for entry in entries]
    if name not in names:
        raise ModelError(f"It names the unknown {noun} {shown(name)}. {suggestion(name, names)}")
    return names.index(name)


def _with_users(document: Document, wanted: list[float], kind: str) -> Document:
    users = [math.floor(count + 0.5) for count in wanted]
    if kind == "Population Mix":  # rounding must keep the total
        users[1] = round(sum(wanted)) - users[0]
    return _changed(document, "users", users)


def _changed(document: Document, key: str, values: Sequence[float]) -> Document:
    """With new values for the classes that have this key."""
    new = iter(values)
    return finished(
        document
        | {"classes": [entry | {key: next(new)} if key in entry else entry for entry in document["classes"]]}
    )


def _scaled(
    classes: list[Document], chosen: int | None, key: str
) -> tuple[str, Callable[[float], list[float]]]:
    """A value is the chosen class's, or else a factor for all."""
    old = [entry[key] for entry in classes]
    if chosen is None:
        return f"{key}_factor", lambda factor: [factor * each for each in old]
    return f"classes.{classes[chosen]['name']}.{key}", lambda value: [
        *old[:chosen],
        value,
        *old[chosen + 1 :],
    ]


def _mix(classes: list[Document], chosen: int | None) -> tuple[str, Callable[[float], list[float]]]:
    if chosen is None or len(classes) != 2:
        raise ModelError(
            "A population mix needs a model of two closed classes, and the className of one of them."
        )
    total = sum(entry["users"] for entry in classes)

    def populations(share: float) -> list[float]:
        users = total * checks.number(share, "A share of the population", most=1)
        return [users, total - users] if chosen == 0 else [total - users, users]

    return f"classes.{classes[chosen]['name']}.share", populations


def _with_station(document: Document, station: int, entry: Document) -> Document:
    return document | {
        "stations": [*document["stations"][:station], entry, *document["stations"][station + 1 :]]
    }


def _servers(document: Document, station: int, with_servers: WithServers, values: list[float]) -> WhatIf:
    entry = document["stations"][station]
    if entry.get("kind") == "delay":
        raise ModelError(f"It varies the servers of {shown(entry['name'])}, which is a delay.")
    counts = [checks.count(value, "A number of servers", least=1) for value in values]
    points = [
        Point(count, finished(_with_station(document, station, with_servers(station, count))))
        for count in counts
    ]
    return WhatIf(f"stations.{entry['name']}.servers", points)


def _demands(document: Document, station: int, chosen: int | None) -> tuple[str, Callable[[float], Document]]:
    whole, visits = finished(document), document["stations"][station]["visits"]
    entry = whole["stations"][station]
    key = "demand" if "demand" in entry else "service_time"

    def change(value: float) -> Document:
        times = [old * value if chosen is None else old for old in entry[key]]
        if chosen is not None and visits[chosen]:  # as in JMT, a class with no visits keeps its demand of 0
            times[chosen] = value if key == "demand" else value / visits[chosen]
        return _with_station(whole, station, entry | {key: times})

    what = "demand_factor" if chosen is None else f"demand.{document['classes'][chosen]['name']}"
    return f"stations.{entry['name']}.{what}", change
