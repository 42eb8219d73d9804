"""A table's rows and cells."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

#: How many rows with content may stand above the header.
MOST_TITLE_ROWS = 100


class Row(NamedTuple):
    """A row with content. Its cells are stripped text, "" where empty, or a workbook's own values."""

    number: int
    cells: Sequence[Any]
    #: In a table that was turned, this is the file's column `number`, and these are its cells' rows.
    turned: Sequence[int] = ()

    def cell(self, column: int | None) -> Any:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def words(self) -> tuple[str, str]:
        """What the user calls this, and what they call the lines that cross it."""
        return ("column", "row") if self.turned else ("row", "column")

    @property
    def name(self) -> str:
        return f"column {column_letters(self.number)}" if self.turned else f"row {self.number}"

    def place(self, column: int) -> str:
        return cell_name(self.turned[column], self.number) if self.turned else cell_name(self.number, column)


#: How many of the expected names the first rows hold. It finds the delimiter, and the sheet.
Likeness: TypeAlias = Callable[[Sequence[Row]], int]


class Suffixed(float):
    """A workbook's number that its format shows with a word after it, as 80 in "80 ms"."""

    suffix: str


def cell_name(row: int, column: int) -> str:
    """Both ways that a user may look for a cell: "row 5, cell C5"."""
    return f"row {row}, cell {column_letters(column)}{row}"


def column_letters(column: int) -> str:
    letters = ""
    column += 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return letters
