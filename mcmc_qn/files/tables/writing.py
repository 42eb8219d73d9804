"""Rows as CSV or xlsx, in which a user's text stays text."""

import csv
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcmc_qn.core.errors import printable
from mcmc_qn.core.tidy import as_float
from mcmc_qn.files.output import replacing

# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
_MOST_ROWS = 2**20 - 1  # of a sheet, below its header
_NARROWEST, _WIDEST, _ROWS_TO_SIZE_BY = 12, 60, 200
# XML cannot hold these.
_NO_CHARACTERS = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    # Without a byte-order mark, Excel reads the file in the local code page.
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        csv.writer(file).writerows(
            [_no_formula(cell) if type(cell) is str else cell for cell in row] for row in rows
        )


def _no_formula(cell: str) -> str:
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    """Each sheet's first row is its header. Rows that a sheet cannot hold go on in another."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    for title, (header, *rows) in sheets.items():
        for part, first in enumerate(range(0, len(rows), _MOST_ROWS), 1):
            sheet = book.create_sheet(title if part == 1 else f"{title} {part}")
            sheet.freeze_panes = "A2"
            for number, column in enumerate(itertools.zip_longest(header, *rows[:_ROWS_TO_SIZE_BY]), 1):
                longest = max(len(cell) + 2 if isinstance(cell, str) else 0 for cell in column)
                sheet.column_dimensions[get_column_letter(number)].width = min(
                    max(longest, _NARROWEST), _WIDEST
                )
            titles = [_cell(sheet, cell) for cell in header]
            for cell in titles:
                cell.font = Font(bold=True)
            sheet.append(titles)
            for row in rows[first : first + _MOST_ROWS]:
                sheet.append([_cell(sheet, cell) for cell in row])
    with replacing(path) as scratch:
        book.save(scratch)


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if not isinstance(value, str):
        return value if math.isfinite(as_float(value)) else None
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, printable(value).translate(_NO_CHARACTERS))
    cell.data_type, cell.number_format = "s", "@"
    return cell
