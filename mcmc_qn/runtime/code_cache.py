"""Machine code on disk, each piece under a digest of everything that went into it.

numba's own cache goes by the date of one file, so it misses a change to a callee or a constant elsewhere, and
it fails on a damaged file or a full disk. Here a change gives another name, so stale code cannot be found.
Any failure costs only a compilation, even one that comes from a change in numba's inner parts.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, dispatcher, serialize
from numba.core.runtime import rtsys

# A library's version stands for its contents.
_LIBRARIES = {"math", "numba", "numpy"}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CodeCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum != hashlib.sha256(payload).digest():
                return None
            rtsys.initialize(
                context
            )  # all that is needed; the whole compiler would be a third of a short run
            return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
                return
            path, payload = self._path(signature, compiled.codegen), serialize.dumps(compiled._reduce())
            scratch = path.with_suffix(f".{secrets.token_hex(6)}")
            try:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        parts = (versions, settings, codegen.magic_tuple(), _layout(signature), _fingerprint(self._kernel))
        folder = _folder()
        if folder is None:
            raise FileNotFoundError
        return folder / f"{self._kernel.__name__}-{_digest(parts)}.nbc"


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _layout(types: Any) -> list[Any]:
    """A named tuple's type does not show its fields' names, and their order is compiled in."""
    return [
        (str(each), list(getattr(each, "fields", ())), _layout(getattr(each, "types", ()))) for each in types
    ]


@functools.cache
def _fingerprint(kernel: Any) -> str:
    function = kernel.py_func
    scope = dict(
        zip(function.__code__.co_freevars, (c.cell_contents for c in function.__closure__ or ()), strict=True)
    )
    names = sorted({*_names(function.__code__), *scope})
    values = _values(names, function.__globals__ | scope, {id(kernel)})
    options = [(k, sorted(v) if isinstance(v, set) else v) for k, v in sorted(kernel.targetoptions.items())]
    return _digest((function.__module__, _code(function.__code__), function.__defaults__, options, values))


def _names(code: CodeType) -> Iterator[str]:
    """The globals and the attributes that the code may look up."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _code(code: CodeType) -> tuple[Any, ...]:
    constants = [_code(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    return code.co_qualname, code.co_code, constants, code.co_names, code.co_varnames, code.co_argcount


def _values(names: list[str], scope: dict[str, Any], seen: set[int]) -> list[Any]:
    """numba compiles in the value of each global, and of each attribute of a module."""
    found: list[Any] = []
    for name in names:
        value = scope.get(name)
        if isinstance(value, ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES:
            value = id(value) in seen or (value.__name__, _values(names, vars(value), seen | {id(value)}))
        elif isinstance(value, ModuleType):
            value = value.__name__
        elif isinstance(value, dispatcher.Dispatcher):
            value = id(value) in seen or _fingerprint(value)
        elif value is not None and hasattr(value, "_defn"):  # an intrinsic, which its whole file stands for
            value = hashlib.sha256(Path(value._defn.__code__.co_filename).read_bytes()).digest()
        elif isinstance(value, type):
            value = (
                value.__qualname__,
                getattr(value, "_fields", None),
                getattr(value, "_field_defaults", None),
            )
        elif value is not None:
            value = hashlib.sha256(pickle.dumps(value)).digest()
        found.append(value)
    return found


def _candidates() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "mcmc_qn"
    yield Path(__file__).parent.parent / "__pycache__"
    with contextlib.suppress(RuntimeError):  # there is no home folder to expand "~" to
        yield Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "mcmc_qn"


@functools.cache
def _folder() -> Path | None:
    """The first that can be written, or None: then every process compiles afresh."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
