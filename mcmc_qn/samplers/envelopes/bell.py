"""One stage of the staged envelope: a bell-shaped curve, cut off on the left and tilted.

The curve k(z) = exp(-psi(z)) is piecewise exponential, so its integrals and their inverses are closed forms.
A stage draws v > 0 with the density exp(-tilt v) k(c + v) / Z(c), where c comes from the earlier stages.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.arrays import Floats, Stream
from mcmc_qn.jit import kernel
from mcmc_qn.variates import uniform

_WIDTH = 0.25
_PIECES = 64
_FIRST_EDGE = -_WIDTH * _PIECES / 2
# The rows of a table, which has a column for each piece. The two outer pieces go on for ever.
_SLOPE, _INTERCEPT, _BEYOND = range(3)


@dataclass(frozen=True)
class Bell:
    """psi is a line on each piece: a tangent from below to |z| sqrt(n) - n log(1 + |z| / sqrt(n))."""

    tilt: float
    #: psi's slope and intercept, and Z at the piece's right edge.
    table: Floats
    #: The log of a bound on Z(c) for all c.
    log_peak: float

    @classmethod
    def of(cls, shape: float, tilt: float) -> Self:
        """`shape` is the n above. The larger it is, the nearer the curve is to exp(-z^2 / 2)."""
        table = np.zeros((3, _PIECES))
        return cls(tilt, table, math.log(_fill(table, shape, tilt)))

    def draw(self, stream: Stream, offsets: Floats, v: Floats, log_height: Floats) -> None:
        """Fill v, and add log(k(c + v) * peak / Z(c)) to the log of the envelope's height."""
        _draw(stream, self.table, self.tilt, self.log_peak, offsets, v, log_height)


@kernel
def _piece(z: float) -> int:
    return int(min(max((z - _FIRST_EDGE) / _WIDTH, 0.0), _PIECES - 1.0))


@kernel
def _integrals(table: Floats, tilt: float, piece: int, c: float) -> tuple[float, float]:
    """Z(c) in two parts: over the rest of c's own piece, and beyond that."""
    slope = table[_SLOPE, piece]
    rate = tilt + slope
    if piece == _PIECES - 1:
        return math.exp(-table[_INTERCEPT, piece] - slope * c) / rate, 0.0
    span = _FIRST_EDGE + (piece + 1) * _WIDTH - c
    # Measured from its higher end, the integral neither overflows nor cancels.
    top = -table[_INTERCEPT, piece] - slope * c - min(rate * span, 0.0)
    steepness = max(abs(rate), 1e-100)
    own = -math.exp(top) * math.expm1(-steepness * span) / steepness
    return own, math.exp(-tilt * span) * table[_BEYOND, piece]


@kernel
def _fill(table: Floats, shape: float, tilt: float) -> float:
    """Fill the table, and return the bound on Z."""
    root = math.sqrt(shape)
    for piece in range(_PIECES - 1, -1, -1):
        middle = _FIRST_EDGE + (piece + 0.5) * _WIDTH
        step = abs(middle) / root
        slope = middle / (1 + step)
        table[_SLOPE, piece] = slope
        table[_INTERCEPT, piece] = shape * (step - math.log1p(step)) - slope * middle
        if piece < _PIECES - 1:
            own, beyond = _integrals(table, tilt, piece + 1, middle + _WIDTH / 2)
            table[_BEYOND, piece] = own + beyond
    # Z' = tilt Z - k, and k rises up to 0. So Z has one peak, left of 0, where it equals k / tilt.
    low, high, bound = -1e4, 0.0, np.inf
    for _ in range(60):
        c = (low + high) / 2
        piece = _piece(c)
        own, beyond = _integrals(table, tilt, piece, c)
        level = math.exp(-table[_INTERCEPT, piece] - table[_SLOPE, piece] * c) / tilt
        if level > own + beyond:
            high, bound = c, level
        else:
            low = c
    return bound


@kernel
def _draw(
    stream: Stream,
    table: Floats,
    tilt: float,
    log_peak: float,
    offsets: Floats,
    v: Floats,
    log_height: Floats,
) -> None:
    # The tilted mass to the right of each piece, in units that do not depend on c.
    right = np.empty(_PIECES)
    for piece in range(_PIECES):
        right[piece] = table[_BEYOND, piece] * math.exp(-tilt * (_FIRST_EDGE + (piece + 1) * _WIDTH))
    for i in range(len(v)):
        c = offsets[i]
        piece, left = _piece(c), c
        own, beyond = _integrals(table, tilt, piece, c)
        chance = uniform(stream) * (own + beyond)
        if chance < beyond:
            level, stride = right[piece] * (chance / beyond), _PIECES // 2
            while stride:
                probe = min(piece + stride, _PIECES - 1)
                piece = probe if right[probe] > level else piece
                stride //= 2
            piece += 1
            left = _FIRST_EDGE + piece * _WIDTH
        span = np.inf if piece == _PIECES - 1 else _FIRST_EDGE + (piece + 1) * _WIDTH - left
        rate = tilt + table[_SLOPE, piece]
        steepness = max(abs(rate), 1e-100)
        depth = -math.log1p(uniform(stream) * math.expm1(-steepness * span)) / steepness
        v[i] = max(left - c + (depth if rate > 0 else span - depth), 1e-300)
        psi = table[_INTERCEPT, piece] + table[_SLOPE, piece] * (c + v[i])
        log_height[i] += log_peak - psi - math.log(own + beyond) if own + beyond > 0 else np.inf
