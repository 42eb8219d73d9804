"""From a table's rows to the document of a client-server model or a closed network."""

import math
from collections.abc import Sequence
from typing import Any

from mcmc_qn import limits
from mcmc_qn.errors import ModelError, shown
from mcmc_qn.files.tables import header, numbers
from mcmc_qn.files.tables.header import Columns, Row, cell_name
from mcmc_qn.files.text import Warn
from mcmc_qn.models import checks


def document(rows: Sequence[Row], delimiter: str | None, warn: Warn) -> dict[str, Any]:
    """`delimiter` is None for a workbook."""
    start = header.find(rows)
    if start is None:
        first = f"Row {rows[0].number} is {shown(list(rows[0].cells))}." if rows else "It is empty."
        raise ModelError(
            "The table has no header: a row with name, users, think_time, and then service_time or a column "
            f"for each station. {first}"
        )
    limits.require_at_most(len(rows[start].cells), limits.MOST_STATIONS + 100, "columns", "The table")
    columns = header.read(rows[start], warn)
    body = _body(rows[start + 1 :], columns, warn)
    limits.require_at_most(len(body) * len(columns.titles), limits.MOST_VALUES, "cells", "The table")
    if skipped := [row.number for row in rows[:start] if sum(map(_is_number, row.cells)) > 1]:
        warn(
            f"Rows above the header (row {rows[start].number}) hold numbers, and were ignored: {shown(skipped)}."
        )
    return _Table(body, columns, delimiter, warn).document()


