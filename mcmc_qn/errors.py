"""The exceptions that bad input raises, and the wording that they share."""

import difflib
import reprlib
from collections.abc import Iterable


class InputError(ValueError):
    """A model, file or option that cannot be used. The message names the cause."""


class ModelError(InputError):
    """A model, or the file that holds it, is not valid."""


class RefusedError(InputError):
    """The input is valid, but the work is beyond a stated limit or outside the method's reach."""


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def shown(value: object) -> str:
    """A user's value as it should appear in a message: quoted, and cut if it is long."""
    if getattr(value, "shape", None) is not None and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 256:
        return "a number of more than 75 digits"
    return _BRIEF.repr(value)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest spelling, and the choices if they are few."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word)[:200].lower(), choices[:2000], n=1)
    parts = [f"Did you mean {nearest[0]!r}?"] if nearest else []
    if len(choices) <= 16:
        parts.append(f"The choices are: {', '.join(choices)}.")
    return " ".join(parts)
