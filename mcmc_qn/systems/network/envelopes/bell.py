"""One stage of the staged envelope: a bell-shaped curve, cut off on the left and tilted.

The curve k(z) = exp(-psi(z)) is piecewise exponential, so its integrals and their inverses are closed forms.
A stage draws v > 0 with the density exp(-tilt v) k(c + v) / Z(c), where c comes from the earlier stages.
In Lemma 5, psi is psi~, `tilt` is eta, v is p, c is the offset o, and the peak is B.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.runtime.jit import inlined, kernel, lean
from mcmc_qn.runtime.variates import uniform

# This width loses under 1% to the chords, and the pieces reach 8 standard deviations each way.
_WIDTH = 0.25
_PIECES = 64
_FIRST_EDGE = -_WIDTH * _PIECES / 2
# The rows of a table, which has a column for each piece. The two outer pieces go on for ever.
_SLOPE, _INTERCEPT, _BEYOND, _RIGHT, _FALL = range(5)
TABLE_SHAPE = (5, _PIECES)


@dataclass(frozen=True)
class Bell:
    """psi is a convex broken line just below d |z| - d^2 log(1 + |z| / d), for a knee d."""

    tilt: float
    #: psi's slope and intercept; Z at the piece's right edge; the same in units that all pieces share; and
    #: the share by which the tilted curve falls from the piece's higher end to its lower.
    table: Floats
    #: The log of a bound on Z(c) for all c.
    log_peak: float

    @classmethod
    def of(cls, left: float, right: float, tilt: float) -> Self:
        """Each side has its knee. The further out that is, the nearer the curve is to exp(-z^2 / 2)."""
        table = np.zeros(TABLE_SHAPE)
        return cls(tilt, table, math.log(_fill(table, left, right, tilt)))


@inlined
def _phi(z: float, knee: float) -> float:
    step = abs(z) / knee
    return knee * knee * (step - math.log1p(step))


@inlined
def _piece(z: float) -> int:
    return int(min(max((z - _FIRST_EDGE) / _WIDTH, 0.0), _PIECES - 1.0))


@inlined
def _integrals(table: Floats, tilt: float, piece: int, c: float) -> tuple[float, float, float]:
    """Z(c) over the rest of c's own piece and beyond it, and the density's relative fall in the first."""
    slope = table[_SLOPE, piece]
    rate = tilt + slope
    if piece == _PIECES - 1:
        return math.exp(-table[_INTERCEPT, piece] - slope * c) / rate, 0.0, 1.0
    span = _FIRST_EDGE + (piece + 1) * _WIDTH - c
    # Measured from its higher end, the integral neither overflows nor cancels.
    top = -table[_INTERCEPT, piece] - slope * c - min(rate * span, 0.0)
    steepness = max(abs(rate), 1e-100)
    fall = -math.expm1(-steepness * span)
    return math.exp(top) * fall / steepness, math.exp(-tilt * span) * table[_BEYOND, piece], fall


@kernel
def _fill(table: Floats, left: float, right: float, tilt: float) -> float:
    """Fill the table, and return the bound on Z."""
    for piece in range(_PIECES - 1, -1, -1):
        start = _FIRST_EDGE + piece * _WIDTH
        edge, knee = start + _WIDTH, left if start < 0 else right
        slope = (_phi(edge, knee) - _phi(start, knee)) / _WIDTH
        table[_SLOPE, piece] = slope
        # The curvature is at most 1, so a chord lies at most _WIDTH^2 / 8 above the curve.
        table[_INTERCEPT, piece] = _phi(start, knee) - slope * start - _WIDTH**2 / 8
        if piece < _PIECES - 1:
            own, beyond, table[_FALL, piece + 1] = _integrals(table, tilt, piece + 1, edge)
            table[_BEYOND, piece] = own + beyond
            table[_RIGHT, piece] = (own + beyond) * math.exp(-tilt * edge)
    # Z' = tilt Z - k, and k rises up to 0. So Z has one peak, left of 0, where it equals k / tilt.
    low, high, bound = -1e4, 0.0, np.inf
    for _ in range(60):
        c = (low + high) / 2
        piece = _piece(c)
        own, beyond, _ = _integrals(table, tilt, piece, c)
        level = math.exp(-table[_INTERCEPT, piece] - table[_SLOPE, piece] * c) / tilt
        if level > own + beyond:
            high, bound = c, level
        else:
            low = c
    return bound


@lean
def draw_stage(
    stream: Stream, table: Floats, tilt: float, offsets: Floats, v: Floats, log_height: Floats, totals: Floats
) -> None:
    """Fill v, and `totals` with Z(c). Add log k(c + v) to the log of the envelope's height."""
    for i in range(len(v)):
        c = offsets[i]
        piece, left = _piece(c), c
        own, beyond, fall = _integrals(table, tilt, piece, c)
        totals[i] = own + beyond
        chance = uniform(stream) * totals[i]
        if chance < beyond:
            level, stride = table[_RIGHT, piece] * (chance / beyond), _PIECES // 2
            while stride:
                probe = min(piece + stride, _PIECES - 1)
                piece = probe if table[_RIGHT, probe] > level else piece
                stride //= 2
            piece += 1
            left, fall = _FIRST_EDGE + piece * _WIDTH, table[_FALL, piece]
        rate = tilt + table[_SLOPE, piece]
        depth = -math.log1p(-uniform(stream) * fall) / max(abs(rate), 1e-100)
        z = left + depth if rate > 0 else _FIRST_EDGE + (piece + 1) * _WIDTH - depth
        v[i] = max(z - c, 1e-300)
        log_height[i] -= table[_INTERCEPT, piece] + table[_SLOPE, piece] * z
        if totals[i] < 1e-300:  # so far out that the weight is 0
            totals[i], log_height[i] = 1.0, np.inf
