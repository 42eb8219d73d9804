"""The one way in for a file: its bytes, its encoding, its format, and the document that it holds."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mcmc_qn.core.errors import InputError, ModelError, printable, shown
from mcmc_qn.files import syntax
from mcmc_qn.files.text import Warn, decode, read_bytes

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_QNAP = re.compile(r"^[ \t]*/(DECLARE|STATION)/\s", re.MULTILINE | re.IGNORECASE)
_TOML_PAIR = re.compile(r"^[ \t]*(?!sep=)[\"']?\w[\w .-]{0,80}[\"']?[ \t]*=", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class Content:
    """A file's plain tables and lists. A JMVA file may add a what-if section."""

    document: Any
    what_if: Any = None
    is_jmva: bool = False


class Hints(NamedTuple):
    """What a user may say of how to read a file."""

    encoding: str | None = None
    sheet: str | None = None


def warner(path: Path) -> Warn:
    return lambda note: logging.getLogger("mcmc_qn").warning("%s: %s", printable(path), note)


def read(path: Path, hints: Hints) -> Content:
    """What the file starts with says more than its name, which decides only between TOML and a table."""
    content, warn = read_bytes(path), warner(path)
    if content.startswith(_OLD_OFFICE):
        raise ModelError("The file is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if content.startswith(_ZIP):
        return Content(_workbook_document(content, hints.sheet, warn))
    if hints.sheet is not None:
        raise InputError("`sheet` applies to an xlsx workbook, and this file is none.")
    text = decode(content, warn, hints.encoding)
    suffix = path.suffix.lower()
    start = text[:100_000].lstrip()
    if not start.startswith(("<", "{")) and _QNAP.search(start):
        raise ModelError(
            "The file is a program for QNAP2, which is not read. Give the model as TOML, a table or JMVA."
        )
    if suffix not in (".csv", ".tsv"):
        if start.startswith("<") or suffix == ".jmva":
            return _jmva_content(text, warn)
        if start.startswith("{") or suffix == ".json":
            return Content(syntax.parse_json(text))
        if suffix == ".toml" or _TOML_PAIR.search(start):
            return Content(syntax.parse_toml(text))
    from mcmc_qn.files.tables import delimited
    from mcmc_qn.systems.network.formats.sheets import layout, spreadsheet

    return Content(spreadsheet.document(*delimited.read(text, layout.likeness), warn))


def _workbook_document(content: bytes, wanted: str | None, warn: Warn) -> dict[str, Any]:
    from mcmc_qn.files.tables import workbook
    from mcmc_qn.systems.network.formats.sheets import layout, spreadsheet

    rows, sheet = workbook.read(content, wanted, layout.likeness, warn)
    try:
        return spreadsheet.document(rows, None, warn)
    except InputError as error:
        raise type(error)(f"sheet {shown(sheet)}: {error}") from None


def _jmva_content(text: str, warn: Warn) -> Content:
    from mcmc_qn.systems.network.formats import jmva

    document, notes, what_if = jmva.read(text)
    for note in notes:
        warn(note)
    return Content(document, what_if, is_jmva=True)
