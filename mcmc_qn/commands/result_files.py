"""Results in files: written as JSON, CSV or xlsx, and read back from JSON."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from mcmc_qn.commands.comparison import Check
from mcmc_qn.commands.reading import warner
from mcmc_qn.core import limits, result, tidy
from mcmc_qn.core.errors import InputError, naming, printable, shown
from mcmc_qn.core.result import Kind, Measure, Result
from mcmc_qn.files import syntax
from mcmc_qn.files.output import replacing, require_writable
from mcmc_qn.files.tables import writing
from mcmc_qn.files.text import as_path, decode, read_bytes
from mcmc_qn.files.versions import require_known_format

_HEADER_TYPES = {
    "model": str,
    "method": str,
    "seed": int | None,
    "confidence": float | None,
    "converged": bool,
    "draws": int | None,
    "seconds": float | int,
    "notes": list,
    "details": dict,
}


def require_destination(path: Path) -> None:
    """Call this before the work."""
    if path.suffix.lower() not in (".csv", ".xlsx", ".json"):
        raise InputError(f"{printable(path)}: a result's name must end in .csv, .xlsx or .json.")
    require_writable(path)


def save_result(found: Result, path: Path) -> None:
    require_destination(path)
    if path.suffix.lower() == ".json":
        with replacing(path) as scratch:
            scratch.write_text(found.to_json() + "\n", encoding="ascii")
        return
    stored = found.to_dict()
    header, rows = tidy.table(stored)
    if path.suffix.lower() == ".csv":
        writing.write_csv(path, [header, *rows])
    else:
        by_axis = {f"by {axis}": _side_by_side(stored, axis) for axis in ("class", "station")}
        writing.write_workbook(path, {"measures": [header, *rows], **by_axis, "about": _about(stored)})


def _side_by_side(stored: Mapping[str, Any], axis: str) -> list[Sequence[Any]]:
    """A row for each label, with all the measures that have only that axis."""
    columns: dict[str, Sequence[Any]] = {}
    for name, measure in stored["measures"].items():
        if list(measure.get("labels", ())) == [axis]:
            columns |= {axis: measure["labels"][axis], name: measure["value"]}
            if measure["low"] not in (None, measure["value"]):
                columns |= {f"{name} {end}": measure[end] for end in ("low", "high")}
    return [list(columns), *zip(*columns.values(), strict=True)]


def _about(stored: Mapping[str, Any]) -> list[Sequence[Any]]:
    facts = {key: value for key, value in stored.items() if key != "details"} | stored["details"]
    # A spreadsheet keeps only 15 digits of a number.
    facts["seed"] = None if stored["seed"] is None else str(stored["seed"])
    plain = [(key, value) for key, value in facts.items() if isinstance(value, str | int | float)]
    return [("key", "value"), *plain, *(("note", note) for note in stored["notes"])]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `--json` or `Result.to_json` wrote. That of a check comes back as a `Check`."""
    path = as_path(path)
    with naming(path):
        text = decode(read_bytes(path, limits.MOST_RESULT_BYTES), warner(path))
        return _result_from(syntax.parse_json(text, limited=False))


def _result_from(stored: object) -> Result:
    if isinstance(stored, Mapping) and "format" in stored:
        require_known_format(stored["format"], result.FORMAT)
    if not (
        isinstance(stored, Mapping) and "format" in stored and isinstance(stored.get("measures"), Mapping)
    ):
        raise InputError(f"The file holds {shown(stored)}; a result has the keys 'format' and 'measures'.")
    for key, wanted in _HEADER_TYPES.items():
        if key in stored and not isinstance(stored[key], wanted):
            raise InputError(f"{key} is {shown(stored[key])}, which mcmc_qn never writes there.")
    for name, entry in stored["measures"].items():
        if not _is_measure(entry):
            raise InputError(
                f"The measure {shown(name)} is {shown(entry)}; it needs a kind, and a value, low and high "
                "that are numbers, or arrays with a label for each entry."
            )
    if "passed" not in stored:
        return Result.from_dict(stored)
    _result_from(stored.get("exact"))
    if stored.get("approximation") is not None:
        _result_from(stored["approximation"])
    return Check.from_dict({"approximation": None, **stored})


def _is_measure(entry: object) -> bool:
    try:
        measure = Measure.from_dict(entry)  # type: ignore[arg-type]
    except (
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ):
        return False
    ends = [end for end in (measure.low, measure.high) if end is not None]
    return measure.kind in get_args(Kind) and all(np.shape(end) == np.shape(measure.value) for end in ends)
