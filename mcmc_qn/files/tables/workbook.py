"""The rows of an xlsx file."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import openpyxl

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError, ModelError, printable, shown
from mcmc_qn.files.tables.rows import MOST_TITLE_ROWS, Likeness, Row, Suffixed, column_letters
from mcmc_qn.files.text import Warn

_MOST_ROWS = 2**20  # of a sheet, in the format itself
_FORMULA_END = rb"(?:</f>|<f [^<>]{0,200}/>)"
_FORMULA_WITHOUT_VALUE = re.compile(_FORMULA_END + rb"(?:<v ?/>|<v></v>)?</c>")
_FORMULA_AT_ZERO = re.compile(_FORMULA_END + rb"<v>0</v>")
_FORMULA_WITH_VALUE = re.compile(_FORMULA_END + rb"<v>(?!0?</v>)")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_HIDDEN = re.compile(rb'<(row|col) (?=[^<>]{0,400}?hidden="(?:1|true)")([^<>]{0,400})')
_SPAN = re.compile(rb'\b(?:r|min|max)="(\d{1,8})"')
# The end of a number format such as 0.0 "ms" or 0\ \m\s.
_WORD_IN_FORMAT = re.compile(r'(?:[0#?]|General)((?:"[^"]*"|\\.|[ /%])+)$')
_MAY_HAVE_WORDS = re.compile(rb'formatCode="[^"]{0,200}(?:&quot;|\\|%)|<xf numFmtId="(?:9|10)"')


class _Findings(NamedTuple):
    """What the XML shows, and openpyxl does not when it reads only values."""

    is_uncalculated: bool
    has_words_in_formats: bool
    #: By the name of each part of the archive: whether a formula has no value, has 0, or has another.
    formulas: dict[str, tuple[bool, bool, bool]]
    #: By part: the first and the last of each run of hidden rows, and of hidden columns.
    hidden: dict[str, list[tuple[bytes, list[int]]]]


@dataclass(frozen=True)
class _Uncalculated:
    """A formula that was saved without its value. It must not pass for an empty cell."""

    formula: str

    def __repr__(self) -> str:
        return f"the formula {printable(self.formula[:20])} with no saved value (recalculate, and save)"


def read(content: bytes, wanted: str | None, likeness: Likeness, warn: Warn) -> tuple[list[Row], str]:
    """The rows with content of the sheet that holds the table, and the sheet's name."""
    with _damage_reported():
        findings, sheets = _inspect(content), _open(content, values=True).worksheets
        chosen = _table_sheet(sheets, likeness, warn) if wanted is None else _named_sheet(sheets, wanted)
        sheet = sheets[chosen]
        has_bare, has_zero, has_value = findings.formulas.get(sheet._worksheet_path, (False,) * 3)
        # Programs that cannot calculate save 0 for every formula, and ask the next reader to calculate.
        zero_is_bare = has_zero and findings.is_uncalculated and not has_value
        if has_zero and not zero_is_bare and (findings.is_uncalculated or not has_value):
            warn(
                "Some formulas have the saved value 0. If that is wrong, recalculate the workbook and save "
                "it."
            )
        formulas = _open(content, values=False).worksheets[chosen] if has_bare or zero_is_bare else None
        rows = list(_rows(sheet, formulas, zero_is_bare, findings.has_words_in_formats))
        _mention_hidden(rows, findings.hidden.get(sheet._worksheet_path, []), warn)
        return rows, sheet.title


def _named_sheet(sheets: list[Any], wanted: object) -> int:
    titles = [sheet.title for sheet in sheets]
    return titles.index(wanted if wanted in titles else checks.choice(wanted, "The sheet", titles))


def _table_sheet(sheets: list[Any], likeness: Likeness, warn: Warn) -> int:
    starts = [list(itertools.islice(_rows(sheet), MOST_TITLE_ROWS + 1)) for sheet in sheets]
    scores, visible = list(map(likeness, starts)), [sheet.sheet_state == "visible" for sheet in sheets]
    # Two keys make a table, and three a sure one. The first wins, so that a later one cannot displace it.
    chosen = max(
        range(len(sheets)),
        key=lambda i: (visible[i] and scores[i] > 1, min(scores[i], 3), visible[i], bool(starts[i])),
    )
    name = shown(sheets[chosen].title) + ("" if visible[chosen] else ", which is hidden,")
    if others := [sheet.title for i, sheet in enumerate(sheets) if starts[i] and i != chosen]:
        warn(f"Only the sheet {name} was read, and not {shown(others)}. `sheet` picks another.")
    elif not visible[chosen]:
        warn(f"The sheet {name} was read.")
    return chosen


