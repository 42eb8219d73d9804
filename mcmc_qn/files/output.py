"""Output files appear whole or not at all."""

import contextlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mcmc_qn.core.errors import InputError, printable


def require_writable(path: str | os.PathLike[str]) -> None:
    """Call this before the work, so that a bad destination does not cost the user the run."""
    path = Path(path)
    with _reported(path):
        if path.is_dir():
            raise InputError(f"{printable(path)}: cannot be written: it is a folder.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(
                f"{printable(path)}: cannot be written: it is read-only, or not an ordinary file."
            )
        tempfile.TemporaryFile(dir=path.resolve().parent).close()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path with the same suffix, which takes the place of `path` if the block succeeds."""
    require_writable(path)
    final = Path(path).resolve()
    scratch = final.with_name(f".part-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        with _reported(Path(path)):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{printable(path)}: cannot be written: {error.strerror or error}.") from None
