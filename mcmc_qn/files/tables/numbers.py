"""Numbers as spreadsheets write them: 0.05 or 0,05; 1,200.5 or 1.200,5 or 1 200,5; full-width digits."""

import re
from collections.abc import Iterable

# NFKC would do this too, but it also turns the superscript of "10²" into a digit.
_TO_ASCII = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), ord(" "))
    | {0x2212: ord("-"), 0x2019: ord("'")}
)
_PLAIN = re.compile(r"\d{1,99}(?:\.(?:\d{1,2}|\d{4,99}))?|0\.\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:(?!0)\d{{1,3}}(?P<group>[ '{other}])\d{{3}}(?:(?P=group)\d{{3}})*+|\d*+)"
        rf"(?:[{mark}]\d*+)?(?:[eE][+-]?\d++)?"
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The number that the text stands for under each decimal mark that it allows."""
    if _PLAIN.fullmatch(text):
        return {".": float(text)} if "." in text else dict.fromkeys(".,", float(text))
    # A leading apostrophe is how a spreadsheet's user marks a cell as text.
    text = text.translate(_TO_ASCII).removeprefix("'")
    found = {}
    for mark, pattern in _WRITTEN_WITH.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            found[mark] = float(digits.replace(",", "."))
    return found


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark that the plain cases among the cells agree on. None if there are none, or they disagree."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and len(allowed := readings(cell)) == 1:
            marks.update(allowed)
    return marks.pop() if len(marks) == 1 else None
