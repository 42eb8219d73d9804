"""Which of a table's rows are classes, and which hold the servers, the units, a total or a remark."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import is_number, readings
from mcmc_qn.files.tables.rows import Row
from mcmc_qn.files.text import Warn
from mcmc_qn.systems.network.formats.sheets import layout, titles, units
from mcmc_qn.systems.network.formats.sheets.header import REMARKS, Columns
from mcmc_qn.systems.network.formats.sheets.strays import WORDS_FOR_TOTAL

_DASHES = frozenset(["-", "--", *"\u2010\u2011\u2012\u2013\u2014\u2015\u2212\uff0d"])
_SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(WORDS_FOR_TOTAL, math.fsum),
    **dict.fromkeys(("average", "avg", "mean"), statistics.fmean),
    **dict.fromkeys(("max", "maximum"), max),
    **dict.fromkeys(("min", "minimum"), min),
}
# These may share one queue, or have a queue each.
_MAY_BE_SERVERS = ("instances", "replicas", "threads", "workers", "nodes", "pods", "machines", "hosts", "cpu")


class Body(NamedTuple):
    classes: list[Row]
    servers: Row | None
    units: Row | None


def sorted_out(rows: Sequence[Row], columns: Columns, warn: Warn) -> Body:
    if comments := [row.number for row in rows if layout.is_comment(row) and not row.turned]:
        warn(f"These rows start with '#', and were ignored as comments: {shown(comments)}.")
    rows = [row for row in rows if row.turned or not layout.is_comment(row)]
    _require_headers(rows, columns, warn)
    classes: list[Row] = []
    found: dict[str, Row] = {}
    for row in (_without_dashes(row, columns) for row in rows):
        label = checks.letters(str(row.cell(columns.keys.get("name")))).rstrip(":")
        if role := _role(row, label, columns):
            if found.setdefault(role, row) is not row:
                raise ModelError(f"{row.name}: the {role} are given twice; keep one {row.words[0]}.")
        elif label in _SUMMARIES and classes and _is_summary(row, classes, _SUMMARIES[label], columns):
            what = "total" if label in WORDS_FOR_TOTAL else "summary"
            warn(f"{row.name[0].upper()}{row.name[1:]} is a {what} of the classes, and was ignored.")
        elif not _has_load(row, columns) and (label in REMARKS or label.startswith("#")):
            warn(f"{row.name[0].upper()}{row.name[1:]} holds remarks, and was ignored.")
        else:
            classes.append(row)
    if not classes:
        raise ModelError(f"The table has no classes; it needs a {columns.header.words[0]} for each.")
    if "servers" in found:
        _require_only_servers(found["servers"], columns)
    return Body(classes, found.get("servers"), found.get("units"))


def _require_headers(rows: Sequence[Row], columns: Columns, warn: Warn) -> None:
    # pandas and R write their row labels in a first column with no header.
    if 0 not in columns.titles and any(row.cells[0] != "" for row in rows):
        columns.titles[0] = ""
        if columns.keys.setdefault("name", 0) != 0:
            warn("The first column has no header, and was ignored.")
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell != "" and column not in columns.titles:
                raise ModelError(
                    f"{row.place(column)} holds {shown(cell)}, but its {row.words[1]} has no header. "
                    "Give it one, or empty the cell. Where commas part the cells, quote a decimal comma."
                )


def _without_dashes(row: Row, columns: Columns) -> Row:
    """A dash stands for none: no demand, no think time, no users."""
    if not any(cell in _DASHES for cell in row.cells if type(cell) is str):
        return row
    name, is_class = (
        columns.keys.get("name"),
        any(map(is_number, (units.split(cell)[0] for cell in row.cells))),
    )
    zeros = (
        {*columns.stations.values(), columns.keys.get("think_time")}
        if is_class and _load_cells(row, columns)
        else ()
    )
    cells = [
        (0 if column in zeros else "") if type(cell) is str and cell in _DASHES and column != name else cell
        for column, cell in enumerate(row.cells)
    ]
    return row._replace(cells=cells)


def _load_cells(row: Row, columns: Columns) -> list[Any]:
    cells = (row.cell(columns.keys.get(key)) for key in ("users", "arrival_rate"))
    return [cell for cell in cells if cell != "" and not (type(cell) is str and cell in _DASHES)]


def _values(cell: object) -> list[float]:
    return list(readings(str(units.split(cell)[0])).values())


def _has_load(row: Row, columns: Columns) -> bool:
    return any(_values(cell) != [] and any(_values(cell)) for cell in _load_cells(row, columns))


def _role(row: Row, label: str, columns: Columns) -> str | None:
    """A class may be called "servers" or "units" too, but it has users."""
    if label in ("", "unit", "units") and not any(is_number(units.split(cell)[0]) for cell in row.cells):
        words = (str(cell) for cell in row.cells)
        return (
            "units"
            if label or any(units.named(word) or units.named(word, is_rate=True) for word in words)
            else None
        )
    if not (titles.means_servers(label) or label in _MAY_BE_SERVERS) or _has_load(row, columns):
        return None
    counts = [value for column in columns.stations.values() for value in _values(row.cell(column))[:1]]
    if _load_cells(row, columns) and not (any(counts) and all(value.is_integer() for value in counts)):
        return None  # a class with no users, and with demands that are no counts
    if label in _MAY_BE_SERVERS:
        raise ModelError(
            f"{row.name}: {shown(label)} may be servers that share one queue, or copies with a queue each. "
            f"For the first, name the {row.words[0]} 'servers'. For the second, give each copy its own "
            "station."
        )
    return "servers"


def _is_summary(
    row: Row, classes: list[Row], summary: Callable[[list[float]], float], columns: Columns
) -> bool:
    """A class may be called "total" too, so the row must also agree with the users or rates above it."""
    for key in ("users", "arrival_rate"):
        if own := _values(row.cell(columns.keys.get(key))):
            above = [_values(each.cell(columns.keys[key])) for each in classes]
            # A cell such as 1.200 has two readings.
            truths = [summary([pick(values) for values in above if values] or [0.0]) for pick in (min, max)]
            tolerance = 1e-9 if summary is math.fsum else 0.02
            if not any(math.isclose(value, truth, rel_tol=tolerance) for value in own for truth in truths):
                return False
    return summary is math.fsum or len(classes) > 1


def _require_only_servers(row: Row, columns: Columns) -> None:
    if "service_time" in columns.keys:
        raise ModelError(
            f"{row.name}: a client-server model has one server. For more, head the {row.words[1]} "
            "'service_time' with a station's name instead, which makes the table a closed network."
        )
    column = columns.keys.get("think_time")
    if column is not None and (cell := row.cell(column)) != "" and set(_values(cell)) != {0}:
        raise ModelError(f"{row.place(column)} holds {shown(cell)}; among the servers it must be empty.")
