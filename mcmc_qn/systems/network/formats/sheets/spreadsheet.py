"""From a table's rows to the document of a client-server model or a network."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import NumberReader, is_number, readings
from mcmc_qn.files.tables.rows import Row
from mcmc_qn.files.text import Warn
from mcmc_qn.systems.network.formats.sheets import body, header, layout, strays, titles, units
from mcmc_qn.systems.network.formats.sheets.header import Columns
from mcmc_qn.systems.network.mixed.model import both_kinds


def document(rows: Sequence[Row], delimiter: str | None, warn: Warn) -> dict[str, Any]:
    """`delimiter` is None for a workbook."""
    above, head, below = layout.arranged(rows)
    width = len(head.cells) - head.cells.count("")
    limits.require_at_most(width - 3, limits.MOST_STATIONS, "stations", "The table")
    limits.require_at_most((len(below) + 1) * width, limits.MOST_VALUES, "cells", "The table")
    columns = header.read(head, warn)
    lifted = [row for row in above[-2:] if body.belongs_below(row, columns)]
    _mention([row for row in above if row not in lifted], columns, warn)
    if "arrival_rate" in columns.keys and "service_time" in columns.keys:
        columns.stations["server"] = columns.keys.pop("service_time")
    classes, servers, unit_row = body.sorted_out(lifted, below, columns, warn)
    strays.leave_out(columns, classes, warn)
    if not columns.stations and "service_time" not in columns.keys:
        line = head.words[1]
        raise ModelError(
            f"{head.name}: the header needs the {line} 'service_time', or a {line} for each station."
        )

    found = _units_of(columns)
    if unit_row is not None:
        found.take_row(unit_row)
    classes = list(found.take_cells(classes, warn))
    if head.turned:
        _require_units_by_station(classes, columns)
    found.settle(
        ((row.number, k) for row in classes for k in found.titles if not _is_nothing(row.cell(k))), warn
    )
    numeric = [*found.titles, *([columns.keys["users"]] if "users" in columns.keys else [])]
    numbers = NumberReader((row.cell(column) for row in classes for column in numeric), delimiter, warn)
    table = _Table(columns, numbers, found)

    unit = {"time_unit": found.unit} if found.unit else {}
    entries = [table.class_entry(row, name) for name, row in _by_name(classes, columns).items()]
    if not columns.stations:
        return {"model": "client-server", **unit, "classes": entries}
    stations = [table.station_entry(name, classes, servers) for name in columns.stations]
    blanks = [(row, k) for row in classes for k in columns.stations.values() if row.cell(k) == ""]
    if blanks:
        first = blanks[0][0].place(blanks[0][1])
        warn(f"Empty demands were read as 0: {len(blanks):,} in all, the first in {first}.")
    kind = "network" if "arrival_rate" in columns.keys else "closed-network"
    return {"model": kind, **unit, "classes": entries, "stations": stations}


def _mention(above: Sequence[Row], columns: Columns, warn: Warn) -> None:
    if skipped := [row.name for row in above if sum(map(is_number, row.cells)) > 1]:
        warn(f"These hold numbers, but stand before the header, and were ignored: {shown(skipped)}.")

    def units_in(cells: Iterable[object]) -> set[str]:
        words = (
            word for cell in cells for word in re.findall(r"(?<=[(\[])\w+|(?<= in )\w+", str(cell)[:500])
        )
        return set(filter(None, map(units.named, words)))

    # One unit in a title is that of all the times. Over some columns, it may be only theirs.
    everywhere = units_in(cell for row in above for cell in row.cells[:200])
    over_columns = units_in(row.cell(k) for row in above[-1:] for k in list(columns.titles)[1:200])
    if over_columns or len(everywhere) > 1:
        warn(
            f"The units above the header, {shown(sorted(everywhere))}, were ignored. Put them into each "
            "title."
        )


def _require_units_by_station(classes: list[Row], columns: Columns) -> None:
    names = [str(row.cell(columns.keys.get("name"))) for row in classes]
    if len(named := {title.unit: name for name in names if (title := titles.parsed(name)).unit}) > 1:
        raise ModelError(
            f"The classes {shown(list(named.values()))} have different units, which may or may not be those "
            "of their think times too. Put the units into the cells, as in '80 ms', or after each row's "
            "name."
        )


def _is_nothing(cell: object) -> bool:
    return cell in ("", 0) or (
        isinstance(cell, str) and cell[0] == "0" and set(readings(cell).values()) == {0}
    )


def _units_of(columns: Columns) -> units.Units:
    timed = [column for key, column in columns.keys.items() if key not in ("name", "users")]
    found = {column: titles.parsed(columns.titles[column]) for column in [*timed, *columns.stations.values()]}
    return units.Units(
        {column: columns.titles[column] for column in found},
        columns.keys.get("arrival_rate"),
        {column: title.unit for column, title in found.items() if title.unit},
        {column: title.suffix for column, title in found.items() if title.suffix},
    )


def _by_name(classes: list[Row], columns: Columns) -> dict[str, Row]:
    column = columns.keys.get("name")
    named: dict[str, Row] = {}
    for position, row in enumerate(classes, 1):
        name = str(row.cell(column)) or f"c{position}"
        if named.setdefault(name, row) is not row:
            raise ModelError(
                f"{row.place(column or 0)}: the name {shown(name)} is also in {named[name].name}; each class "
                "needs its own."
            )
    return named


@dataclass(frozen=True)
class _Table:
    columns: Columns
    numbers: NumberReader
    units: units.Units

    def _time(self, row: Row, column: int, what: str, **bounds: float) -> float:
        return self.units.converted(
            self.numbers.read(row, column, what, checks.number, **bounds), row, column
        )

    def class_entry(self, row: Row, name: str) -> dict[str, Any]:
        keys = self.columns.keys

        def time(key: str, **bounds: float) -> float:
            return self._time(row, keys[key], f"{key} of class {name[:80]!r}", **bounds)

        def count() -> Any:
            what = f"users of class {name[:80]!r}"
            return self.numbers.read(row, keys["users"], what, checks.count, most=limits.MOST_USERS)

        if row.cell(keys.get("arrival_rate")) != "" or "users" not in keys:
            rate, users = time("arrival_rate", least=0), count() if row.cell(keys.get("users")) != "" else 0
            if rate and users:
                raise ModelError(f"{row.name}: {both_kinds(name)}")
            if not users:
                thinks = time("think_time", least=0) if row.cell(keys.get("think_time")) != "" else 0.0
                return {"name": name, "arrival_rate": rate} | ({"think_time": thinks} if thinks else {})
        entry = {"name": name, "users": count()}
        if self.columns.stations:
            return entry | {"think_time": time("think_time", least=0)}
        return entry | {key: time(key, above=0) for key in ("think_time", "service_time")}

    def station_entry(self, name: str, classes: list[Row], server_row: Row | None) -> dict[str, Any]:
        column, what = self.columns.stations[name], f"the demand at station {name[:80]!r}"
        demand = [
            0.0 if row.cell(column) == "" else self._time(row, column, what, least=0) for row in classes
        ]
        title = titles.parsed(self.columns.titles[column])
        servers = title.servers
        if server_row is not None and (cell := server_row.cell(column)) != "":
            servers = (
                math.inf if checks.letters(str(cell)) in checks.UNLIMITED else titles.servers_in(str(cell))
            )
            if servers is None:
                what = f"servers of station {name[:80]!r} ('delay' for a pure delay)"
                servers = self.numbers.read(server_row, column, what, checks.count, least=1)
            if title.servers not in (None, servers):
                raise ModelError(
                    f"{server_row.place(column)}: the servers are {shown(cell)} here, but {title.servers:g} "
                    f"in {shown(self.columns.titles[column])}; keep one."
                )
        # A suffix that was converted away would now name the wrong unit.
        is_stale = self.units.converts and title.suffix and title.stem not in self.columns.stations
        return {
            "name": title.stem if is_stale else name,
            "servers": 1 if servers is None else servers,
            "demand": demand,
        }
