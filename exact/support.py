"""What the solvers share: array types, their refusal, and compilation."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


class OutOfReachError(ValueError):
    """The problem is valid, but past a solver's stated limit. The message is written for the user."""


def compiled(function: Function) -> Function:
    """Compile with numba. Call only kernels of the same file: the cache misses changes in others."""
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder can be written, so compile afresh in each process
        return cast(Function, numba.njit(function, **options))
