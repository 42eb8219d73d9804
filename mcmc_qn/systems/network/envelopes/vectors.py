"""Loops over many draws at once, written so that the compiler fills the vector units.

BLAS would start threads of its own, and cannot skip the demands that are 0.
"""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime.jit import kernel

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))


@kernel
def combine(factors: Floats, u: Floats, constants: Floats) -> Floats:
    """constants[:, None] + factors @ u."""
    count = u.shape[1]
    sums = np.empty((len(factors), count))
    used = np.zeros(len(u) + 3, np.int64)
    scales = np.empty(len(u) + 3)
    for row in range(len(factors)):
        terms = 0
        for k in range(len(u)):
            used[terms], scales[terms] = k, factors[row, k]
            terms += factors[row, k] != 0.0
        scales[terms] = scales[terms + 1] = scales[terms + 2] = 0.0
        total = sums[row]
        for i in range(count):
            total[i] = constants[row]
        for t in range(0, terms, 4):  # four terms for each load and store of the total
            first, second, third, fourth = u[used[t]], u[used[t + 1]], u[used[t + 2]], u[used[t + 3]]
            a, b, c, d = scales[t], scales[t + 1], scales[t + 2], scales[t + 3]
            for i in range(count):
                total[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i])
    return sums


@kernel
def add_logs(total: Floats, factors: Floats, values: Floats) -> None:
    """total += factors @ log(values), for positive values. The library's log takes one number at a time."""
    for row in range(len(factors)):
        factor = factors[row]
        for i in range(len(total)):
            bits = np.float64(values[row, i]).view(np.int64)
            exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
            mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
            ratio = (mantissa - 1.0) / (mantissa + 1.0)
            series = 0.0
            for coefficient in _ATANH_SERIES:
                series = series * (ratio * ratio) + coefficient
            total[i] += factor * (np.int32(exponent) * math.log(2.0) + ratio * series)
