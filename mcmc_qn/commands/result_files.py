"""Results that were saved as JSON."""

import os
from collections.abc import Mapping
from typing import get_args

import numpy as np

from mcmc_qn.commands.comparison import Check
from mcmc_qn.commands.reading import warner
from mcmc_qn.core import limits, result
from mcmc_qn.core.errors import InputError, naming, shown
from mcmc_qn.core.result import Kind, Measure, Result
from mcmc_qn.files import syntax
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
