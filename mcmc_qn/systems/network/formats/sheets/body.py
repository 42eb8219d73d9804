"""Which of a table's rows are classes, and which hold the servers, the units, a total or a remark."""

import math
import re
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
from mcmc_qn.systems.network.formats.sheets.strays import WORDS_FOR_TOTAL, words_of

_SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(("average", "avg", "mean"), statistics.fmean),
    **dict.fromkeys(("max", "maximum"), max),
    **dict.fromkeys(("min", "minimum"), min),
}
_MAY_SUMMARISE = re.compile("|".join(["all", *WORDS_FOR_TOTAL, *_SUMMARIES]), re.IGNORECASE)
_MOST_SUMMARIES = 50
# These may share one queue, or have a queue each.
_MAY_BE_SERVERS = ("instances", "replicas", "threads", "workers", "nodes", "pods", "machines", "hosts", "cpu")


class Body(NamedTuple):
    classes: list[Row]
    servers: Row | None
    units: Row | None


def belongs_below(row: Row, columns: Columns) -> bool:
    """Whether a row above the header holds the units or the servers."""
    if row.turned or columns.header.turned:
        return False
    timed = [*columns.stations.values(), *(columns.keys.get(key) for key in ("think_time", "service_time"))]
    cells, label = [str(row.cell(column)) for column in timed if row.cell(column) != ""], _label(row, columns)
    is_units = label in ("", "unit", "units") and all(map(units.named, cells))
    return bool(cells) and (is_units or (titles.means_servers(label) and any(map(is_number, cells))))


def _label(row: Row, columns: Columns) -> str:
    return checks.letters(str(row.cell(columns.keys.get("name")))).rstrip(":")


def _capitalised(row: Row) -> str:
    return row.name[0].upper() + row.name[1:]


def sorted_out(lifted: Sequence[Row], rows: Sequence[Row], columns: Columns, warn: Warn) -> Body:
    """`lifted` are those that belong below the header, though they stand above it."""
    if comments := [row.number for row in rows if layout.is_comment(row) and not row.turned]:
        warn(f"These rows start with '#', and were ignored as comments: {shown(comments)}.")
    rows = [row for row in rows if row.turned or not layout.is_comment(row)]
    _require_headers(rows, columns, warn)
    classes: list[Row] = []
    found: dict[str, Row] = {}
    for row in (_without_dashes(row, columns) for row in [*lifted, *rows]):
        label = _label(row, columns)
        if role := _role(row, label, columns):
            if found.setdefault(role, row) is not row:
                raise ModelError(f"{row.name}: the {role} are given twice; keep one {row.words[0]}.")
        elif not _has_load(row, columns) and (label in REMARKS or label.startswith("#")):
            warn(f"{_capitalised(row)} holds remarks, and was ignored.")
        else:
            classes.append(row)
    classes = _without_summaries(classes, columns, warn)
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
    if not any(cell in layout.DASHES for cell in row.cells if type(cell) is str):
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
        (0 if column in zeros else "")
        if type(cell) is str and cell in layout.DASHES and column != name
        else cell
        for column, cell in enumerate(row.cells)
    ]
    return row._replace(cells=cells)


def _load_cells(row: Row, columns: Columns) -> list[Any]:
    cells = (row.cell(columns.keys.get(key)) for key in ("users", "arrival_rate"))
    return [cell for cell in cells if cell != "" and not (type(cell) is str and cell in layout.DASHES)]


def _values(cell: object) -> list[float]:
    return list(readings(str(units.split(cell)[0])).values())


def _has_load(row: Row, columns: Columns) -> bool:
    return any(any(_values(cell)) for cell in _load_cells(row, columns))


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


def _without_summaries(rows: list[Row], columns: Columns, warn: Warn) -> list[Row]:
    """A class may be called "total" too, so a summary must also agree with the users or rates of the rest."""
    name = columns.keys.get("name")
    suspects = [(row, found) for row in rows if (found := _summary_named(str(row.cell(name))))][
        :_MOST_SUMMARIES
    ]
    unnamed = [row for row in rows if row.cell(name) == ""]
    if unnamed == rows[-1:] and len(rows) > 2:
        suspects.append((unnamed[0], math.fsum))
    numbers = {row.number for row, _ in suspects}
    classes = [row for row in rows if row.number not in numbers]
    for row, summary in suspects if classes else ():
        # A subtotal sums only the classes since the one before it.
        since = max((number for number in numbers if number < row.number), default=-1)
        groups = (classes, [each for each in classes if since < each.number < row.number])
        is_total = summary is math.fsum
        if any(len(group) > (not is_total) and _agrees(row, group, summary, columns) for group in groups):
            warn(
                f"{_capitalised(row)} is a {'total' if is_total else 'summary'} of the classes, and was "
                "ignored."
            )
            rows = [each for each in rows if each is not row]
        elif not WORDS_FOR_TOTAL.isdisjoint(words_of(str(row.cell(name)))):
            warn(f"{_capitalised(row)} is not the sum of the other classes, so it was read as a class.")
    return rows


def _summary_named(name: str) -> Callable[[list[float]], float] | None:
    if not _MAY_SUMMARISE.search(name):  # which spares a long table the rest
        return None
    words = [word for word in words_of(titles.parsed(name).name) if word not in ("grand", "classes", "users")]
    if words in (["all"], ["overall"]) or not WORDS_FOR_TOTAL.isdisjoint(words):
        return math.fsum
    return _SUMMARIES.get(" ".join(words))


def _agrees(row: Row, classes: list[Row], summary: Callable[[list[float]], float], columns: Columns) -> bool:
    for key in ("users", "arrival_rate"):
        if own := _values(row.cell(columns.keys.get(key))):
            above = [_values(each.cell(columns.keys[key])) for each in classes]
            # A cell such as 1.200 has two readings, and a rate or a mean may be rounded.
            truths = [summary([pick(values) for values in above if values] or [0.0]) for pick in (min, max)]
            tolerance = 1e-9 if summary is math.fsum and key == "users" else 0.02
            if not any(math.isclose(value, truth, rel_tol=tolerance) for value in own for truth in truths):
                return False
    return True


def _require_only_servers(row: Row, columns: Columns) -> None:
    if "service_time" in columns.keys:
        raise ModelError(
            f"{row.name}: a client-server model has one server. For more, head the {row.words[1]} "
            "'service_time' with a station's name instead, which makes the table a closed network."
        )
    column = columns.keys.get("think_time")
    if column is not None and (cell := row.cell(column)) != "" and set(_values(cell)) != {0}:
        raise ModelError(f"{row.place(column)} holds {shown(cell)}; among the servers it must be empty.")
