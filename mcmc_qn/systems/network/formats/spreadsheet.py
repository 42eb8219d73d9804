"""From a table's rows to the document of a client-server model or a network."""

import math
from collections.abc import Sequence
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import NumberReader, is_number, readings
from mcmc_qn.files.tables.rows import Row, cell_name
from mcmc_qn.files.text import Warn
from mcmc_qn.systems.network.formats import header
from mcmc_qn.systems.network.formats.header import Columns
from mcmc_qn.systems.network.mixed.model import both_kinds

_WORDS_FOR_TOTAL = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "итого", "合計", "合计", "計")


def document(rows: Sequence[Row], delimiter: str | None, warn: Warn) -> dict[str, Any]:
    """`delimiter` is None for a workbook."""
    start = header.find(rows)
    if start is None:
        first = f"Row {rows[0].number} is {shown(list(rows[0].cells))}." if rows else "It is empty."
        raise ModelError(
            "The table has no header: a row with name, users, think_time, and then service_time or a column "
            f"for each station. {first}"
        )
    width = len(rows[start].cells) - rows[start].cells.count("")
    limits.require_at_most(width - 3, limits.MOST_STATIONS, "stations", "The table")
    limits.require_at_most((len(rows) - start) * width, limits.MOST_VALUES, "cells", "The table")
    columns = header.read(rows[start], warn)
    if skipped := [row.number for row in rows[:start] if sum(map(is_number, row.cells)) > 1]:
        warn(f"These rows hold numbers, but stand above the header and were ignored: {shown(skipped)}.")
    if "arrival_rate" in columns.keys and "service_time" in columns.keys:
        columns.stations["server"] = columns.keys.pop("service_time")
    body = _without_comments(rows[start + 1 :], warn)
    _require_headers(body, columns, warn)
    body, server_row = _apart_from_servers(_without_total(body, columns, warn), columns)
    if not body:
        raise ModelError("The table has no classes; it needs a row for each, below the header.")
    numeric = [column for key, column in columns.keys.items() if key != "name"] + [*columns.stations.values()]
    numbers = NumberReader((row.cell(column) for row in body for column in numeric), delimiter, warn)
    classes = [_class(row, name, columns, numbers) for name, row in _by_name(body, columns).items()]
    if not columns.stations:
        return {"model": "client-server", "classes": classes}
    stations = [
        _station(name, column, body, server_row, numbers) for name, column in columns.stations.items()
    ]
    blanks = [(row.number, c) for row in body for c in columns.stations.values() if row.cell(c) == ""]
    if blanks:
        warn(f"Empty demands were read as 0: {len(blanks):,} in all, the first in {cell_name(*blanks[0])}.")
    kind = "network" if "arrival_rate" in columns.keys else "closed-network"
    return {"model": kind, "classes": classes, "stations": stations}


def _without_comments(rows: Sequence[Row], warn: Warn) -> list[Row]:
    comments = {row.number for row in rows if str(row.cells[0]).startswith("#") and not any(row.cells[1:])}
    if comments:
        warn(f"These rows start with '#', and were ignored as comments: {shown(sorted(comments))}.")
    return [row for row in rows if row.number not in comments]


def _require_headers(body: list[Row], columns: Columns, warn: Warn) -> None:
    # pandas and R write their row labels in a first column with no header.
    if 0 not in columns.titles and any(row.cells[0] != "" for row in body):
        columns.titles[0] = ""
        if columns.keys.setdefault("name", 0) != 0:
            warn("The first column has no header, and was ignored.")
    for row in body:
        for column, cell in enumerate(row.cells):
            if cell != "" and column not in columns.titles:
                raise ModelError(
                    f"{cell_name(row.number, column)} holds {shown(cell)}, but its column has no header. "
                    "Give it one, or empty the cell. Where commas part the cells, quote a decimal comma."
                )


def _label(row: Row, columns: Columns) -> str:
    return checks.letters(str(row.cell(columns.keys.get("name")))).rstrip(":")


def _load_of(row: Row, columns: Columns) -> list[str]:
    """Which of the keys that make it a class the row gives."""
    return [key for key in ("users", "arrival_rate") if row.cell(columns.keys.get(key)) != ""]


