"""Numbers and intervals as text, with no more digits than they have earned."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import numpy as np

PLUS_MINUS = " \N{PLUS-MINUS SIGN} "
# An interval this narrow is only an allowance for rounding, and six digits of a small number are enough.
_ONLY_ROUNDING, _MOST_SHORTENED = 3e-10, 1000


def digits(value: Any, significant: int = 10) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return "not defined" if math.isnan(value) else f"{value:.{significant}g}"


def rounded(value: float, low: float, high: float) -> tuple[str, str, str]:
    """The three numbers to two digits of the interval's half-width. The interval is rounded outwards."""
    if not (math.isfinite(value) and 0 < high - low < math.inf):
        return digits(value, 6), digits(low, 6), digits(high, 6)
    size = max(abs(value), abs(low), abs(high))
    if high - low < _ONLY_ROUNDING * size and size < _MOST_SHORTENED:
        return digits(value, 6), digits(value, 6), digits(value, 6)
    magnitude = math.floor(math.log10(size))
    place = max(math.floor(math.log10(high - low) - math.log10(2)) - 1, magnitude - 12)
    if magnitude < 6:  # to show 119 as 120 saves no room
        place = min(place, 0)

    def text(number: float, rounding: str) -> str:
        kept = Decimal(repr(number)).quantize(Decimal(1).scaleb(place), rounding, Context(prec=30)) + 0
        return f"{kept:f}" if -6 < magnitude < 12 or not kept else f"{kept:e}"

    return text(value, ROUND_HALF_EVEN), text(low, ROUND_FLOOR), text(high, ROUND_CEILING)


def with_margin(value: float, low: float, high: float, finest: float = 1e-6) -> str:
    """One cell for a value and an interval, which the margin always covers.

    A margin under the share `finest` of the value is rounded up to that.
    """
    if not (math.isfinite(value) and math.isfinite(high - low)) or (0 <= low < high and high > 2 * value):
        ends = (digits(low, 3), digits(high, 3)) if math.isinf(high - low) else rounded(low, low, high)[1:]
        return " to ".join("0" if float(end) == 0 else end for end in ends)
    if high - low <= _ONLY_ROUNDING * abs(value):
        return digits(value, 6 if finest else 10)
    least = finest * abs(value)
    middle, below, above = map(Decimal, rounded(value, min(low, value - least), max(high, value + least)))
    margin = max(middle - below, above - middle)
    style = "f" if -5 < middle.adjusted() < 12 or not middle else "e"
    return f"{middle:{style}}{PLUS_MINUS}{margin:{style}}"
