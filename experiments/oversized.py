"""Files just past each limit of the reading layer, for the benchmark and the tests."""

import io
import zipfile
from collections.abc import Callable

import openpyxl

from mcmc_qn.core import limits

_HEADER = "name,users,think_time,service_time\n"
_MODEL = 'model = "closed-network"\n'


def _workbook(rows: bytes) -> bytes:
    empty, filled = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(filled, "w", zipfile.ZIP_DEFLATED, 1) as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<sheetData></sheetData>", b"<sheetData />")
            new.writestr(name, xml.replace(b"<sheetData />", b"<sheetData>" + rows + b"</sheetData>"))
    return filled.getvalue()


#: By file name: the words that its refusal must hold, and what makes its content.
FILES: dict[str, tuple[str, Callable[[], str | bytes]]] = {
    "long.toml": ("bytes", lambda: b"#" * (limits.MOST_FILE_BYTES + 1)),
    "lists.toml": ("nesting", lambda: "a = " + "[" * 100_000 + "]" * 100_000),
    "lists.json": ("nesting", lambda: '{"a": ' + "[" * 33 + "]" * 33 + "}"),
    "dotted.toml": ("nesting", lambda: "a." * 100_000 + "a = 1"),
    "number.toml": ("longer", lambda: "a = " + "1" * 30_000_000),
    "tables.toml": ("tables", lambda: "[[classes]]\n" * (limits.MOST_CONTAINERS + 1)),
    "values.json": ("values", lambda: '{"a": [' + "[]," * 10_000_000 + "0]}"),
    "strings.toml": ("quotation", lambda: '"a" ' * 7_000_000),
    "stations.toml": (
        "stations",
        lambda: _MODEL + "[[stations]]\ndemand = [1]\n" * (limits.MOST_STATIONS + 1),
    ),
    "rows.csv": ("cells", lambda: _HEADER + ",1,1,1\n" * (limits.MOST_CLASSES + 1)),
    "lines.csv": ("lines", lambda: _HEADER + "\n" * 30_000_000),
    "stations.csv": ("stations", lambda: "name,users,think_time" + ",s" * (limits.MOST_STATIONS + 1)),
    "packed.xlsx": ("unpacked", lambda: _workbook(b" " * limits.MOST_UNPACKED_BYTES)),
    "cells.xlsx": ("cells", lambda: _workbook((b"<row>" + b"<c><v>1</v></c>" * 4 + b"</row>") * 500_001)),
    "far-row.xlsx": ("rows", lambda: _workbook(b'<row r="999999999"><c><v>1</v></c></row>')),
    "far-cells.xlsx": ("cells", lambda: _workbook(b'<row><c r="XFD1"/></row>' * 100_000)),
}


def content(name: str) -> bytes:
    made = FILES[name][1]()
    return made.encode() if isinstance(made, str) else made
