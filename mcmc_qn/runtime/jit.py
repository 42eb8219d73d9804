"""How this package compiles a function."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mcmc_qn.runtime.code_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the machine code on disk where that is possible.

    Division follows NumPy: it gives inf or nan and never raises.
    """
    return _compile(function)


def fused(function: Function) -> Function:
    """As `kernel`, and free to multiply and add in one step."""
    return _compile(function, fastmath={"contract"})


def specialised(function: Function, callee: Callable[..., Any]) -> Function:
    """A kernel from a closure over another. Machine code is linked by name, so each needs its own."""
    function.__qualname__ += f"_{callee.__module__}_{callee.__name__}".replace(".", "_")
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small kernel for hot loops, which must not allocate.

    It is inlined into its callers, and does not count references to its arrays: that bookkeeping would cost
    more than a random number does.
    """
    return _compile(function, forceinline=True, _nrt=False)


def lean(function: Function) -> Function:
    """A kernel that others call for each tile of draws, and that must not allocate.

    It does not count references to its arrays, since threads that share those would fight over the counts.
    """
    return _compile(function, _nrt=False)


def lean_fused(function: Function) -> Function:
    """Both `lean` and `fused`."""
    return _compile(function, _nrt=False, fastmath={"contract"})


def summing(function: Function) -> Function:
    """As `lean`, and free to add in any order, so that a sum can use vector lanes."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    compiled._cache = CodeCache(compiled)
    # numba would compile it anew for each constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return cast(Function, compiled)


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
