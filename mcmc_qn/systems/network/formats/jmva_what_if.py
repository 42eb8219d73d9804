"""The what-if section of a JMVA file, as a series of changed models."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown, suggestion

Document: TypeAlias = dict[str, Any]

_TYPES = ("Customer Numbers", "Number of Customers", "Population Mix", "Service Demands")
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
    return [float(entry) if _NUMBER.fullmatch(entry) else entry for entry in map(str.strip, entries)]


def read_what_if(attributes: Mapping[str, str], document: Document, notes: list[str]) -> WhatIf:
    kind = checks.choice(attributes.get("type"), "Its type", _TYPES)
    values = checks.vector(
        numbers_in(attributes.get("values", "")), "its values", least=0, most=1e100
    ).tolist()
    size = len(document["classes"]) + len(document["stations"])
    limits.require_at_most(
        len(values) * size, limits.MOST_POINTS, "classes and stations in all its points", "It"
    )
    chosen = _position(attributes.get("classname"), document["classes"], "class")
    if kind == "Service Demands":
        station = _position(attributes.get("stationname"), document["stations"], "station")
        title, change = _demands(document, station, chosen)
        return WhatIf(title, [Point(value, change(value)) for value in values])
    title, populations = (_mix if kind == "Population Mix" else _numbers)(document["classes"], chosen)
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
    classes = [entry | {"users": count} for entry, count in zip(document["classes"], users, strict=True)]
    return document | {"classes": classes}


def _numbers(classes: list[Document], chosen: int | None) -> tuple[str, Callable[[float], list[float]]]:
    users = [entry["users"] for entry in classes]
    if chosen is None:
        return "users_factor", lambda factor: [factor * count for count in users]
    return f"classes.{classes[chosen]['name']}.users", lambda count: [
        *users[:chosen],
        count,
        *users[chosen + 1 :],
    ]


def _mix(classes: list[Document], chosen: int | None) -> tuple[str, Callable[[float], list[float]]]:
    if chosen is None or len(classes) != 2:
        raise ModelError("A population mix needs a model of two classes, and the className of one of them.")
    total = sum(entry["users"] for entry in classes)

    def populations(share: float) -> list[float]:
        users = total * checks.number(share, "A share of the population", most=1)
        return [users, total - users] if chosen == 0 else [total - users, users]

    return f"classes.{classes[chosen]['name']}.share", populations


def _demands(
    document: Document, station: int | None, chosen: int | None
) -> tuple[str, Callable[[float], Document]]:
    if station is None:
        raise ModelError("It varies service demands, so it needs a stationName.")
    stations = document["stations"]
    entry = stations[station]

    def change(value: float) -> Document:
        demand = [
            old * value if chosen is None else value if r == chosen else old
            for r, old in enumerate(entry["demand"])
        ]
        return document | {
            "stations": [*stations[:station], entry | {"demand": demand}, *stations[station + 1 :]]
        }

    what = "demand_factor" if chosen is None else f"demand.{document['classes'][chosen]['name']}"
    return f"stations.{entry['name']}.{what}", change
