"""The law of the jobs at each station of an open network, and its generating function P(s)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.runtime.jit import fused, inlined, kernel, lean_fused
from mcmc_qn.systems.network.envelopes.mixtures import joined
from mcmc_qn.systems.network.rejection.placement import Tables

#: What is left out at either end of a law, as a share of its chance not to be 0.
NEGLIGIBLE = 1e-30


class Laws(NamedTuple):
    """Station k holds n jobs with the chance `chances[starts[k] + n]`, for n from `fewest` to `most`.

    Beyond that the chances fall by its `ratios`, which is 0 where they are negligible.
    """

    chances: Floats
    starts: Ints
    fewest: Ints
    most: Ints
    ratios: Floats
    #: log F_k, and the means of n, n (n - 1) and n (n - 1) (n - 2).
    log_totals: Floats
    moments: Floats


@dataclass(frozen=True)
class Stations:
    #: The logs of speed(1) ... speed(n), from n = 0 on, end to end. Past its table a station's speed is 1.
    log_products: Floats
    starts: Ints

    @classmethod
    def of(cls, curves: Sequence[Floats]) -> Self:
        tables = [np.append(0.0, np.cumsum(np.log(curve))) for curve in curves]
        return cls(joined(tables), np.cumsum([0, *map(len, tables)]))

    def at(self, loads: Floats) -> Laws:
        """Each load must lie strictly between 0 and 1."""
        count = len(loads)
        fewest, most = np.empty((2, count), np.int64)
        chances, moments = np.empty_like(self.log_products), np.empty((count, 3))
        laws = Laws(chances, self.starts, fewest, most, loads.copy(), np.empty(count), moments)
        _fill(self.log_products, laws)
        return laws


@kernel
def _fill(log_products: Floats, laws: Laws) -> None:
    for k in range(len(laws.ratios)):
        first, load = laws.starts[k], laws.ratios[k]
        chances, top, log_load = laws.chances[first : laws.starts[k + 1]], -np.inf, math.log(load)
        last = len(chances) - 1
        for n in range(last + 1):
            chances[n] = n * log_load - log_products[first + n]
            top = max(top, chances[n])
        total = busy = one = two = three = 0.0
        for n in range(last + 1):
            chances[n] = math.exp(chances[n] - top)
        for n in range(last + 1):
            # The last entry stands for its geometric tail too, whose mean length is `more`.
            more = load / (1 - load) if n == last else 0.0
            mass = chances[n] * (1 + more)
            total += mass
            busy += mass if n else chances[n] * more
            one += mass * (n + more)
            two += mass * (n * (n - 1.0) + 2 * more * (n + more))
            three += mass * (n * (n - 1.0) * (n - 2.0) + 3 * more * (n * (n - 1.0) + 2 * more * (n + more)))
        laws.log_totals[k] = top + math.log(total)
        laws.moments[k, 0], laws.moments[k, 1], laws.moments[k, 2] = one / total, two / total, three / total
        fewest, most, below = 0, last, chances[0]
        while fewest < last and (fewest + 1) * below < NEGLIGIBLE * busy:
            fewest += 1
            below += chances[fewest]
        above = chances[last] * (last + 1) / (1 - load) ** 2  # weighted by the jobs, for the sake of P'
        while most > fewest and above < NEGLIGIBLE * busy:
            most, laws.ratios[k] = most - 1, 0.0
            above += chances[most] * most
        laws.fewest[k], laws.most[k] = fewest, most
        for n in range(last + 1):
            chances[n] /= total


@inlined
def multiply(total: Floats, factor: Floats) -> None:
    """Complex numbers are a row of real parts and a row of imaginary ones, so that they fill vector lanes."""
    x, y, a, b = total[0], total[1], factor[0], factor[1]
    for i in range(len(x)):
        x[i], y[i] = x[i] * a[i] - y[i] * b[i], x[i] * b[i] + y[i] * a[i]


@lean_fused
def multiply_by_power(total: Floats, base: Floats, power: int, square: Floats) -> None:
    if power & 1:
        multiply(total, base)
    x, y = square[0], square[1]
    while power > 1:
        a, b = base[0], base[1]
        for i in range(len(x)):
            x[i], y[i] = a[i] * a[i] - b[i] * b[i], 2 * a[i] * b[i]
        base, power = square, power >> 1
        if power & 1:
            multiply(total, square)


@inlined
def _chance(laws: Laws, k: int, n: int) -> float:
    if n <= laws.most[k]:
        return float(laws.chances[laws.starts[k] + n])
    return float(laws.chances[laws.starts[k] + laws.most[k]] * laws.ratios[k] ** (n - laws.most[k]))


@lean_fused
def series(
    laws: Laws,
    k: int,
    least: int,
    shift: int,
    is_slope: bool,
    weights: Floats,
    s: Floats,
    total: Floats,
    scratch: Floats,
) -> None:
    """total = the sum over n >= `least` of chance(n) s^(n - shift), with a further factor n for the slope P'.

    Any `weights` are further factors from n = `least` on, and the last holds for any more.
    """
    a, b, x, y = s[0], s[1], total[0], total[1]
    ratio, first, final = laws.ratios[k], max(least, laws.fewest[k]), len(weights) - 1
    last = max(laws.most[k], first, least + final if ratio else 0)
    tail = _chance(laws, k, last) * (weights[min(last - least, final)] if final >= 0 else 1.0)
    once, twice = (tail * (last - 1), tail) if is_slope else (tail, 0.0)
    for i in range(len(x)):  # once / (1 - ratio s) + twice / (1 - ratio s)^2
        real, imaginary = 1 - ratio * a[i], ratio * b[i]
        shrink = 1 / (real * real + imaginary * imaginary)
        real, imaginary = real * shrink, imaginary * shrink
        x[i] = real * (once + twice * real) - twice * imaginary * imaginary
        y[i] = imaginary * (once + 2 * twice * real)
    for n in range(last - 1, first - 1, -1):
        term = (
            _chance(laws, k, n)
            * (n if is_slope else 1)
            * (weights[min(n - least, final)] if final >= 0 else 1.0)
        )
        for i in range(len(x)):
            x[i], y[i] = (x[i] * a[i] + term) - y[i] * b[i], x[i] * b[i] + y[i] * a[i]
    if first > shift:
        multiply_by_power(total, s, first - shift, scratch)


@fused
def totals(laws: Laws, stations: Ints, least: Ints, weights: Tables) -> Floats:
    """Each of these series at s = 1."""
    found, one, total, scratch = np.empty(len(least)), np.zeros((2, 1)), np.empty((2, 1)), np.empty((2, 1))
    one[0, 0] = 1.0
    for i in range(len(least)):
        own = weights.values[weights.starts[i] : weights.starts[i + 1]]
        series(laws, stations[i], least[i], 0, False, own, one, total, scratch)
        found[i] = total[0, 0]
    return found
