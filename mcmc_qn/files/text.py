"""From a path to bytes, and from bytes to text, for every kind of file."""

import codecs
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from mcmc_qn.core import limits
from mcmc_qn.core.errors import InputError, ModelError, RefusedError, nearest, shown

#: Takes a sentence about something that a reader assumed or left out.
Warn: TypeAlias = Callable[[str], None]

#: For `str.translate`: full-width forms, odd spaces and typographic signs. NFKC would make "10²" into 102.
TO_ASCII = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), ord(" "))
    | {0x2212: ord("-"), 0x2019: ord("'")}
)

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_XML_DECLARATION = re.compile(rb"\s{0,200}<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.:-]{1,40})[\"']")
# Windows writes its own supersets under these names.
_SUPERSETS = {"shift_jis": "cp932", "gb2312": "gbk", "euc_kr": "cp949", "big5": "cp950"}


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"The path is {shown(path)}; it must be the name of a file.")
    return Path(os.fsdecode(path))


def read_bytes(path: Path, most: int = limits.MOST_FILE_BYTES) -> bytes:
    """The file's content. A pipe or a device is read no further than the limit."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.require_at_most(size, most, "bytes")
            content = file.read() if size else file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"There is no such file.{_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from None
    if len(content) > most:
        raise RefusedError(f"The file is longer than the limit of {most:,} bytes.")
    return content


def _similar_file(path: Path) -> str:
    try:
        similar = nearest(path.name, (entry.name for entry in path.parent.iterdir()), 0.8)
    except OSError:
        return ""
    return "" if similar is None else f" Did you mean {shown(similar)}?"


def decode(content: bytes, warn: Warn, encoding: str | None = None) -> str:
    """The text, with no byte-order mark and with "\\n" for every line end."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    stated = marked or encoding or _wide_encoding(content) or _declared_encoding(content)
    text = _decode_as(content, stated) if stated is not None else _decode_unmarked(content, warn)
    # Some old programs end a file with Ctrl-Z, or pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ModelError("The file is not text; it must be TOML, JSON, JMVA, CSV, TSV or xlsx.")
    if not text or text.isspace():
        raise ModelError("The file is empty.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark shows in where the zero bytes of its ASCII characters fall."""
    start = content[:4000].rstrip(b"\0")
    zeros = [start[place::4].count(0) > len(start) / 40 for place in range(4)]
    if sum(zeros) == 3:
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if sum(zeros) == 2:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return None


def _declared_encoding(content: bytes) -> str | None:
    """What an XML declaration says. Editors often save in another encoding and leave the words alone."""
    declaration = _XML_DECLARATION.match(content)
    if declaration is None or _is_utf8(content):
        return None
    name = declaration[1].decode()
    return None if name.lower().startswith("utf") else name


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        # These two codecs are not for files, and take quadratic time.
        if name not in ("punycode", "idna"):
            return content.decode(_SUPERSETS.get(name, name))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"Line {line} holds the bytes {shown(content[error.start : error.end])}, which are not "
            f"{encoding} text. Save the file as UTF-8, or give its encoding (`encoding`)."
        ) from None
    except (LookupError, TypeError, ValueError):
        pass
    raise InputError(f"The encoding {shown(encoding)} is not known; it must be a name such as 'cp1252'.")


def _decode_unmarked(content: bytes, warn: Warn) -> str:
    if _is_utf8(content):
        return content.decode()
    from mcmc_qn.files.code_pages import likeliest

    # UTF-8 with a stray byte is damaged, and any code page would garble the rest of it.
    lenient = content.decode(errors="replace")
    strays = lenient.count("\N{REPLACEMENT CHARACTER}")
    sound = len(lenient) - len(lenient.encode("ascii", "ignore")) - strays
    encoding = None if sound >= 2 * strays else likeliest(content)
    if encoding is None:
        return _decode_as(content, "utf-8")
    text = _decode_as(content, encoding)
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text[:100_000])
    warn(
        f"The file is not UTF-8, and was read as {encoding}"
        + (f", which gives {shown(example[0])}" if example else "")
        + ". If names look wrong, save it as UTF-8, or give the encoding (`encoding`)."
    )
    return text
