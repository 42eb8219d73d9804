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


def _without_cache(function: Any) -> Any:
    import numba

    return numba.njit(function, nogil=True, error_model="numpy")


#: A caller that can keep machine code safely between processes puts its own decorator here.
compiler: Callable[[Any], Any] = _without_cache


def compiled(function: Function) -> Function:
    return cast(Function, compiler(function))
