"""A network of open and closed classes, described by demands, by visits or by routing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from mcmc_qn.core import checks, labels, limits
from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.core.model import MOST_SCALE, Load, Model, scaled_users
from mcmc_qn.systems.network.mixed import routing as routes
from mcmc_qn.systems.network.mixed.routing import Route
from mcmc_qn.systems.network.model import ClosedNetwork, checked_time, times_by_class

# A load nearer to a station's last speed than this may be that speed, but for rounding.
_FULL = 1 - 1e-12


@dataclass(frozen=True, init=False, eq=False)
class Network(Model):
    """A closed class has `users` and a `think_time`. An open class has a Poisson `arrival_rate` instead.
    Where both kinds are present, give None for what a class does not have.

    A station has either `demand`, or the `service_time` of one visit. Both are tables by station and class,
    with None for a row that is not given. The visits come from the table `visits`, by default 1, or from a
    class's `start` and `routing`. `start` is a station's name, or chances by station. `routing` is a matrix
    of chances from station to station, or a dict of dicts by name. Each is one for all classes, or a list
    with an entry or None for each. What a row leaves short of 1 ends the cycle, or leaves the network.

    `servers` and `rates` are as in `ClosedNetwork`.
    """

    kind: ClassVar[str] = "network"
    # As given, by class or by station, with None for what was not.
    users: tuple[int | None, ...]
    arrival_rate: tuple[float | None, ...]
    think_time: Floats
    demand: tuple[Floats | None, ...]
    service_time: tuple[Floats | None, ...]
    visits: tuple[Floats | None, ...]
    start: tuple[Floats | None, ...]
    routing: tuple[Route | None, ...]
    servers: Floats
    rates: tuple[Floats | None, ...]
    names: tuple[str, ...]
    station_names: tuple[str, ...]
    #: The stations and the demands, with no users in the open classes.
    closed: ClosedNetwork = field(init=False, repr=False)
    #: By class: the arrival rate, or 0.
    arrivals: Floats = field(init=False, repr=False)
    #: By station and class. Where a station has a demand, that is the time of its one visit.
    visit_times: Floats = field(init=False, repr=False)
    visit_counts: Floats = field(init=False, repr=False)

    def __init__(
        self,
        *,
        users: Any = None,
        arrival_rate: Any = None,
        think_time: Any = 0.0,
        demand: Any = None,
        service_time: Any = None,
        visits: Any = None,
        start: Any = None,
        routing: Any = None,
        servers: Any = 1,
        rates: Any = None,
        names: Any = None,
        station_names: Any = None,
    ) -> None:
        columns = {"users": users, "arrival_rate": arrival_rate, "think_time": think_time}
        tables = {"demand": demand, "service_time": service_time, "visits": visits}
        names, stations, rows = _axes(columns, tables, names, station_names, servers)
        users, arrival_rate, think_time = (_column(column, key, names) for key, column in columns.items())
        is_open = np.array(
            [_is_open(*each) for each in zip(names, users, arrival_rate, think_time, strict=True)]
        )
        positions = {name: k for k, name in enumerate(stations)}
        given = zip(
            _by_class(start, "start", names, 1), _by_class(routing, "routing", names, 2), names, strict=True
        )
        found = tuple(
            None if each[0] is None and each[1] is None else routes.read(*each, positions) for each in given
        )
        times, counts = _times_and_visits(
            rows, stations, names, np.array([route is not None for route in found])
        )
        has_service_time = np.array([row is not None for row in rows["service_time"]])
        for r, route in enumerate(found):
            if route is not None:
                counts[:, r] = routes.visits(routes.one_pass(route, is_open[r], names[r], stations), names[r])
                for k in np.flatnonzero(~has_service_time & (counts[:, r] + times[:, r] > 0))[:1]:
                    raise ModelError(
                        f"Class {shown(names[r])} has a routing, so station {shown(stations[k])} needs the "
                        "service_time of one visit in place of a demand."
                    )
        closed = ClosedNetwork(
            [count or 0 for count in users],
            [time or 0.0 for time in think_time],
            times * counts,
            servers=servers,
            rates=rates,
            names=names,
            station_names=stations,
        )
        arrivals = np.array([0.0 if rate is None else abs(float(rate)) for rate in arrival_rate])
        unrouted = counts * [route is None for route in found]
        self._freeze(
            users=_where(~is_open, closed.users.tolist()),
            arrival_rate=_where(is_open, arrivals.tolist()),
            demand=_where(~has_service_time, times),
            service_time=_where(has_service_time, times),
            visits=_where([row is not None for row in rows["visits"]], unrouted),
            start=tuple(None if route is None else route.start for route in found),
            routing=found,
            **{
                key: getattr(closed, key)
                for key in ("think_time", "servers", "rates", "names", "station_names")
            },
            closed=closed,
            arrivals=arrivals,
            visit_times=times,
            visit_counts=counts,
        )
        self._require_stable()

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {
            "users": _where(~self.is_open, scaled_users(self.closed.users, scale).tolist()),
            "arrival_rate": _where(self.is_open, (self.arrivals * scale).tolist()),
        }

    def _load(self) -> Load:
        load, shares = (
            self.closed._load()._replace(arrival_rate=self.arrivals),
            self.open_load / self.last_speed,
        )
        if shares[k := int(np.argmax(shares))] * MOST_SCALE < 1:
            return load
        return load._replace(heaviest=float(1 / shares[k]), overloaded=self.station_names[k])

    def _require_stable(self) -> None:
        loads = self.open_load / self.last_speed
        if loads[k := int(np.argmax(loads))] < _FULL:
            return
        visitors = np.flatnonzero(self.arrivals * self.closed.demand[k])
        if len(visitors) == 1:
            most = self.arrivals[visitors[0]] / loads[k]
            remedy = f"The arrival rate of class {shown(self.names[visitors[0]])} must be below {most:.6g}."
        else:
            most = self.arrivals[visitors].sum() / loads[k]
            remedy = f"In their present mix, the total arrival rate of its classes must be below {most:.6g}."
        raise ModelError(
            f"Station {shown(self.station_names[k])} is overloaded: the open classes give it a load of "
            f"{loads[k]:.6g}, and its queue grows without end unless that is below 1. {remedy}"
        )

    @property
    def is_open(self) -> Bools:
        return np.array([count is None for count in self.users])

    @property
    def open_load(self) -> Floats:
        """By station: the work that the open classes bring in a unit of time."""
        return self.closed.demand @ self.arrivals

    @property
    def last_speed(self) -> Floats:
        return np.array(
            [
                count if curve is None else curve[-1]
                for count, curve in zip(self.servers, self.rates, strict=True)
            ]
        )

    @property
    def is_active(self) -> Bools:
        """By class: whether it has any jobs."""
        return (self.closed.users > 0) | (self.arrivals > 0)


def _where(is_given: Any, values: Any) -> tuple[Any, ...]:
    return tuple(value if given else None for given, value in zip(is_given, values, strict=True))


def _axes(
    columns: dict[str, Any], tables: dict[str, Any], names: Any, stations: Any, servers: Any
) -> tuple[tuple[str, ...], tuple[str, ...], dict[str, list[Any]]]:
    """The names of the classes and the stations, and each table as a list of rows."""
    names = None if names is None else checks.items(names, "class names")
    stations = None if stations is None else checks.items(stations, "station names")
    by_class = names or next(filter(None, map(labels.text_labels, columns.values())), None)
    by_station = stations or labels.text_labels(servers)
    listed = {}
    for key, table in tables.items():
        if np.iterable(table):
            table = labels.oriented(table, key, ("station", by_station), ("class", by_class))
            by_station = by_station or labels.text_labels(table)
            by_class = by_class or (
                labels.text_labels(table, "columns") if hasattr(table, "columns") else None
            )
            table = labels.aligned_table(table, key, ("station", by_station or ()), ("class", by_class or ()))
            listed[key] = checks.items(table, key)
    if tables["demand"] is None and tables["service_time"] is None:
        raise ModelError("The stations need a demand, or a service_time.")
    sizes = [
        by_station,
        *listed.values(),
        *(checks.items(servers, "servers") for _ in range(_is_list(servers))),
        [0],
    ]
    count = len(next(filter(None, sizes)))
    rows = {
        key: checks.items(listed[key], key, length=count, each="station")
        if key in listed
        else [table] * count
        for key, table in tables.items()
    }
    lists = [checks.items(each, key) for key, each in columns.items() if _is_list(each)]
    lists += [checks.items(table[0], key) for key, table in rows.items() if _is_list(table[0])]
    classes = len(by_class or next(iter(lists), [0]))
    limits.require_at_most(
        classes * count, limits.MOST_ENTRIES, "demands (stations times classes)", "The model"
    )
    return checks.names_for(by_class, classes, "class"), checks.names_for(by_station, count, "station"), rows


def _is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def _column(values: Any, key: str, names: tuple[str, ...]) -> list[Any]:
    """By class, with None for what is not given. NaN is how an array says so."""
    if not np.iterable(values) or isinstance(values, str):
        listed = [values] * len(names)
    else:
        listed = checks.items(
            labels.aligned(values, key, "class", names), key, length=len(names), each="class"
        )
    found = [None if isinstance(value, float) and math.isnan(value) else value for value in listed]
    for name, value in zip(names, found, strict=True):
        if value is not None:
            (checks.count if key == "users" else checked_time)(value, f"{key} of class {name[:80]!r}")
    return found


def _is_open(name: str, users: Any, rate: Any, think_time: Any) -> bool:
    if users and rate:
        raise both_kinds(name)
    if users is None and rate is None:
        raise ModelError(
            f"Class {shown(name)} needs users if it is closed, or an arrival_rate if it is open."
        )
    is_open = bool(rate) or users is None
    if is_open and think_time:
        raise ModelError(
            f"Class {shown(name)} is open, so it has no think_time. For a wait that needs no server, add "
            "a delay station."
        )
    return is_open


def both_kinds(name: str) -> ModelError:
    return ModelError(
        f"Class {shown(name)} has both users and an arrival_rate; give users for a closed class, or an "
        "arrival_rate for an open one."
    )


def _by_class(value: Any, key: str, names: tuple[str, ...], axes: int) -> list[Any]:
    """One class's value is a name, a dict, or an array of numbers with so many `axes`."""
    value = routes.as_array(value)
    if not _is_list(value) or hasattr(value, "iloc"):
        return [value] * len(names)
    if not (isinstance(value, np.ndarray) and value.size):
        value = [routes.as_array(each) for each in checks.items(value, key)]
    inner: Any = value
    for _ in range(axes):
        inner = next(iter(inner), None) if _is_list(inner) and not hasattr(inner, "iloc") else None
    if isinstance(inner, int | float | np.number):
        return [value] * len(names)
    return checks.items(value, key, length=len(names), each="class")


