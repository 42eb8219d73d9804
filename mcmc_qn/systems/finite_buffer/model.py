"""A network of one class of jobs and exponential times, whose stations have finite room."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcmc_qn.core import checks, labels, limits
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import ModelError, shown, suggestion
from mcmc_qn.core.model import MOST_SCALE, Load, Model
from mcmc_qn.files.section import Section

MOST_CAPACITY = 10**9
# Products of a few times and rates stay far from the ends of floating point.
_RANGE: dict[str, Any] = {"least": 1e-50, "most": 1e50}
#: Chances that sum to within this of 1 leave nothing over.
_ROUNDING = 1e-12
# With arrivals so many times as fast as all the servers together, more of them would only slow the draws.
_SWAMPED = 100


class Route(NamedTuple):
    #: An arrival route's rate, or a station's route's probability.
    weight: float
    to: tuple[str, ...]
    choose: str = "first"
    when_full: str = "lose"


@dataclass(frozen=True, init=False, eq=False)
class FiniteBuffer(Model):
    """Station k has `servers[k]` servers with a mean `service_time[k]`, and room for `capacity[k]` jobs,
    those in service included. A single number stands for every station.

    `arrivals` is a list of routes from outside, and `routes[k]` a list of those after a service at station k.
    A route is a dict with the keys of a model file: `to` is a station's name, or a list of names; `choose` is
    "first" or "shortest"; and `when_full` is "lose" or "wait". An arrival route has a `rate`, and any other a
    `probability`. The jobs that take no route leave.
    """

    kind: ClassVar[str] = "finite-buffer"
    service_time: Floats
    capacity: Ints
    arrivals: tuple[Route, ...]
    servers: Ints
    routes: tuple[tuple[Route, ...], ...]
    station_names: tuple[str, ...]

    def __init__(
        self,
        service_time: Any,
        capacity: Any,
        arrivals: Any,
        *,
        servers: Any = 1,
        routes: Any = None,
        station_names: Any = None,
    ) -> None:
        columns = {
            "station_names": station_names,
            "service_time": service_time,
            "capacity": capacity,
            "servers": servers,
            "routes": routes,
        }
        count = next((len(checks.items(each, key)) for key, each in columns.items() if np.iterable(each)), 1)
        limits.require_at_most(count, limits.MOST_STATIONS, "stations", "The model")
        given = station_names if station_names is not None else labels.text_labels(service_time)
        names = checks.names_for(given, count, "station")
        known = dict.fromkeys(names)
        routes = labels.aligned(routes, "routes", "station", names)
        by_station = (
            [None] * count if routes is None else checks.items(routes, "routes", length=count, each="station")
        )
        self._freeze(
            station_names=names,
            service_time=checks.per_name(service_time, "service_time", "station", names, _positive),
            capacity=checks.per_name(
                capacity, "capacity", "station", names, checks.count, least=1, most=MOST_CAPACITY
            ),
            servers=checks.per_name(servers, "servers", "station", names, checks.count, least=1),
            arrivals=_routes(arrivals, None, known),
            routes=tuple(_routes(each, name, known) for each, name in zip(by_station, names, strict=True)),
        )
        if not self.arrivals:
            raise ModelError("The model has no arrivals; it needs at least one, with a rate.")
        for k in np.flatnonzero(self.servers > self.capacity)[:1]:
            raise ModelError(
                f"Station {shown(names[k])} has {self.servers[k]:,} servers but a capacity of "
                f"{self.capacity[k]:,}. The capacity counts the jobs in service too, so it must be at least "
                "the servers."
            )
        self._require_a_way_out()

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"arrivals": [route._replace(weight=route.weight * scale) for route in self.arrivals]}

    def _load(self) -> Load:
        swamping = _SWAMPED * float((self.servers / self.service_time).sum()) / self.arrival_rate
        heaviest = min(max(swamping, 1.0), MOST_SCALE)
        return Load((), np.zeros(1, np.int64), np.array([self.arrival_rate]), heaviest=heaviest)

    @property
    def arrival_rate(self) -> float:
        return math.fsum(route.weight for route in self.arrivals)

    @property
    def positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.station_names)}

    @property
    def exits(self) -> Floats:
        """By station: the chance to leave after a service."""
        left = np.array([1 - math.fsum(route.weight for route in routes) for routes in self.routes])
        return np.where(left > _ROUNDING, left, 0.0)

    @property
    def is_visited(self) -> Bools:
        """By station: whether a job can ever be there."""
        position, found = self.positions, np.zeros(len(self.routes), bool)
        waiting = [name for route in self.arrivals for name in route.to]
        while waiting:
            if not found[k := position[name := waiting.pop()]]:
                found[k] = True
                for route in self.routes[k]:
                    # A job always finds room where it has just been, so a list in order ends there.
                    ends_there = route.weight and route.choose == "first" and name in route.to
                    waiting += route.to[: route.to.index(name) if ends_there else None if route.weight else 0]
        return found

    def _require_a_way_out(self) -> None:
        """If a lone job can leave from every station, any state can drain, and so the extreme paths can
        meet."""
        routes = {
            name: [route for route in each if route.weight]
            for name, each in zip(self.station_names, self.routes, strict=True)
        }
        free = [name for name, chance in zip(routes, self.exits, strict=True) if chance]
        if not (
            stuck := _cannot_reach(
                free, {name: [route.to[0] for route in each] for name, each in routes.items()}
            )
        ):
            return
        losing = [name for name, each in routes.items() if any(route.when_full == "lose" for route in each)]
        locked = _cannot_reach(
            [*free, *losing],
            {name: [to for route in each for to in route.to] for name, each in routes.items()},
        )
        path = {(name := (locked or stuck)[0]): 0}
        while (name := routes[name][0].to[0]) not in path:
            path[name] = len(path)
        cycle = " -> ".join(map(shown, [*list(path)[path[name] :][:20], name]))
        if locked:
            raise ModelError(
                "These stations wait for each other, so once they are full they are locked for good: "
                f"{cycle}. Let some jobs leave one of them."
            )
        raise ModelError(
            f"A job that is alone in the network goes round {cycle} for ever. Let some jobs leave one of "
            "these stations."
        )


def _cannot_reach(goals: list[str], onward: Mapping[str, list[str]]) -> list[str]:
    back: dict[str, list[str]] = {name: [] for name in onward}
    for name, targets in onward.items():
        for target in targets:
            back[target].append(name)
    waiting = list(goals)
    while waiting:
        waiting += back.pop(waiting.pop(), ())
    return list(back)


def _positive(value: object, what: str) -> float:
    return checks.number(checks.number(value, what, above=0), what, **_RANGE)


def _routes(given: Any, station: str | None, known: Mapping[str, None]) -> tuple[Route, ...]:
    """From outside if there is no `station`. One route may stand for a list of one."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return ()
    whose = "arrivals" if station is None else f"routes of station {station[:80]!r}"
    listed = [given] if isinstance(given, Mapping | Route) else checks.items(given, whose)
    where = "arrival {}" if station is None else "route {} of station "
    routes = tuple(
        _route(
            each,
            where.format(position) + ("" if station is None else repr(station[:80])),
            station is None,
            known,
        )
        for position, each in enumerate(listed, 1)
    )
    if station is not None and (total := math.fsum(route.weight for route in routes)) > 1 + _ROUNDING:
        raise ModelError(
            f"The probabilities of the {whose} sum to {total:.10g}; they may sum to at most 1. A route with "
            "no probability has 1."
        )
    return routes


