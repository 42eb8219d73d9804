"""A table's rows and cells."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

#: How many rows with content may stand above the header.
MOST_TITLE_ROWS = 100

#: How many of the expected column names a row holds. It finds the delimiter, and the sheet.
HeaderLikeness: TypeAlias = Callable[[Sequence[Any]], int]


class Row(NamedTuple):
    """A row with content. Its cells are stripped text, "" where empty, or a workbook's own values."""

    number: int
    cells: Sequence[Any]

    def cell(self, column: int | None) -> Any:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def cell_name(row: int, column: int) -> str:
    """Both ways that a user may look for a cell: "row 5, cell C5"."""
    letters = ""
    column += 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"row {row}, cell {letters}{row}"