def _times_and_visits(
    rows: dict[str, list[Any]], stations: tuple[str, ...], names: tuple[str, ...], is_routed: Bools
) -> tuple[Floats, Floats]:
    """By station and class: the time of a visit, and the visits of the classes that have no routing."""
    times, counts = np.zeros((2, len(stations), len(names)))
    for k, (name, demand, time, visits) in enumerate(zip(stations, *rows.values(), strict=True)):
        if demand is not None and time is not None:
            raise ModelError(
                f"Station {shown(name)} has both a demand and a service_time; give one. The demand is the "
                "service_time times the visits."
            )
        if demand is None and time is None:
            raise ModelError(f"Station {shown(name)} needs a demand, or a service_time.")
        key, row = ("demand", demand) if time is None else ("service_time", time)
        times[k] = times_by_class(row, key, name, names)
        counts[k] = times[k] > 0 if visits is None else times_by_class(visits, "visits", name, names)
        if visits is None:
            continue
        if time is None:
            raise ModelError(
                f"Station {shown(name)} has visits, so it needs the service_time of one visit in place of "
                "a demand."
            )
        # One number for all means all the classes that have no routing.
        for r in np.flatnonzero(is_routed & (counts[k] > 0) & (np.iterable(visits) or is_routed.all()))[:1]:
            raise ModelError(
                f"Class {shown(names[r])} has both a routing and visits at station {shown(name)}; give one."
            )
    return times, counts