def _mention_hidden(rows: list[Row], hidden: list[tuple[bytes, list[int]]], warn: Warn) -> None:
    if not hidden:
        return
    numbers = {span[0] for tag, span in hidden if tag == b"row" and span}
    spans = [span for tag, span in hidden if tag == b"col" and span]
    used = {column + 1 for row in rows[:1000] for column, cell in enumerate(row.cells) if cell != ""}
    found = {
        "rows": [row.number for row in rows if row.number in numbers],
        "columns": [
            column_letters(k - 1) for k in sorted(used) if any(min(s) <= k <= max(s) for s in spans[:1000])
        ],
    }
    for things, names in found.items():
        if names:
            warn(
                f"These {things} are hidden, but were read like the others: {shown(names)}. To leave them "
                "out, delete them."
            )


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


def _inspect(content: bytes) -> _Findings:
    """This also holds the archive to the limits."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        limits.require_at_most(
            sum(part.file_size for part in parts), limits.MOST_UNPACKED_BYTES, "unpacked bytes"
        )
        limits.require_at_most(len(parts), limits.MOST_WORKBOOK_PARTS, "sheets and other parts")
        cells = other_tags = 0
        is_uncalculated, has_words, formulas, hidden = False, False, {}, {}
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
            is_uncalculated |= b"<calcPr" in xml and _TO_BE_CALCULATED.search(xml) is not None
            has_words |= b"<styleSheet" in xml and _MAY_HAVE_WORDS.search(xml) is not None
            if b"<f" in xml:
                kinds = (_FORMULA_WITHOUT_VALUE, _FORMULA_AT_ZERO, _FORMULA_WITH_VALUE)
                bare, zero, other = (kind.search(xml) is not None for kind in kinds)
                formulas[part.filename] = bare, zero, other
            if b'hidden="' in xml:
                hidden[part.filename] = [
                    (tag, list(map(int, _SPAN.findall(rest)))) for tag, rest in _HIDDEN.findall(xml)
                ]
        limits.require_at_most(other_tags, limits.MOST_CONTAINERS, "styles and other XML elements")
    return _Findings(is_uncalculated, has_words, formulas, hidden)


def _open(content: bytes, *, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)


def _rows(
    sheet: Any, formulas: Any = None, zero_is_bare: bool = False, with_formats: bool = False
) -> Iterator[Row]:
    written = itertools.repeat(()) if formulas is None else _raw_rows(formulas)
    for number, (values, sources) in enumerate(zip(_raw_rows(sheet, with_formats), written, strict=False), 1):
        if values.count(None) == len(values) and not any(sources):
            continue
        cells = [
            _cell(value, source, zero_is_bare) for value, source in itertools.zip_longest(values, sources)
        ]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _raw_rows(sheet: Any, with_formats: bool = False) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=not with_formats), 1):
        cells += len(values)
        limits.require_at_most(number, _MOST_ROWS, "rows or more", "The sheet")
        limits.require_at_most(cells, limits.MOST_VALUES, "cells or more, empty ones included", "The sheet")
        yield tuple(map(_as_shown, values) if with_formats else values)


def _as_shown(cell: Any) -> object:
    if type(cell.value) not in (int, float) or not (
        word := _WORD_IN_FORMAT.search(cell.number_format.split(";")[0])
    ):
        return cell.value
    number = Suffixed(cell.value)
    number.suffix = word[1].replace('"', "").replace("\\", "").strip()
    return number if number.suffix else cell.value


def _cell(value: object, source: object, zero_is_bare: bool) -> object:
    if source is not None and (value is None or (zero_is_bare and value == 0 and source != 0)):
        return _Uncalculated(str(getattr(source, "text", source)))
    return "" if value is None else value.strip() if isinstance(value, str) else value
