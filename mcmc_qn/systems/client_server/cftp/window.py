"""The range of t outside which almost nothing lies, known before any draw (Lemma 1 of the proofs).

Given the level h, t is Gamma(h + 1). Its density is in proportion to f(t) = e^-t prod (1 + alpha_j t)^n_j,
which is log-concave. So a tangent bounds its tail from above, and a chord bounds its total from below.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints

# Each end moves outward by this factor at a time, from a distance that is surely too short.
_STEP, _FIRST_DISTANCE = 1.15, 2.0


class End(NamedTuple):
    t: float
    #: What a chance alpha t / (1 + alpha t) loses on average by being cut here, over its slope here.
    overshoot: float

    def excess(self, alphas: Floats) -> Floats:
        return self.overshoot * alphas / (1 + alphas * self.t) / (1 + alphas * self.t)


def window(alphas: Floats, users: Ints, centre: float, share: float) -> tuple[End, End]:
    """Ends whose overshoots are at most this `share` of their distances from `centre`, which may be any t."""

    def end(direction: int) -> End:
        distance = _FIRST_DISTANCE * math.sqrt(centre)
        while (t := centre + direction * distance) > 0:
            drop = float(users @ np.log1p(alphas * (centre - t) / (1 + alphas * t))) - (centre - t)
            decay = direction * (1 - float(users @ (alphas / (1 + alphas * t)))) - (direction < 0) / t
            if drop > 1 and decay > 0:
                density = drop / distance * math.exp(-drop) / -math.expm1(-drop)
                if density / decay**2 <= share * distance:
                    return End(t, density / decay**2)
            distance *= _STEP
        return End(0.0, 0.0)

    return end(-1), end(1)
