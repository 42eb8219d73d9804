"""The closed multi-class network: classes of users who think, then visit stations."""

import copy
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks, labels, limits
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.core.model import Load, Model, scaled_users
from mcmc_qn.systems.client_server.model import ClientServer

# Times stay where a product of any three is still a float.
_SMALLEST, _LARGEST = 1e-100, 1e100
_SLOWEST, _FASTEST = 1e-30, 1e30


@dataclass(frozen=True, init=False, eq=False)
class ClosedNetwork(Model):
    """Class r has `users[r]` users. In each cycle one thinks for a mean `think_time[r]`, and needs a mean
    `demand[k][r]` of service at station k. The jobs at a station share it equally.

    With n jobs present, station k works at the speed min(n, `servers[k]`); `math.inf` servers make it a
    pure delay. A load-dependent station has `rates[k]` instead: its speeds with 1, 2, ... jobs, of which
    the last holds for any more. A single number stands for every class, or for every station.
    """

    kind: ClassVar[str] = "closed-network"
    users: Ints
    think_time: Floats
    demand: Floats
    servers: Floats
    rates: tuple[Floats | None, ...]
    names: tuple[str, ...]
    station_names: tuple[str, ...]

    def __init__(
        self,
        users: ArrayLike,
        think_time: ArrayLike,
        demand: ArrayLike,
        *,
        servers: Any = 1,
        rates: Any = None,
        names: Any = None,
        station_names: Any = None,
    ) -> None:
        names = None if names is None else checks.items(names, "class names")
        station_names = None if station_names is None else checks.items(station_names, "station names")
        # Without names, the labels of another argument say which entry is which.
        class_labels = names or labels.text_labels(users) or labels.text_labels(think_time)
        station_labels = station_names or labels.text_labels(servers)
        demand = labels.oriented(demand, "demand", ("station", station_labels), ("class", class_labels))
        demand = labels.aligned_table(
            demand, "demand", ("station", station_labels or ()), ("class", class_labels or ())
        )
        think_time = labels.aligned(think_time, "think_time", "class", class_labels or ())
        rows = checks.items(demand, "demand")
        columns = {"users": users, "think_time": think_time, "the first station's demand": rows[0]}
        lengths = [len(checks.items(column, key)) for key, column in columns.items() if np.iterable(column)]
        classes = lengths[0] if lengths else 1
        limits.require_at_most(classes, limits.MOST_CLASSES, "classes", "The model")
        limits.require_at_most(len(rows), limits.MOST_STATIONS, "stations", "The model")
        limits.require_at_most(
            classes * len(rows), limits.MOST_ENTRIES, "demands (stations times classes)", "The model"
        )
        names = checks.names_for(names, classes, "class")
        stations = checks.names_for(station_names, len(rows), "station")
        if isinstance(servers, str):
            servers = [servers] * len(rows)
        curves = [None] * len(rows) if rates is None else rates
        curves = checks.items(
            labels.aligned(curves, "rates", "station", stations), "rates", length=len(rows), each="station"
        )
        self._freeze(
            names=names,
            station_names=stations,
            users=checks.per_name(users, "users", "class", names, checks.count, most=limits.MOST_USERS),
            think_time=checks.per_name(think_time, "think_time", "class", names, checked_time),
            demand=np.array(
                [times_by_class(row, "demand", name, names) for row, name in zip(rows, stations, strict=True)]
            ),
            servers=checks.per_name(servers, "servers", "station", stations, _servers),
            rates=tuple(map(_rates, curves, stations)),
        )
        limits.require_at_most(self.total_users, limits.MOST_USERS, "users", "The model")
        for name, count, curve in zip(stations, self.servers, self.rates, strict=True):
            if curve is not None and count != 1:
                raise ModelError(f"Station {shown(name)} has both rates and {count:g} servers; give one.")
        for r in np.flatnonzero((self.users > 0) & (self.think_time == 0) & ~self.demand.any(axis=0))[:1]:
            raise ModelError(
                f"Class {shown(names[r])} has users, but its think_time and all its demands are 0, so its "
                "cycle takes no time; at least one of them must be above 0."
            )

    @classmethod
    def from_client_server(cls, model: ClientServer) -> Self:
        """The same system with one station. Its G is the client-server G times prod think_time^users."""
        return cls(
            model.users, model.think_time, [model.service_time], names=model.names, station_names=["server"]
        )

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"users": scaled_users(self.users, scale)}

    def _load(self) -> Load:
        return Load(self.names, self.users, np.zeros(len(self.names)), self.demand)

    def changed(self, **fields: object) -> Self:
        """A copy with other fields, for the methods' own use. They are not checked."""
        other = copy.copy(self)
        other._freeze(**fields)
        return other

    @property
    def total_users(self) -> int:
        return int(self.users.sum())

    @property
    def is_delay(self) -> Bools:
        """By station: whether it is a pure delay."""
        return np.isinf(self.servers)

    @property
    def jobs_to_fill(self) -> Floats:
        """By station: the jobs that leave no server free. A load-dependent station has one for each rate."""
        return np.array(
            [
                servers if curve is None else len(curve)
                for servers, curve in zip(self.servers, self.rates, strict=True)
            ],
            float,
        )

    @property
    def slows_down(self) -> Bools:
        """By station: whether its speed ever falls as more jobs come."""
        visitors = (self.demand > 0) @ self.users
        return np.array(
            [
                curve is not None and bool(np.any(np.diff(curve[:jobs]) < 0))
                for curve, jobs in zip(self.rates, visitors, strict=True)
            ]
        )

    def speeds(self, station: int, jobs: int) -> Floats:
        """The station's speed with 1, 2, ..., `jobs` jobs, cut short where it stops changing."""
        curve = self.rates[station]
        if curve is None:
            return np.arange(1.0, min(self.servers[station], max(jobs, 1)) + 1)
        curve = curve[: max(jobs, 1)]
        changing = np.flatnonzero(curve != curve[-1])
        return curve[: changing[-1] + 2 if changing.size else 1]


def checked_time(value: object, what: str) -> float:
    time = checks.number(value, what, least=0)
    if time and not _SMALLEST <= time <= _LARGEST:
        raise ModelError(f"{what} is {time:g}; it must be 0, or lie between {_SMALLEST:g} and {_LARGEST:g}.")
    return abs(time)  # without the sign of -0.0


def times_by_class(row: Any, key: str, station: str, names: tuple[str, ...]) -> Floats:
    # A table can hold millions of demands, so a row of plain, valid floats is checked all at once.
    if type(row) is list and len(row) == len(names) and _are_times(row):
        return np.array([abs(time) for time in row])
    what = f"{key} at station {shown(station)}"
    if np.iterable(row):
        row = checks.items(labels.aligned(row, what, "class", names), what, length=len(names), each="class")
        if _are_times(row):
            return np.array([abs(time) for time in row])
    demands: Floats = checks.per_name(row, what, "class", names, checked_time)
    return demands


def _are_times(row: list[Any]) -> bool:
    if set(map(type, row)) != {float}:
        return False
    # The sum is NaN if any entry is.
    return sum(row) <= _LARGEST and min(filter(None, row), default=1.0) >= _SMALLEST


def _servers(value: object, what: str) -> float:
    is_delay = isinstance(value, str) and checks.letters(value) == "delay"
    return math.inf if is_delay else float(checks.count_or_unlimited(value, what))


def _rates(curve: object, station: str) -> Floats | None:
    if curve is None:
        return None
    what = f"rates of station {shown(station)}"
    checks.vector(curve, what, above=0)
    return checks.vector(curve, what, least=_SLOWEST, most=_FASTEST)
