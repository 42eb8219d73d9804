"""The rows of a CSV or TSV file."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from mcmc_qn.core import limits
from mcmc_qn.core.errors import ModelError
from mcmc_qn.files.tables.rows import MOST_TITLE_ROWS, Likeness, Row

_DELIMITERS = ",;\t|\N{FULLWIDTH COMMA}"
# Excel reads, and some programs write, a first line that names the delimiter.
_STATED_DELIMITER = re.compile(r'"?sep=([^\n" ])"?[,;\t]*(?=\n)', re.IGNORECASE)
_BLANKS = " \t\n\u00a0\u200b\u3000\ufeff"


def read(text: str, likeness: Likeness) -> tuple[list[Row], str]:
    """The rows that have content, and the delimiter."""
    limits.require_at_most(text.count("\n"), limits.MOST_VALUES, "lines")
    if stated := _STATED_DELIMITER.match(text):
        text, delimiter = text[stated.end() :], stated[1]
    else:
        delimiter = max(
            _DELIMITERS, key=lambda candidate: _header_likeness(text[:200_000], candidate, likeness)
        )
    limits.require_at_most(text.count(delimiter) + text.count("\n"), limits.MOST_VALUES, "cells")
    return list(_rows(text, delimiter)), delimiter


def _header_likeness(start: str, delimiter: str, likeness: Likeness) -> int:
    rows = []
    with contextlib.suppress(ModelError):  # the full reading reports it, if this is the delimiter
        for row in itertools.islice(_rows(start, delimiter), MOST_TITLE_ROWS + 1):
            rows.append(row)
    return likeness(rows)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, raw in enumerate(reader, 1):
            cells = [cell.strip(_BLANKS) for cell in raw]
            if any(cells):
                yield Row(number, cells)
    except csv.Error as error:
        raise ModelError(
            f"row {number + 1} cannot be read: {error}. Is a quotation mark left open?"
        ) from None
