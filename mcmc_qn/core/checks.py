"""Turn what a user gave into numbers, arrays and names, or say what is wrong with it.

`what` is the start of the message: "think_time of class 'search'", "row 2 of C".
"""

import decimal
import functools
import itertools
import math
import numbers
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcmc_qn.core import labels, limits
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import InputError, ModelError, shown, suggestion

#: How far typed decimals may miss their sum: 0.333, 0.333, 0.333 passes, and 0.33, 0.33, 0.33 does not.
ROUNDING_PER_TERM = 5e-4

UNLIMITED = ("inf", "infinite", "infinity", "unlimited", "∞")

# Hyphens and dashes as word processors type them, and spaces of no width.
_TYPOGRAPHY = dict.fromkeys([*range(0x2010, 0x2015), 0x2212, 0x200B, 0xFEFF], " ")


def _real(value: object) -> float:
    """The value as a float, or NaN if it is not a real number."""
    if type(value) is float:
        return value
    if type(value) is int and abs(value) <= 2**53:
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(
        value, float | int | numbers.Real | decimal.Decimal
    ):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def _quotes_hint(value: object) -> str:
    try:
        is_quoted_number = isinstance(value, str) and math.isfinite(float(value)) and "_" not in value
    except ValueError:
        return ""
    return ", without quotation marks" if is_quoted_number else ""


def number(
    value: object,
    what: str,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
    error: type[InputError] = ModelError,
) -> float:
    """A finite number within the given bounds."""
    real = _real(value)
    if (
        math.isfinite(real)
        and (above is None or real > above)
        and (least is None or real >= least)
        and (below is None or real < below)
        and (most is None or real <= most)
    ):
        return real
    bounds = {"above": above, "at least": least, "below": below, "at most": most}
    wanted = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
    wanted = f"a finite number{', ' if wanted else ''}{wanted}"
    raise error(f"{what} is {shown(value)}; it must be {wanted}{_quotes_hint(value)}.")


def count(
    value: object, what: str, *, least: int = 0, most: int = 2**53, error: type[InputError] = ModelError
) -> int:
    """A whole number within the given bounds. 12.0 counts as 12."""
    real = _real(value)
    if real.is_integer() and least <= real <= most:
        return int(real)
    wanted = f"of {least} or more" if most == 2**53 and not real > most else f"from {least} to {most:,}"
    raise error(f"{what} is {shown(value)}; it must be a whole number {wanted}{_quotes_hint(value)}.")


def count_or_unlimited(value: object, what: str, *, least: int = 1) -> float:
    """A whole number, or `math.inf` for infinity and the words for it."""
    if _real(value) == math.inf or (isinstance(value, str) and letters(value) in UNLIMITED):
        return math.inf
    try:
        return count(value, what, least=least)
    except ModelError as error:
        raise ModelError(f"{str(error).removesuffix('.')}, or inf for no limit.") from None


def choice(value: object, what: str, choices: Iterable[str], *, error: type[InputError] = ModelError) -> str:
    """One of the given words, in any letter case and with spaces, hyphens or underscores."""
    by_spelling = {letters(word): word for word in choices}
    if isinstance(value, str) and letters(value) in by_spelling:
        return by_spelling[letters(value)]
    raise error(f"{what} is {shown(value)}, which is not known. {suggestion(value, by_spelling.values())}")


def plain(word: str) -> str:
    """A key or keyword without the differences that do not matter: "Think-Time " gives "think_time"."""
    return _plain(word[:1000])


@functools.lru_cache(maxsize=4096)
def _plain(word: str) -> str:
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word).translate(_TYPOGRAPHY)
    return "_".join(word.casefold().replace("-", " ").replace("_", " ").split())


def letters(word: str) -> str:
    """As `plain`, with the words run together, so that "thinkTime" matches too."""
    return plain(word).replace("_", "")