def _without_total(body: list[Row], columns: Columns, warn: Warn) -> list[Row]:
    """A class may be called "total" too, so the row must also hold the sum of the users above it."""
    if not any(_label(row, columns) in _WORDS_FOR_TOTAL for row in body):
        return body
    running = 0.0
    for position, row in enumerate(body):
        cell = row.cell(columns.keys.get("users", columns.keys.get("arrival_rate")))
        users = max(readings(str(cell)).values(), default=0.0)
        is_sum = cell != "" and math.isclose(users, running, rel_tol=1e-12)
        if position and (is_sum or not _load_of(row, columns)) and _label(row, columns) in _WORDS_FOR_TOTAL:
            warn(f"Row {row.number} is a total of the rows above it, and was ignored.")
            return body[:position] + body[position + 1 :]
        running += users
    return body


def _apart_from_servers(body: list[Row], columns: Columns) -> tuple[list[Row], Row | None]:
    """A class may be called "servers" too, but it has users."""
    found = [row for row in body if not _load_of(row, columns) and _label(row, columns) == "servers"]
    if not found:
        return body, None
    if not columns.stations:
        raise ModelError(
            f"row {found[0].number}: a client-server model has one server. For more, head the column "
            "'service_time' with a station's name instead, which makes the table a closed network."
        )
    if len(found) > 1:
        raise ModelError(f"row {found[1].number}: the servers are given twice; keep one row.")
    if (column := columns.keys.get("think_time")) is not None and (cell := found[0].cell(column)) != "":
        place = cell_name(found[0].number, column)
        raise ModelError(f"{place} holds {shown(cell)}; in the row of servers it must be empty.")
    return [row for row in body if row is not found[0]], found[0]


def _by_name(body: list[Row], columns: Columns) -> dict[str, Row]:
    column = columns.keys.get("name")
    named: dict[str, Row] = {}
    for position, row in enumerate(body, 1):
        name = str(row.cell(column)) or f"c{position}"
        if named.setdefault(name, row) is not row:
            raise ModelError(
                f"{cell_name(row.number, column or 0)}: the name {shown(name)} is also in row "
                f"{named[name].number}; each class needs its own."
            )
    return named


def _class(row: Row, name: str, columns: Columns, numbers: NumberReader) -> dict[str, Any]:
    def read(key: str, check: Any, **bounds: float) -> Any:
        return numbers.read(row, columns.keys[key], f"{key} of class {name[:80]!r}", check, **bounds)

    if "arrival_rate" in (given := _load_of(row, columns)) or "users" not in columns.keys:
        rate = read("arrival_rate", checks.number, least=0)
        users = read("users", checks.count) if "users" in given else 0
        if rate and users:
            raise ModelError(f"row {row.number}: {both_kinds(name)}")
        if not users:
            has_time = row.cell(columns.keys.get("think_time")) != ""
            time = read("think_time", checks.number, least=0) if has_time else 0.0
            return {"name": name, "arrival_rate": rate} | ({"think_time": time} if time else {})
    entry = {"name": name, "users": read("users", checks.count, most=limits.MOST_USERS)}
    if columns.stations:
        return entry | {"think_time": read("think_time", checks.number, least=0)}
    return entry | {key: read(key, checks.number, above=0) for key in ("think_time", "service_time")}


def _station(
    name: str, column: int, body: list[Row], server_row: Row | None, numbers: NumberReader
) -> dict[str, Any]:
    what = f"the demand at station {name[:80]!r}"
    demand = [
        0.0 if row.cell(column) == "" else numbers.read(row, column, what, checks.number, least=0)
        for row in body
    ]
    servers: float = 1
    if server_row is not None and (cell := server_row.cell(column)) != "":
        what = f"servers of station {name[:80]!r} ('delay' for a pure delay)"
        is_delay = checks.letters(str(cell)) in ("delay", *checks.UNLIMITED)
        servers = math.inf if is_delay else numbers.read(server_row, column, what, checks.count, least=1)
    return {"name": name, "servers": servers, "demand": demand}
