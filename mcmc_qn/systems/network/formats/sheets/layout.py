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
            if titles.key_of(cell) in ("users", "arrival_rate") and _holds_numbers(row, column):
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
    def is_names(row: Row) -> bool:
        corner = str(row.cell(labels))
        return checks.letters(corner) in _CORNER_WORDS or titles.key_of(corner) == "name"

    # A station may be called "service" too, so with numbers only the first such row can hold the names.
    first = next(i for i, row in enumerate(rows) if row.cell(labels) != "" and _holds_numbers(row, labels))
    has_own_names = is_names(rows[first]) and not (first and any(rows[first - 1].cells[labels + 1 :]))
    start = first if has_own_names or not first or not any(rows[first - 1].cells[labels + 1 :]) else first - 1
    above, table = rows[:start], [row for row in rows[start:] if not is_comment(row)]
    width, numbers = max(len(row.cells) for row in table), [row.number for row in table]
    limits.require_at_most(width * len(table), limits.MOST_VALUES, "cells", "The table")
    columns = [Row(k, [row.cell(k) for row in table], numbers) for k in range(width)]
    header = columns[labels]
    if start < first or has_own_names:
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


def is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#") and not any(row.cells[1:])
