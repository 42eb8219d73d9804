"""A grid key's values as a range: { from = 10, to = 100, step = 10 }, or with `factor` or `points`."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError
from mcmc_qn.files import syntax
from mcmc_qn.files.section import Section

_SPACINGS = ("step", "factor", "points")
_ROUNDING = 1e-9


def is_range(given: object) -> bool:
    """Any other table under [grid] is a path written without quotes, and holds lists."""
    return isinstance(given, Mapping) and any(
        checks.letters(str(key)) in ("from", "to", *_SPACINGS) and not hasattr(value, "__len__")
        for key, value in syntax.unquoted(dict(given)).items()
    )


def listed(given: Mapping[str, Any], what: str) -> list[Any]:
    """Both ends are included. The sums are decimal, so that 0.1 three times is 0.3."""
    where = f"the range of {what[0].lower()}{what[1:]}"
    table = Section(syntax.unquoted(dict(given)), where, ("from", "to", *_SPACINGS))
    spacings = [key for key in _SPACINGS if key in table] or ["step"]
    if len(spacings) > 1:
        raise InputError(f"{what} has both {spacings[0]} and {spacings[1]}; give one.")
    first, last, spacing = (
        checks.number(
            table.get(key, 1) if key == "step" else table[key], f"`{key}` in {where}", error=InputError
        )
        for key in ("from", "to", spacings[0])
    )
    start, by = Decimal(repr(first)), Decimal(repr(spacing))
    if spacings[0] == "points":
        steps = checks.count(spacing, f"`points` in {where}", least=2, error=InputError) - 1.0
        by = (Decimal(repr(last)) - start) / Decimal(steps)
    elif spacings[0] == "step":
        steps = (last - first) / spacing if spacing else -1
    else:
        is_sound = min(first, last, spacing) > 0 and spacing != 1
        steps = (math.log(last) - math.log(first)) / math.log(spacing) if is_sound else -1
    if steps < 0:
        raise InputError(f"{what} never gets from {first:g} to {last:g} by a {spacings[0]} of {spacing:g}.")
    count = int(min(steps + _ROUNDING, 1e30)) + 1
    limits.require_at_most(count, limits.MOST_POINTS, "values", what)
    found = (start * by**k if spacings[0] == "factor" else start + by * k for k in range(count))
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in map(float, found)]
