"""Numbers as spreadsheets write them: 0.05 or 0,05; 1,200.5 or 1.200,5 or 1 200,5; full-width digits."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.rows import Row
from mcmc_qn.files.text import TO_ASCII, Warn

# The usual cell, which has one meaning anywhere.
_PLAIN = re.compile(r"\d{1,99}(?:\.(?:\d{1,2}|\d{4,99}))?|0\.\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:(?!0)\d{{1,3}}(?P<group>[ '{other}])\d{{3}}(?:(?P=group)\d{{3}})*+|\d*+)"
        rf"(?:[{mark}]\d*+)?(?:[eE][+-]?\d++)?"
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The number that the text stands for under each decimal mark that it allows."""
    # A leading apostrophe is how a spreadsheet's user marks a cell as text.
    text = text.translate(TO_ASCII).removeprefix("'")
    found = {}
    for mark, pattern in _WRITTEN_WITH.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            found[mark] = float(digits.replace(",", "."))
    return found


def is_number(cell: object) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


class NumberReader:
    """Reads the numbers of one table. Cells such as 0,05 settle the meaning of cells such as 1,200."""

    def __init__(self, cells: Iterable[object], delimiter: str | None, warn: Warn) -> None:
        self._cells = cells
        self._delimiter, self._warn = delimiter, warn
        self._has_warned = False

    @functools.cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the cells that allow only one."""
        allowed = (readings(cell) for cell in self._cells if isinstance(cell, str) and not cell.isdecimal())
        return {mark for marks in allowed if len(marks) == 1 for mark in marks}

    def read(self, row: Row, column: int, what: str, check: Callable[..., Any], **bounds: float) -> Any:
        """The cell's number. The model checks it again, but only here is its place still known."""
        cell = row.cell(column)
        try:
            if cell == "":
                raise ModelError(f"{what} is empty; it must be a number.")
            value = self._meaning(cell, what, row, column) if isinstance(cell, str) else cell
            return check(value, what, **bounds)
        except ModelError as error:
            raise ModelError(f"{row.place(column)}: {error}") from None

    def _meaning(self, text: str, what: str, row: Row, column: int) -> float | str:
        """The number that the text stands for, or the text itself if it is none."""
        if _PLAIN.fullmatch(text):
            return float(text) if "." in text else int(text)
        by_mark = readings(text)
        values = sorted(set(by_mark.values()), key=abs)
        if not values or math.isinf(values[-1]):
            return text
        if len(values) == 1:
            return int(values[0]) if values[0].is_integer() and abs(values[0]) < 1e15 else values[0]
        if len(self._marks) == 1:
            return by_mark[min(self._marks)]
        small, large = values
        # Semicolons between the cells are the sign of a country where 1.200 may well be thousands.
        if small != by_mark["."] or self._delimiter == ";" or self._marks:
            raise ModelError(
                f"{what} is {shown(text)}, which is ambiguous: it may be {large:g} or {small:g}, and the "
                f"other cells do not settle it. Write {large:g}, or {small:.4f}."
            )
        if self._delimiter != "," and not self._has_warned:
            self._has_warned = True
            self._warn(f"{row.place(column)}: {shown(text)} was read as {small:g}, and not as {large:g}.")
        return small
