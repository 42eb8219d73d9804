"""Loops over many draws at once, written so that the compiler fills the vector units.

BLAS would start threads of its own, and cannot skip the demands that are 0.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.runtime.jit import lean

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))


class Sparse(NamedTuple):
    """A matrix without its zeros. Row i has the entries from `starts[i]` up to `starts[i + 1]`."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Floats, first_column: int = 0) -> Self:
        rows, columns = np.nonzero(matrix)
        return cls(
            np.searchsorted(rows, np.arange(len(matrix) + 1)), columns + first_column, matrix[rows, columns]
        )


@lean
def combine(matrix: Sparse, row: int, u: Floats, constant: float, total: Floats) -> None:
    """total = constant + matrix[row] @ u."""
    starts, columns, values = matrix
    for i in range(len(total)):
        total[i] = constant
    t = starts[row]
    while t + 4 <= starts[row + 1]:  # four terms for each load and store of the total
        first, second, third, fourth = u[columns[t]], u[columns[t + 1]], u[columns[t + 2]], u[columns[t + 3]]
        a, b, c, d = values[t], values[t + 1], values[t + 2], values[t + 3]
        for i in range(len(total)):
            total[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i])
        t += 4
    for rest in range(t, starts[row + 1]):
        first, a = u[columns[rest]], values[rest]
        for i in range(len(total)):
            total[i] += a * first[i]


@lean
def add_logs(total: Floats, factor: float, values: Floats) -> None:
    """total += factor * log(values), for positive values. The library's log takes one number at a time."""
    for i in range(len(total)):
        bits = np.float64(values[i]).view(np.int64)
        exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        series = 0.0
        for coefficient in _ATANH_SERIES:
            series = series * (ratio * ratio) + coefficient
        total[i] += factor * (np.int32(exponent) * math.log(2.0) + ratio * series)
