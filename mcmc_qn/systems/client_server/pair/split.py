"""How two classes share their jobs: Fisher's noncentral hypergeometric law.

With `total` jobs between them, the first class has k with chance proportional to
C(first, k) C(second, total - k) odds^k, where `odds` is its alpha over the other's. The law is log-concave.
"""

import math

from mcmc_qn.core.arrays import Stream
from mcmc_qn.runtime.jit import inlined
from mcmc_qn.runtime.variates import binomial, binomial_log_ratio, uniform

# Terms this far below the mode's are lost to rounding anyway.
_NEGLIGIBLE = 1e-18
# Past this many possible splits, rejection is quicker than adding up the terms.
_WIDE = 32
# A few terms, each under 1e18 times the last, cannot overflow. With more, the sum begins near the mode.
_FEW = 8


@inlined
def _rise(first: int, second: int, total: int, odds: float, k: int) -> float:
    """The chance of k + 1 over that of k."""
    return odds * ((first - k) * float(total - k)) / ((k + 1.0) * (second - total + k + 1))


@inlined
def _balance(first: int, second: int, total: int, odds: float) -> float:
    """The y at which binomials with the odds (odds y, y) have the mean sum `total`. Needs odds <= 1."""
    a = odds * (first + second - total)
    b = odds * (first - total) + (second - total)
    root = math.sqrt(b * b + 4.0 * a * total)
    return 2.0 * total / (b + root) if b > 0 else (root - b) / (2.0 * a)


@inlined
def by_inversion(first: int, second: int, total: int, odds: float, u: float) -> int:
    """The u-quantile, which rises with `total` by 0 or 1 at a time. Needs odds <= 1."""
    least, most = max(0, total - second), min(first, total)
    if least == most:
        return least
    if most == least + 1:
        return least + (u * (1.0 + _rise(first, second, total, odds, least)) >= 1.0)
    start = least
    if most - least > _FEW:
        y = odds * _balance(first, second, total, odds)
        start = min(max(int(first * y / (1.0 + y)), least), most)
    # Add up the terms on each side of the start, then walk from it to the quantile.
    below, term = 0.0, 1.0
    for k in range(start - 1, least - 1, -1):
        term /= _rise(first, second, total, odds, k)
        below += term
        if term < _NEGLIGIBLE:
            break
    above, term = 1.0, 1.0
    for k in range(start, most):
        term *= _rise(first, second, total, odds, k)
        above += term
        if term < _NEGLIGIBLE:
            break
    left = u * (below + above) - below
    k, term = start, 1.0
    while left < 0.0 and k > least and term >= _NEGLIGIBLE:
        k -= 1
        term /= _rise(first, second, total, odds, k)
        left += term
    while k >= start and left >= term and k < most and term >= _NEGLIGIBLE:
        left -= term
        term *= _rise(first, second, total, odds, k)
        k += 1
    return k


@inlined
def _by_rejection(
    drawn: int, drawn_odds: float, rest: int, rest_odds: float, total: int, stream: Stream
) -> int:
    """Draw one binomial, and keep it in proportion to the chance that the other makes up the total."""
    mode = min(int((rest + 1) * (rest_odds / (1.0 + rest_odds))), rest)
    while True:
        k = binomial(stream, drawn, drawn_odds / (1.0 + drawn_odds))
        if 0 <= total - k <= rest and (
            total - k == mode
            or math.log(uniform(stream)) < binomial_log_ratio(rest, rest_odds, total - k, mode)
        ):
            return k


@inlined
def draw(first: int, second: int, total: int, odds: float, stream: Stream) -> int:
    """One draw, in a time that does not grow with the users. Needs odds <= 1."""
    least, most = max(0, total - second), min(first, total)
    if least == most:
        return least
    if most - least <= _WIDE:
        return by_inversion(first, second, total, odds, uniform(stream))
    second_odds = _balance(first, second, total, odds)
    first_odds = odds * second_odds
    # To draw the narrower binomial keeps the acceptance high.
    if first / (first_odds + 2.0 + 1.0 / first_odds) <= second / (second_odds + 2.0 + 1.0 / second_odds):
        return _by_rejection(first, first_odds, second, second_odds, total, stream)
    return total - _by_rejection(second, second_odds, first, first_odds, total, stream)
