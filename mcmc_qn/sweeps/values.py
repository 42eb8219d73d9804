"""The values that a plan may hold, and one spelling for each."""

import json
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError, shown


def plain(value: Any, what: str, depth: int = 0) -> Any:
    """The value in Python's own types, whatever NumPy or pandas type it came in."""
    limits.require_at_most(depth, limits.MOST_NESTING, "levels of nesting", what)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral) and abs(int(value)) < 1e300:
        return int(value)
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral) and not math.isnan(value):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry, what, depth + 1) for key, entry in value.items()}
    if isinstance(value, Iterable):
        return [plain(entry, what, depth + 1) for entry in checks.items(value, what)]
    raise InputError(f"{what} holds {shown(value)}; it must hold numbers, words, lists or tables.")


def canonical(value: Any) -> Any:
    """Strict JSON in which 10.0 is 10. Seeds follow from this form, so it must never change."""
    if isinstance(value, Mapping):
        return {key: canonical(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(entry) for entry in value]
    if isinstance(value, float):
        return (
            int(value)
            if value.is_integer() and abs(value) <= 2**53
            else value
            if math.isfinite(value)
            else str(value)
        )
    return value


def spelling(value: Any) -> str:
    return json.dumps(canonical(value), sort_keys=True)


def as_cell(value: Any) -> Any:
    """A list or a table takes one cell of the results, as JSON."""
    return json.dumps(canonical(value), ensure_ascii=False) if isinstance(value, list | dict) else value
