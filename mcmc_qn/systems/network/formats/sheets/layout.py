"""Finding a table's header, and turning a table that has a row for each station."""

from collections.abc import Sequence
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import is_number
from mcmc_qn.files.tables.rows import MOST_TITLE_ROWS, Row
from mcmc_qn.systems.network.formats.sheets import titles, units

_CORNER_WORDS = (
    "",
    "station",
    "stations",
    "service",
    "services",
    "resource",
    "device",
    "node",
    "component",
    "tier",
)
DASHES = frozenset(["-", "--", *"\u2010\u2011\u2012\u2013\u2014\u2015\u2212\uff0d"])
# The labels of a turned table stand in one of its first columns.
_LABEL_COLUMNS = 10


def _keys_among(cells: Sequence[Any]) -> set[str | None]:
    return set(map(titles.key_of, [*cells[:200], *cells[200:][-200:]])) - {None}


def _holds_numbers(row: Row, after: int) -> bool:
    return any(is_number(units.split(cell)[0]) for cell in row.cells[after + 1 :][:200])


def _label_column(rows: Sequence[Row]) -> int | None:
    """The column with the keys, if they run down the table and not across."""
    if any(len(_keys_among(row.cells)) > 1 for row in rows[: MOST_TITLE_ROWS + 1]):
        return None
    for row in [*rows[: MOST_TITLE_ROWS + 1], *rows[MOST_TITLE_ROWS + 1 :][-10:]]:
        for column, cell in enumerate(row.cells[:_LABEL_COLUMNS]):
            if titles.key_of(cell) in ("users", "think_time", "arrival_rate") and _holds_numbers(row, column):
                return column
    return None


def likeness(rows: Sequence[Row]) -> int:
    """How much these rows look like the start of a table: the number of keys in its header."""
    if (column := _label_column(rows)) is not None:
        return len(_keys_among([row.cell(column) for row in rows]) | {"name"})
    return max((len(_keys_among(row.cells)) for row in rows), default=0)


def arranged(rows: Sequence[Row]) -> tuple[Sequence[Row], Row, Sequence[Row]]:
    """The rows above the header, the header, and a row for each class and whatever else stands below it."""
    if (column := _label_column(rows)) is not None:
        return _turned(rows, column)
    # A title may hold a key or two as well, so the fullest row wins.
    scores = [len(_keys_among(row.cells)) for row in rows[: MOST_TITLE_ROWS + 1]]
    if not any(scores):
        first = f"Row {rows[0].number} is {shown(list(rows[0].cells))}." if rows else "It is empty."
        raise ModelError(
            "The table has no header: a row with name, users, think_time, and then service_time or a column "
            "for each station. With a row for each station, it needs the rows users and think_time instead. "
            + first
        )
    start = scores.index(max(scores))
    return rows[:start], rows[start], rows[start + 1 :]


def _turned(rows: Sequence[Row], labels: int) -> tuple[Sequence[Row], Row, Sequence[Row]]:
    start, has_names = _first_of_turned(rows, labels)
    above, table = rows[:start], [row for row in rows[start:] if not is_comment(row)]
    width, numbers = max(len(row.cells) for row in table), [row.number for row in table]
    limits.require_at_most(width * len(table), limits.MOST_VALUES, "cells", "The table")
    columns = [Row(k, [row.cell(k) for row in table], numbers) for k in range(width)]
    header = columns[labels]
    if has_names:
        header = header._replace(cells=["name", *header.cells[1:]])
    left, right = (
        [each for each in side if each.cells.count("") < len(table)]
        for side in (columns[:labels], columns[labels + 1 :])
    )
    # The servers and the units may stand left of the labels, and nothing else there is a class.
    kept = [
        each
        for each in left
        if titles.means_servers(word := str(each.cells[0])) or checks.letters(word) in ("unit", "units")
    ]
    return [*above, *(each for each in left if each not in kept)], header, [*kept, *right]


def _first_of_turned(rows: Sequence[Row], labels: int) -> tuple[int, bool]:
    """Where a turned table begins, and whether with the names of its classes."""

    def is_data(row: Row) -> bool:
        cells = row.cells[labels + 1 :][:200]
        has_values = _holds_numbers(row, labels) or (
            any(cells) and DASHES.issuperset(map(str, filter(None, cells)))
        )
        return row.cell(labels) != "" and has_values

    def is_corner(row: Row) -> bool:
        corner = str(row.cell(labels))
        return checks.letters(corner) in _CORNER_WORDS or titles.key_of(corner) == "name"

    first = next(i for i, row in enumerate(rows) if is_data(row))
    tops = [i for i in range(first + 1) if any(rows[i].cells[labels + 1 :])]
    for i in (i for i in tops if is_corner(rows[i])):
        return i, True
    if len(tops) > 1:
        return tops[-2], True
    if titles.key_of(rows[first].cell(labels)) is None:
        raise ModelError(
            f"{rows[first].place(labels)}: the row {shown(rows[first].cell(labels))} may hold the names of "
            "the classes, or a station's demands. Begin the table with a row of names that is headed "
            "'station'."
        )
    return first, False


def is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#") and not any(row.cells[1:])
