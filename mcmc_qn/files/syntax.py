"""TOML and JSON: text to plain tables and lists, within the limits, and back."""

import itertools
import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from typing import Any

from mcmc_qn.core import limits
from mcmc_qn.core.errors import ModelError, RefusedError, printable, shown
from mcmc_qn.files.text import TO_ASCII

# Every branch always matches once it has begun, closed or not, which keeps the scan linear.
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+)",
    re.DOTALL,
)
_NUMERIC = (int, float)
_NUMBER = re.compile(r" *[+-]?(\d++(?:\.\d++)?(?:[eE][+-]?\d++)?) *")
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}
# These two tables shrink a file to what one question needs, so that a plain search can answer it.
_NOT_DOTS_OR_BREAKS = bytes(set(range(256)) - set(b".,=\n"))
_WORDS_AS_X = bytes(byte if byte in b" \t\n,=:[]{}" else ord("x") for byte in range(256))


def require_within_limits(text: str) -> None:
    """Refuse, before parsing, whatever would cost a parser too much time, memory or stack."""
    limits.require_at_most(text.count(",") + text.count("="), limits.MOST_VALUES, "values")
    limits.require_at_most(text.count("\n"), limits.MOST_VALUES, "lines")
    marks = sum(map(text.count, "\"'#"))
    limits.require_at_most(marks, 2 * limits.MOST_VALUES, "quotation marks and comment signs")
    bare = _STRING_OR_COMMENT.sub("s", text)
    containers = bare.count("[") - bare.count("\n[[") + bare.count("{")
    limits.require_at_most(containers, limits.MOST_CONTAINERS, "tables and lists")
    limits.require_at_most(bare.count("[[stations]]"), limits.MOST_STATIONS, "stations")
    encoded = bare.encode(errors="replace")
    brackets = encoded.translate(None, bytes(set(range(256)) - set(b"[]{}")))[: 4 * limits.MOST_CONTAINERS]
    depth = max(itertools.accumulate(map(_DEPTH_CHANGE.__getitem__, brackets.decode())), default=0)
    limits.require_at_most(depth, limits.MOST_NESTING, "levels of nesting")
    dots = encoded.translate(None, _NOT_DOTS_OR_BREAKS)
    # A number has one dot at most, so the others part a dotted key, and each opens a table.
    limits.require_at_most(dots.count(b".=") + dots.count(b".."), limits.MOST_CONTAINERS, "dotted keys")
    if b"." * limits.MOST_NESTING in dots:
        raise RefusedError(
            f"A dotted key has more levels of nesting than the limit of {limits.MOST_NESTING}."
        )
    if b"x" * (limits.MOST_WORD_LENGTH + 1) in encoded.translate(_WORDS_AS_X):
        raise RefusedError(
            f"A number or key is longer than the limit of {limits.MOST_WORD_LENGTH:,} characters."
        )


def _prepared(text: str) -> str:
    """Within the limits, and with ASCII in place of full-width digits and odd spaces outside the strings."""
    require_within_limits(text)
    if text.isascii() or _STRING_OR_COMMENT.sub("", text).isascii():
        return text
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = [piece.translate(TO_ASCII) for piece in pieces[::2]]
    text = "".join(pieces)
    require_within_limits(text)
    return text


def parse_toml(text: str) -> dict[str, Any]:
    text = _prepared(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        problem, _, place = str(error).rpartition(" (at ")
        line = re.match(r"line (\d+)", place)
        number = int(line[1]) if line else text.rstrip().count("\n") + 1
        raise _syntax_error("TOML", text, number, problem or str(error)) from None
    except RecursionError:
        raise _too_deep() from None


def parse_json(text: str, *, limited: bool = True) -> Any:
    if limited:
        text = _prepared(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        raise _syntax_error("JSON", text, error.lineno, error.msg, error.colno) from None
    except RecursionError:
        raise _too_deep() from None


def _too_deep() -> RefusedError:
    return RefusedError(f"The file has more levels of nesting than the limit of {limits.MOST_NESTING}.")


def _whole_number(digits: str) -> int | float:
    """Python refuses to read an integer of thousands of digits. As a float it meets the usual checks."""
    return int(digits) if len(digits) <= limits.MOST_WORD_LENGTH else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        values = [value for name, value in pairs if name == key]
        raise ModelError(f"The key {shown(key)} is given twice in one table, as {shown(values)}; keep one.")
    return table


def _is_a_name(parent: str, key: str, entry: object) -> bool:
    is_start = (parent, key) == ("classes", "start") and isinstance(entry, str)
    return key == "name" or is_start or (key == "to" and parent in ("arrivals", "routes"))


def unquoted(value: Any, parent: str = "") -> Any:
    """A document with 12 in place of "12", as converters from tables write it. A name stays text."""
    if isinstance(value, dict):
        return {
            key: entry
            if type(entry) in _NUMERIC or _is_a_name(parent, word := key.strip().lower(), entry)
            else unquoted(entry, word)
            for key, entry in value.items()
        }
    if isinstance(value, list):
        return [entry if type(entry) in _NUMERIC else unquoted(entry, parent) for entry in value]
    if (
        isinstance(value, str)
        and len(value) < 100
        and (number := _NUMBER.fullmatch(value.translate(TO_ASCII)))
    ):
        return int(number[0]) if number[1].isdecimal() else float(number[0])
    return value


_HINTS = {
    r"=\s*[+-]?\d+,\d+\s*$": "Write a number with a decimal point, and with no commas.",
    r"=\s*[+-]?(\.\d|\d+\.\s*$)": "A decimal point needs a digit on each side.",
    "[\u2018\u2019\u201c-\u201e]": 'Use straight quotation marks (").',
    r"^[]}]|,\s*[]}]": "Check the commas: JSON allows none after the last entry.",
    r"^/[/*]": "JSON has no comments.",
    r"^\s*\w+ +\w+\s*=": "Join the words of a key with '_'.",
    r"=\s*[^\W\d]": "Text needs quotation marks.",
}


def _syntax_error(language: str, text: str, number: int, problem: str, column: int = 1) -> ModelError:
    line = text.split("\n", number)[number - 1][max(column - 60, 0) :][:200].strip()
    if problem.startswith("Cannot overwrite"):
        hint = "The key is given twice; keep one."
    else:
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    reason = printable(problem[:200].removesuffix(" at"))
    return ModelError(f"Line {number}, {shown(line)}, is not valid {language}: {reason}. {hint}".rstrip())


def toml_text(document: Mapping[str, Any]) -> str:
    """As people write it: plain keys first, then a [[block]] for each class or station."""
    import rtoml

    return rtoml.dumps(document)


def json_text(document: Mapping[str, Any]) -> str:
    """A line for each key, and for each class, station or row of a matrix."""
    dumps = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode

    def laid_out(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], Mapping | list):
            return "[\n    " + ",\n    ".join(map(dumps, value)) + "\n  ]"
        return dumps(value)

    return (
        "{\n" + ",\n".join(f"  {dumps(key)}: {laid_out(value)}" for key, value in document.items()) + "\n}\n"
    )
