"""How fast a generating function is proved to fall away from s = 1 (Lemma 11 of the proofs)."""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime.jit import kernel, lean
from mcmc_qn.systems.network.open_law.laws import Laws, series

#: The most that a station's bound may fall, in logs. The walk's steps shrink with the root of its level.
MOST_FALL = 10.0
# The rate is held this far below what the walk has seen, which leaves room for longer steps.
_MARGIN = 0.995
# The walks' work, in terms of a series, which take some nanoseconds each. The steps of a saturated queue are
# as many as its jobs, and it gains little from its rate anyway.
_SPARE_TERMS, _TERMS_A_STATION, _TERMS_A_STEP = 1e8, 3e5, 40
_NEAR_ARC, _FAR_ARC, _CHORD = range(3)


@kernel
def decay_rates(laws: Laws, reach: float, slacks: Floats) -> Floats:
    """For each station a gamma with |P(s)| <= exp(slack - gamma min(1 - Re s, reach)) on the unit disc.

    The same bound holds for P' / P'(1).
    """
    rates, room, terms_left = np.empty(len(slacks)), np.empty((3, 2, 1)), np.array([_SPARE_TERMS])
    for k in range(len(rates)):
        terms_left[0] = max(terms_left[0], 0.0) + _TERMS_A_STATION
        one, two, three = laws.moments[k]
        rate = _MARGIN * min(one, two / one, MOST_FALL / reach)
        for is_slope, mean, pairs in ((False, one, two), (True, two / one, three / one)):
            for piece in (_CHORD, _NEAR_ARC, _FAR_ARC):
                # On the circle, the size of P is that of the centred function, which bends far less.
                bend = pairs if piece == _CHORD else max(pairs + mean - mean**2, 0.0) + 1e-9 * pairs
                rate = _walk(
                    laws, k, is_slope, piece, reach, math.expm1(slacks[k]), bend, rate, room, terms_left
                )
        rates[k] = rate
    return rates


@lean
def _walk(
    laws: Laws,
    k: int,
    is_slope: bool,
    piece: int,
    reach: float,
    slack: float,
    bend: float,
    rate: float,
    room: Floats,
    terms_left: Floats,
) -> float:
    """Lower the rate until the bound holds along one piece of the boundary.

    A step counts only if the gap at both of its ends exceeds what second derivatives can close between them.
    """
    s, value, corner = room[0], room[1], math.acos(1 - reach)
    start, end = (
        (corner, math.pi) if piece == _FAR_ARC else (0.0, math.sin(corner) if piece == _CHORD else corner)
    )
    at, step, size, away = start, 0.0, 0.0, reach  # the first step has no length, and looks at the start
    while at < end:
        to = min(at + step, end)
        s[0, 0], s[1, 0] = (1 - reach, to) if piece == _CHORD else (math.cos(to), math.sin(to))
        series(laws, k, int(is_slope), int(is_slope), is_slope, s[0, :0], s, value, room[2])
        new_size = math.hypot(value[0, 0], value[1, 0]) / (laws.moments[k, 0] if is_slope else 1.0)
        new_away = 2 * math.sin(to / 2) ** 2 if piece == _NEAR_ARC else reach
        if new_away > 0:  # half of the slack is spent here, and half between the points
            rate = max(min(rate, -_MARGIN * math.log(new_size / (1 + slack / 2)) / new_away), 0.0)
        terms_left[0] -= laws.most[k] - laws.fewest[k] + _TERMS_A_STEP
        if rate == 0 or terms_left[0] < 0:
            return 0.0  # no generating function exceeds 1
        gap = min(
            (1 + slack) * math.exp(-rate * away) - size, (1 + slack) * math.exp(-rate * new_away) - new_size
        )
        if step**2 * (bend + 2 * (1 + slack) * rate * (piece == _NEAR_ARC)) / 8 <= gap or step == 0:
            at, size, away, step = to, new_size, new_away, 1.5 * step if step else (end - start) / 4
        else:
            step /= 2
    return rate