def _route(given: Any, where: str, is_arrival: bool, known: Mapping[str, None]) -> Route:
    key = "rate" if is_arrival else "probability"
    keys = (key, *Route._fields[1:])
    entry = Section(dict(zip(keys, given, strict=True)) if isinstance(given, Route) else given, where, keys)
    if is_arrival:
        weight = _positive(entry[key], f"rate of {where}")
    else:
        weight = abs(checks.number(entry.get(key, 1.0), f"probability of {where}", least=0, most=1))
    to = entry.get("to", list(known)) if is_arrival and len(known) == 1 else entry["to"]
    names = [to] if isinstance(to, str | int) else checks.items(to, f"`to` of {where}")
    for name in names:
        if not isinstance(name, str | int) or (name if isinstance(name, str) else shown(name)) not in known:
            raise ModelError(
                f"`to` of {where} names {shown(name)}, which is not a station. {suggestion(name, known)}"
            )
    if len(set(map(str, names))) < len(names):
        raise ModelError(f"`to` of {where} names a station twice: {shown(names)}.")
    choose = checks.choice(entry.get("choose", "first"), f"choose of {where}", ("first", "shortest"))
    when_full = checks.choice(entry.get("when_full", "lose"), f"when_full of {where}", ("lose", "wait"))
    if is_arrival and when_full == "wait":
        raise ModelError(
            f"when_full of {where} is 'wait', but a job from outside has nowhere to wait. Add a station "
            "for it."
        )
    return Route(weight, tuple(map(str, names)), choose, when_full)
