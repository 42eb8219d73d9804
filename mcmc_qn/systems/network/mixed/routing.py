"""One class's routing: read from names or a matrix, checked, and solved for its visits."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core import checks, labels
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import ModelError, shown, suggestion

#: A row this near to 1 is 1.
_ROUNDING = 1e-12
# Past this many stations, importing a sparse solver is quicker than a dense one.
_MOST_DENSE = 500
# The visits lose a digit for each factor of ten in their sum. Far down a long route they underflow.
_MOST_VISITS, _FEWEST_VISITS = 1e9, 1e-60


class Route(NamedTuple):
    #: By station, the chance to be the first.
    start: Floats
    #: The moves from station to station that have a chance.
    sources: Ints
    targets: Ints
    chances: Floats

    @property
    def exits(self) -> Floats:
        """By station, what its row leaves short of 1."""
        left = 1 - np.bincount(self.sources, self.chances, len(self.start))
        return np.where(left > _ROUNDING, left, 0.0)


def read(start: Any, routing: Any, name: str, stations: Mapping[str, int]) -> Route:
    """`stations` gives each name's position."""
    if start is None:
        raise ModelError(f"Class {shown(name)} has a routing but no start; name its first station.")
    what, first = f"start of class {shown(name)}", np.zeros(len(stations))
    places, chances = _row(
        start if np.iterable(start) and not isinstance(start, str) else {start: 1}, what, stations
    )
    first[places] = checks.probabilities(chances or [0], what)
    what = f"routing of class {shown(name)}"
    if isinstance(routing, Route) and len(routing.start) == len(
        stations
    ):  # from a model that is being copied
        return routing._replace(start=first)
    if routing is None or isinstance(routing, Mapping):
        rows = {_position(key, what, stations): row for key, row in (routing or {}).items()}
    else:
        axis = ("station", list(stations))
        matrix = labels.aligned_table(routing, what, axis, axis)
        rows = dict(enumerate(checks.items(matrix, what, length=len(stations), each="station")))
    moves: list[tuple[int, int, float]] = []
    names = list(stations)
    for source in sorted(rows):
        row = f"{what} from station {names[source][:80]!r}"
        places, chances = _row(rows[source], row, stations)
        if (total := math.fsum(chances)) > 1 + _ROUNDING:
            raise ModelError(f"The {row} sums to {total:.10g}; a row may sum to at most 1.")
        if len(chances) > 1 and _ROUNDING < 1 - total < checks.ROUNDING_PER_TERM * min(len(chances), 10):
            logging.getLogger("mcmc_qn").warning(
                f"The {row} sums to {total:.10g}, so the rest ends the cycle or leaves. If that is only "
                "rounding, give more digits."
            )
        moves += sorted(zip([source] * len(places), places, chances, strict=True))
    table = np.array(moves).reshape(-1, 3)
    return Route(first, table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2].copy())


def as_array(given: Any) -> Any:
    """A matrix of any kind as a plain array of doubles. Anything else is left as it is."""
    if hasattr(given, "toarray") or isinstance(given, np.matrix):
        given = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    if isinstance(given, np.ndarray) and given.ndim and given.dtype.kind == "f" and given.itemsize < 8:
        # In single precision a full row misses 1 by a little, which would pass for a way out.
        sums = given.sum(axis=-1, dtype=float, keepdims=True)
        return given / np.where(np.abs(sums - 1) < 2 * np.finfo(given.dtype).eps, sums, 1.0)
    return given


def _position(name: object, what: str, stations: Mapping[str, int]) -> int:
    if str(name) not in stations:
        raise ModelError(
            f"The {what} names {shown(name)}, which is not a station. {suggestion(name, stations)}"
        )
    return stations[str(name)]


def _row(row: Any, what: str, stations: Mapping[str, int]) -> tuple[list[int], list[float]]:
    """The places that have a chance, from a table by name or a list with an entry for each station."""
    if isinstance(row, Mapping):
        pairs = [(_position(key, what, stations), chance) for key, chance in row.items()]
    elif np.iterable(row) and not isinstance(row, str):
        row = labels.aligned(row, what, "station", list(stations))
        listed = checks.items(row, what, length=len(stations), each="station")
        pairs = [
            (place, chance)
            for place, chance in enumerate(listed)
            if not (type(chance) is float and chance == 0)
        ]
    else:
        raise ModelError(
            f"The {what} is {shown(row)}; it must be a table of chances by station, such as {{ disk = 1 }}."
        )
    checked = [(place, checks.number(chance, f"A chance in the {what}", least=0)) for place, chance in pairs]
    return [place for place, chance in checked if chance], [chance for _, chance in checked if chance]


def _reached(seeds: Bools, sources: Ints, targets: Ints) -> Bools:
    onward: dict[int, list[int]] = {}
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        onward.setdefault(source, []).append(target)
    found, waiting = seeds.tolist(), np.flatnonzero(seeds).tolist()
    while waiting:
        for target in onward.get(waiting.pop(), ()):
            if not found[target]:
                found[target] = True
                waiting.append(target)
    return np.array(found)


def one_pass(route: Route, is_open: bool, name: str, stations: Sequence[str]) -> Route:
    """The moves of one cycle, or of one stay in the network. Every job comes to an end by them."""
    reached = _reached(route.start > 0, route.sources, route.targets)
    kept, ends = reached[route.sources], route.exits > 0
    returns = not is_open and not (ends & reached).any()
    if returns:
        if np.count_nonzero(route.start) > 1:
            raise ModelError(
                f"No row of the routing of class {shown(name)} falls short of 1, so its cycle ends on the "
                "return to its start, which must then be one station."
            )
        back = route.start[route.targets] > 0
        kept, ends = kept & ~back, np.bincount(route.sources[back], minlength=len(stations)) > 0
    route = Route(route.start, route.sources[kept], route.targets[kept], route.chances[kept])
    for k in np.flatnonzero(reached & ~_reached(ends, route.targets, route.sources))[:1]:
        if is_open:
            raise ModelError(
                f"The open class {shown(name)} can never leave the network once it is at station "
                f"{shown(stations[k])}. Some row of its routing from there on must sum to less than 1."
            )
        goal = "return to its start" if returns else "end its cycle"
        raise ModelError(
            f"Class {shown(name)} can get trapped: from station {shown(stations[k])} it can never {goal}."
        )
    return route


def visits(route: Route, name: str) -> Floats:
    """The traffic equations, v = start + v P, for a route from `one_pass`."""
    used = np.union1d(np.flatnonzero(route.start), route.targets)
    sources, targets = np.searchsorted(used, route.sources), np.searchsorted(used, route.targets)
    found = np.zeros(len(route.start))
    try:
        if len(used) <= _MOST_DENSE:
            matrix = np.eye(len(used))
            matrix[targets, sources] -= route.chances
            found[used] = np.linalg.solve(matrix, route.start[used])
        else:
            from scipy import sparse
            from scipy.sparse.linalg import splu

            moves = sparse.csc_matrix((route.chances, (targets, sources)), shape=(len(used), len(used)))
            found[used] = splu(sparse.identity(len(used), format="csc") - moves).solve(route.start[used])
    except (np.linalg.LinAlgError, RuntimeError):  # singular to rounding
        found[:] = math.inf
    if not (found.min() > -_ROUNDING and found.sum() < _MOST_VISITS):
        raise ModelError(
            f"By its routing, class {shown(name)} makes over {_MOST_VISITS:,.0f} visits before it comes to "
            "an end, so they would be lost in rounding. Check that its rows sum to what you meant."
        )
    return np.where(found > _FEWEST_VISITS, found, 0.0)
