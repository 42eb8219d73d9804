"""How this package compiles a function."""

import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the machine code on disk where that is possible.

    A kernel may call kernels that its module imported by name (`from module import name`). Division
    follows NumPy: it gives inf or nan and never raises.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small kernel for hot loops, which must not allocate.

    It is inlined into its callers, and does not count references to its arrays: that bookkeeping would cost
    more than a random number does.
    """
    return _compile(function, forceinline=True, _nrt=False)


def _compile(function: Function, **options: bool) -> Function:
    root = _cache_root()
    shared_folder = numba.config.CACHE_DIR
    if root is not None:
        # numba notices a change only in a kernel's own file. A folder named after the callees' files
        # makes it notice those too.
        numba.config.CACHE_DIR = str(root / _callee_digest(function.__module__))
    try:
        compiled = numba.njit(
            function,
            nogil=True,
            error_model="numpy",
            cache=root is not None,
            no_cfunc_wrapper=True,
            **options,
        )
    finally:
        numba.config.CACHE_DIR = shared_folder
    _load_without_compiler(compiled)
    return cast(Function, compiled)


def _load_without_compiler(dispatcher: Any) -> None:
    """Before it reads cached code, numba loads its whole compiler, which is a third of a short run's time.

    Machine code needs only the runtime. This reaches into numba, so it does nothing if the parts have moved.
    """
    cache = getattr(dispatcher, "_cache", None)
    if cache is None or not hasattr(cache, "_load_overload") or not hasattr(rtsys, "initialize"):
        return
    load_with_compiler = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except (AttributeError, OSError, TypeError):
            return load_with_compiler(signature, context)

    cache.load_overload = load


@functools.cache
def _callee_digest(module_name: str) -> str:
    """A digest of every file whose kernels this module can reach, and of the options above."""
    callees = {
        value.py_func.__module__
        for value in vars(sys.modules[module_name]).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    } - {module_name}
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name in sorted(callees):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
        digest.update(_callee_digest(name).encode())
    return digest.hexdigest()[:16]


def _cache_candidates() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "mcmc_qn"
    yield Path(__file__).parent.parent / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "mcmc_qn"


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written, or None: then every process compiles afresh."""
    try:
        for folder in _cache_candidates():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    except RuntimeError:  # there is no home folder to expand "~" to
        pass
    return None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why a first run is slow."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith(("mcmc_qn", "exact")):
            self.said = True
            logging.getLogger("mcmc_qn").info("Compiling for this machine; later runs start at once.")

    def on_end(self, compiled: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
