"""The rows of an xlsx file."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import openpyxl

from mcmc_qn.core import limits
from mcmc_qn.core.errors import InputError, ModelError, printable, shown
from mcmc_qn.files.tables.rows import MOST_TITLE_ROWS, HeaderLikeness, Row
from mcmc_qn.files.text import Warn

_MOST_ROWS = 2**20  # of a sheet, in the format itself
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^<>]{0,200}/>)(?:<v ?/>|<v></v>)?</c>")


@dataclass(frozen=True)
class _Uncalculated:
    """A formula that was saved without its value. It must not pass for an empty cell."""

    formula: str

    def __repr__(self) -> str:
        return f"the formula {printable(self.formula[:20])} with no saved value"


def read(content: bytes, likeness: HeaderLikeness, warn: Warn) -> tuple[list[Row], str]:
    """The rows with content of the sheet that holds the table, and the sheet's name."""
    with _damage_reported():
        has_bare_formulas = _inspect(content)
        sheets = _open(content, values=True).worksheets
        starts = [list(itertools.islice(_rows(sheet), MOST_TITLE_ROWS + 1)) for sheet in sheets]
        scores = [max((likeness(row.cells) for row in start), default=0) for start in starts]
        # Three keys make a table. The first such sheet wins, so that a later one cannot displace it.
        chosen = max(range(len(sheets)), key=lambda i: (min(scores[i], 3), bool(starts[i])))
        name = sheets[chosen].title
        if others := [sheet.title for i, sheet in enumerate(sheets) if starts[i] and i != chosen]:
            warn(f"Only the sheet {shown(name)} was read, and not {shown(others)}.")
        formulas = _open(content, values=False).worksheets[chosen] if has_bare_formulas else None
        return list(_rows(sheets[chosen], formulas)), name


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind of exception out of a damaged file
        raise ModelError(
            f"The file is not an xlsx workbook, or it is damaged ({printable(str(error)[:100])}). "
            "Save it again as xlsx or CSV."
        ) from None


def _inspect(content: bytes) -> bool:
    """Hold the archive to the limits, and say whether a formula in it lacks its value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        limits.require_at_most(
            sum(part.file_size for part in parts), limits.MOST_UNPACKED_BYTES, "unpacked bytes"
        )
        limits.require_at_most(len(parts), limits.MOST_WORKBOOK_PARTS, "sheets and other parts")
        cells = other_tags = 0
        has_bare_formulas = False
        for part in parts:
            with archive.open(part) as packed:
                xml = packed.read(part.file_size)  # no further, whatever the archive really holds
            if not part.filename.endswith((".xml", ".rels")):
                continue
            if b"<!DOCTYPE" in xml:
                raise ModelError("The workbook declares XML entities, which no spreadsheet does.")
            # openpyxl streams the cells and their text, and holds every other element in memory.
            in_cells = sum(map(xml.count, (b"<v", b"<f", b"<t", b"<is>", b"<si>", b"<row")))
            cells += (found := xml.count(b"<c ") + xml.count(b"<c>"))
            other_tags += xml.count(b"<") - xml.count(b"</") - found - in_cells
            limits.require_at_most(max(cells, in_cells // 3), limits.MOST_VALUES, "cells")
            has_bare_formulas |= b"<f" in xml and _FORMULA_WITHOUT_VALUE.search(xml) is not None
        limits.require_at_most(other_tags, limits.MOST_CONTAINERS, "styles and other XML elements")
    return has_bare_formulas


def _open(content: bytes, *, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)


def _rows(sheet: Any, formulas: Any = None) -> Iterator[Row]:
    written = itertools.repeat(()) if formulas is None else _raw_rows(formulas)
    for number, (values, sources) in enumerate(zip(_raw_rows(sheet), written, strict=False), 1):
        if values.count(None) == len(values) and not any(sources):
            continue
        cells = [_cell(value, source) for value, source in itertools.zip_longest(values, sources)]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _raw_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.require_at_most(number, _MOST_ROWS, "rows or more", "The sheet")
        limits.require_at_most(cells, limits.MOST_VALUES, "cells or more, empty ones included", "The sheet")
        yield tuple(values)


def _cell(value: object, source: object) -> object:
    if value is None:
        return "" if source is None else _Uncalculated(str(getattr(source, "text", source)))
    return value.strip() if isinstance(value, str) else value
