"""Which Windows code page a file was saved in. Nothing in the file says, so the caller must warn."""

import re
import unicodedata
from typing import Any

import chardet

_WESTERN = "cp1252"
_DOUBLE_BYTE = ("cp932", "gbk", "cp949", "cp950")
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257", "cp1258")
_CODE_PAGES = (*_LATIN, "cp1251", "cp1253", "cp1255", "cp1256", "cp874", *_DOUBLE_BYTE)

# A run of letters and high bytes. The second byte of a double-byte character may be any from "@" up.
_WORD = re.compile(rb"(?:[\x80-\xff][\x30-\x39\x40-\xff]?|[A-Za-z])++")
# chardet does not know these. A voicing mark tells them from the capitals of Greek and Cyrillic.
_HALF_WIDTH_KANA = re.compile(rb"(?=.*[\xb0-\xbf])(?=.*[\xb6-\xce][\xde\xdf])[\0-\x7f\xa6-\xdf]+")
_TYPED_SYMBOLS = (
    "\N{EN DASH}\N{EM DASH}\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}€£°µ“”«»…·\N{MULTIPLICATION SIGN}"
)


def likeliest(content: bytes) -> str | None:
    """The code page in which the words beyond ASCII look most like a language, or None if none fits."""
    if b"\0" in content.rstrip(b"\0"):
        return None
    # Keys and numbers are most of a model file, and would drown the evidence of the few names.
    first = len(content) - len(content.lstrip(bytes(range(128))))
    start = content.rfind(b"\n", max(first - 1000, 0), first) + 1 or max(first - 1000, 0)
    words = [word for word in _WORD.findall(content[start : start + 100_000]) if not word.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:500])
    fitting = [page for page in _CODE_PAGES if _decodes(content, page)]
    pages = [page for page in fitting if _looks_like_words(sample.decode(page, "ignore"), page)] or fitting
    if len(pages) <= 1:
        return next(iter(pages), None)
    if "cp932" in pages and _HALF_WIDTH_KANA.fullmatch(sample):
        return "cp932"
    fallbacks: dict[str, Any] = {"no_match_encoding": pages[0], "empty_input_encoding": pages[0]}
    by_reading = {sample.decode(page, "ignore"): page for page in reversed(pages)}
    scores: dict[str, float] = {}
    for guess in chardet.detect_all(sample, ignore_threshold=True, include_encodings=pages, **fallbacks):
        page = by_reading.get(sample.decode(guess["encoding"] or "ascii", "ignore"))
        if page is not None:
            # A word or two is thin evidence, so the commonest code pages start ahead.
            scores.setdefault(page, guess["confidence"] * (1.5 if page in (_WESTERN, "cp932") else 1))
    return max(scores, key=scores.__getitem__, default=pages[0])


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _looks_like_words(text: str, page: str) -> bool:
    """The wrong code page tends to give stray symbols, or long runs of accented letters."""
    if page in _LATIN and re.search(r"[^\0-\x7f]{5}", text):
        return False
    if page not in _LATIN and page not in _DOUBLE_BYTE and re.search(r"[A-Za-z][^\W\0-\x7f]+[A-Za-z]", text):
        return False
    allowed = "LMNPSZ" if page in _DOUBLE_BYTE else "LM"
    return all(c.isascii() or c in _TYPED_SYMBOLS or unicodedata.category(c)[0] in allowed for c in text)