def _is_number(cell: object) -> bool:
    return bool(numbers.readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def _body(rows: Sequence[Row], columns: Columns, warn: Warn) -> list[Row]:
    """The rows below the header, without comments. Any cell that is left must stand under a header."""
    comments = {row.number for row in rows if str(row.cells[0]).startswith("#") and not any(row.cells[1:])}
    if comments:
        warn(f"Rows that start with '#' were ignored as comments: {shown(sorted(comments))}.")
    body = [row for row in rows if row.number not in comments]
    # pandas and R write their row labels in a first column with no header.
    if 0 not in columns.titles and any(row.cells[0] != "" for row in body):
        columns.titles[0] = ""
        if columns.keys.setdefault("name", 0) != 0:
            warn("The first column has no header, and was ignored.")
    for row in body:
        for column, cell in enumerate(row.cells):
            if cell != "" and column not in columns.titles:
                raise ModelError(
                    f"{cell_name(row.number, column)} holds {shown(cell)}, but its column has no header. Give "
                    "it one or empty the cell. In a file with commas between cells, quote a value that has a comma."
                )
    return body


def _cell(row: Row, column: int | None) -> Any:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


class _Table:
    """Reads the cells. Each is checked here, where its place is still known, and again by the model."""

    def __init__(self, body: list[Row], columns: Columns, delimiter: str | None, warn: Warn) -> None:
        self.body, self.keys, self.stations = body, columns.keys, columns.stations
        self.delimiter, self.warn = delimiter, warn
        numeric = [column for key, column in self.keys.items() if key != "name"] + [*self.stations.values()]
        self.mark = numbers.decimal_mark(_cell(row, column) for row in body for column in numeric)
        self.assumed_points: list[str] = []
        self.blanks: list[tuple[int, int]] = []

    def document(self) -> dict[str, Any]:
        server_rows = [row for row in self.body if self._gives_servers(row)]
        rows = [row for row in self.body if not self._gives_servers(row)]
        if not rows:
            raise ModelError("The table has no classes; it needs a row for each, below the header.")
        if server_rows and not self.stations:
            raise ModelError(
                f"row {server_rows[0].number}: a client-server model has one server. For more, head the column "
                "'service_time' with a station's name instead, which makes the table a closed network."
            )
        if len(server_rows) > 1:
            raise ModelError(f"row {server_rows[1].number}: the servers are given twice; keep one row.")
        classes = list(map(self._class, rows, self._names(rows)))
        found = {"model": "closed-network" if self.stations else "client-server", "classes": classes}
        if self.stations:
            found["stations"] = [self._station(name, rows, server_rows) for name in self.stations]
        if self.assumed_points:
            self.warn(f"{self.assumed_points[0]}; its point was read as a decimal point, not as thousands.")
        if self.blanks:
            self.warn(
                f"Empty demands were read as 0: {len(self.blanks)}, from {cell_name(*min(self.blanks))}."
            )
        return found

    def _gives_servers(self, row: Row) -> bool:
        """A class may be called "servers" too, but it has users."""
        name = _cell(row, self.keys.get("name"))
        return _cell(row, self.keys["users"]) == "" and checks.letters(str(name)) == "servers"

    def _names(self, rows: list[Row]) -> list[str]:
        column = self.keys.get("name")
        first_rows: dict[str, int] = {}
        for position, row in enumerate(rows, 1):
            cell = _cell(row, column)
            name = f"c{position}" if cell == "" else str(cell).removesuffix(" 00:00:00")
            if first_rows.setdefault(name, row.number) != row.number:
                raise ModelError(
                    f"{cell_name(row.number, column or 0)}: the name {shown(name)} is also in row "
                    f"{first_rows[name]}; each class needs its own."
                )
        return list(first_rows)

    def _class(self, row: Row, name: str) -> dict[str, Any]:
        entry: dict[str, Any] = {"name": name}
        for key in header.KEYS[1 : 3 if self.stations else 4]:
            what = f"{key} of class {name[:80]!r}"
            if key == "users":
                check, bounds = checks.count, {"most": limits.MOST_USERS}
            else:
                check, bounds = checks.number, {"least" if self.stations else "above": 0}
            entry[key] = self._number(row, self.keys[key], what, check, bounds)
        return entry

    def _station(self, name: str, rows: list[Row], server_rows: list[Row]) -> dict[str, Any]:
        column = self.stations[name]
        what = f"the demand at station {shown(name)}"
        demand = [0.0] * len(rows)
        for r, row in enumerate(rows):
            if _cell(row, column) == "":
                self.blanks.append((row.number, column))
            else:
                demand[r] = self._number(row, column, what, checks.number, {"least": 0})
        servers = self._servers(server_rows[0], column, name) if server_rows else 1
        return {"name": name, "servers": servers, "demand": demand}

    def _servers(self, row: Row, column: int, station: str) -> Any:
        if _cell(row, self.keys["think_time"]) != "":
            raise ModelError(
                f"{cell_name(row.number, self.keys['think_time'])} must be empty in the row of servers."
            )
        cell = _cell(row, column)
        if cell == "":
            return 1
        if isinstance(cell, str) and checks.letters(cell) in ("delay", "inf", "infinite", "unlimited", "∞"):
            return math.inf
        what = f"servers of station {shown(station)} ('delay' for a pure delay)"
        return self._number(row, column, what, checks.count, {"least": 1})

    def _number(self, row: Row, column: int, what: str, check: Any, bounds: dict[str, Any]) -> Any:
        cell = _cell(row, column)
        try:
            if cell == "":
                raise ModelError(f"{what} is empty; it must be a number.")
            return check(
                self._meaning(cell, row, column, what) if isinstance(cell, str) else cell, what, **bounds
            )
        except ModelError as error:
            raise ModelError(f"{cell_name(row.number, column)}: {error}") from None

    def _meaning(self, text: str, row: Row, column: int, what: str) -> float | str:
        """The number that the text stands for, or the text itself if it is none."""
        readings = numbers.readings(text)
        values = set(readings.values())
        if len(values) < 2:
            value = values.pop() if values else math.inf
            return (
                text
                if math.isinf(value)
                else int(value)
                if value.is_integer() and abs(value) < 1e15
                else value
            )
        if self.mark is not None:
            return readings[self.mark]
        # Semicolons between cells are the sign of a country where "1.200" may well be thousands.
        if "." in text and self.delimiter != ";":
            if self.delimiter != "," and not self.assumed_points:
                self.assumed_points.append(f"{cell_name(row.number, column)} holds {shown(text)}")
            return readings["."]
        small, large = sorted(values, key=abs)
        raise ModelError(
            f"{what} is {shown(text)}, which is ambiguous: it may be {large:g} or {small:g}, and no other cell "
            f"settles which mark is the decimal one. Write {large:g}, or {small:.4f}."
        )