def items(values: object, what: str, *, length: int | None = None, each: str = "") -> list[Any]:
    """A non-empty list from a list, array or pandas column. `each` says what one entry stands for."""
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if isinstance(values, np.ndarray):
        limits.require_at_most(values.size, limits.MOST_ENTRIES, "entries", what)
        # `tolist` would turn durations and dates into counts of nanoseconds.
        values = list(values) if values.ndim and values.dtype.kind in "mM" else values.tolist()
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise ModelError(f"{what} is {shown(values)}; it must be a list.")
    listed = list(itertools.islice(values, limits.MOST_ENTRIES + 1))
    limits.require_at_most(len(listed), limits.MOST_ENTRIES, "entries or more", what)
    if length is not None and len(listed) != length:
        purpose = f", one for each {each}" if each else ""
        raise ModelError(f"{what} has {len(listed)} entries, {shown(listed)}; it needs {length}{purpose}.")
    if not listed and length is None:
        raise ModelError(f"{what} is empty; it needs at least one entry.")
    return listed


def vector(values: object, what: str, *, length: int | None = None, each: str = "", **bounds: Any) -> Floats:
    """A list of numbers, each within the bounds that `number` takes."""
    listed = items(values, what, length=length, each=each)
    return np.array([number(value, f"entry {i} of {what}", **bounds) for i, value in enumerate(listed, 1)])


def matrix(values: object, what: str, *, size: int | None = None, each: str = "", **bounds: Any) -> Floats:
    """A square matrix of numbers."""
    rows = items(values, what, length=size, each=each)
    return np.array(
        [
            vector(row, f"row {i} of {what}", length=len(rows), each=each or "row", **bounds)
            for i, row in enumerate(rows, 1)
        ]
    )


def probabilities(values: object, what: str, *, length: int | None = None, each: str = "") -> Floats:
    """Numbers that sum to 1. A sum that misses only by the rounding of typed decimals is normalised."""
    chances = vector(values, what, length=length, each=each, least=0, most=1)
    total = math.fsum(chances)
    miss = abs(total - 1)
    if miss > min(ROUNDING_PER_TERM * np.count_nonzero(chances), 0.005):
        raise ModelError(f"{what} is {shown(values)}, which sums to {total:.10g}; it must sum to 1.")
    # Leaving a sum alone that is right to rounding lets a saved model read back bit for bit.
    return chances if miss <= 1e-15 * chances.size else chances / total


def names_for(names: object, length: int, noun: str) -> tuple[str, ...]:
    """Distinct names for classes or stations. Missing ones become "c1", "c2", ... after the noun."""
    given = [None] * length if names is None else items(names, f"{noun} names", length=length, each=noun)
    found = []
    for position, name in enumerate(given, 1):
        if name is None:
            name = f"{noun[0]}{position}"
        elif isinstance(name, numbers.Integral) and not isinstance(name, bool):
            name = shown(int(name))
        # Half of a surrogate pair is not text, and no file can hold it.
        if not isinstance(name, str) or not name.strip() or name.encode(errors="replace").decode() != name:
            raise ModelError(f"The name of {noun} {position} is {shown(name)}; it must be some text.")
        found.append(str(name))
    name, uses = Counter(found).most_common(1)[0] if found else ("", 0)
    if uses > 1:
        first = found.index(name)
        raise ModelError(
            f"The {noun} name {shown(name)} is used {uses} times, by {noun} {first + 1} and {noun} "
            f"{found.index(name, first + 1) + 1}; each {noun} needs its own."
        )
    return tuple(found)


def per_name(
    values: object, key: str, noun: str, names: Sequence[str], check: Callable[..., Any], **bounds: Any
) -> Any:
    """An array with one checked value for each class or station. A single number stands for all."""
    if not math.isnan(_real(values)):
        values = [values] * len(names)
    listed = items(labels.aligned(values, key, noun, names), key, length=len(names), each=noun)
    pairs = zip(names, listed, strict=True)
    return np.array([check(value, f"{key} of {noun} {name[:80]!r}", **bounds) for name, value in pairs])
