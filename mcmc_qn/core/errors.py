"""The exceptions that bad input raises, and the wording that they share."""

import contextlib
import difflib
import os
import re
import reprlib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """A model, file or option that cannot be used. The message names the cause."""


class ModelError(InputError):
    """A model, or the file that holds it, is not valid."""


class RefusedError(InputError):
    """The input is valid, but the work is beyond a stated limit or outside the method's reach."""


class BrokenBoundError(RefusedError):
    """A draw lies outside the range that a proof rests on. It is our fault, and no interval may follow."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, which voids the guarantee, so the run was stopped. This is a fault in mcmc_qn: "
            "please report it with the model and the seed. Another `method` may serve meanwhile."
        )


class OutOfTimeError(RefusedError):
    """The time ran out before the first counted draw. An estimator turns this into a result with no
    bounds."""


class AbandonedError(Exception):
    """A task that cannot be made short raises this after Ctrl-C, so that the run need not wait for it."""


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        return "a number of more than 75 digits" if x.bit_length() > 256 else repr(x)


_BRIEF = _Brief()
_BRIEF.maxstring = _BRIEF.maxother = 80
_BRIEF.maxlevel = 2

# Control characters, line and paragraph separators, overrides of the writing direction, and surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def shown(value: object) -> str:
    """A user's value as it should appear in a message: quoted, and cut if it is long."""
    if getattr(value, "shape", None) is not None and hasattr(value, "tolist"):
        value = value.tolist()
    return _BRIEF.repr(value)


def printable(text: object) -> str:
    """The text with an escape in place of each character that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def nearest(word: object, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """The choice that is spelt most like the word, if any is alike enough."""
    spelling = (word if isinstance(word, str) else shown(word))[:100].casefold()
    by_spelling = {choice[:100].casefold(): choice for choice in choices}
    # Comparing is slow, so of very many choices only those next to the word in the alphabet take part.
    ordered = sorted([*by_spelling, spelling])
    place = ordered.index(spelling)
    neighbours = [*ordered[max(place - 500, 0) : place], *ordered[place + 1 : place + 500]]
    found = difflib.get_close_matches(spelling, neighbours, n=1, cutoff=likeness)
    return by_spelling[found[0]] if found else None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest spelling, and the choices if they are few."""
    choices = list(choices)
    closest = nearest(word, choices)
    parts = [] if closest is None else [f"Did you mean {shown(closest)}?"]
    if len(choices) <= 16:
        parts.append(f"The choices are: {', '.join(printable(choice[:80]) for choice in choices)}.")
    return " ".join(parts)


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{printable(path)}: {error}") from None
