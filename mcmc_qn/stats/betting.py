"""Guaranteed bounds on a mean that hold at every sample size at once. The proof is in docs/proofs.md.

A bound is a bet against the means that it excludes. Stakes are set from earlier blocks only, so the
capital is a non-negative supermartingale under the true mean, and Ville's inequality covers any stopping
rule. The form is the empirical-Bernstein one of Howard et al. (2021) and Waudby-Smith and Ramdas (2024),
which needs only each block's `Moments`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.stats.moments import Moments

# One bet aims at the target error and takes nearly all the risk, which keeps the final interval narrow.
# The others serve runs that are cut short, or that go on for the sake of another measure.
_MAIN_SHARE = 0.92
# The bets aim at the target times the powers of this. A bet that is off by a factor of 2 is a quarter wider.
_AIM_STEP, _FINER_BETS = 4.0, 4
# The largest part of the capital that one draw may lose.
_LARGEST_FRACTION = 0.9


class Bets(NamedTuple):
    """Theorem 1's c, r and b for the next draws. `fraction` has the bets as its first axis."""

    centre: Any
    room: Any
    fraction: Any


class LowerBound:
    """Theorem 1: a lower bound on the mean of independent draws that are never below `floor`.

    It fails, at any time at all, with chance at most `risk`. Draws may be arrays: each element then has
    its own bound and its own risk. `rel_error` is the distance below the mean, as a share of the mean,
    that should be reached soonest. `pilot` holds draws that set the first stakes and are not counted.
    """

    def __init__(self, floor: Any, risk: float, rel_error: Any, pilot: Moments) -> None:
        self._floor = floor
        self._rel_error = rel_error
        self._seen = pilot
        by_bet = (-1,) + (1,) * np.ndim(pilot.mean)
        coarser = max(math.ceil(-math.log(np.min(rel_error), _AIM_STEP)), 4)  # up to an error of 100%
        self._aims = _AIM_STEP ** np.arange(-_FINER_BETS, coarser + 1).reshape(by_bet)
        #: Each bet's delta.
        self.risks = risk * np.where(self._aims == 1, _MAIN_SHARE, (1 - _MAIN_SHARE) / (self._aims.size - 1))
        self._staked: Any = 0.0  # the sum of lambda
        self._winnings: Any = 0.0  # the sum of lambda X - psi(b) xi^2

    def bets(self) -> Bets:
        size = np.abs(self._seen.mean)
        # The proof allows any centre above the floor, and any positive `room` down to it or further.
        centre = np.maximum(self._seen.mean, self._floor)
        room = np.maximum(centre - self._floor, 1e-9 * size) + 1e-150
        aim = self._aims * self._rel_error * size * room
        return Bets(centre, room, np.minimum(aim / (self._seen.variance + aim + 1e-300), _LARGEST_FRACTION))

    def add(self, block: Moments) -> None:
        if not np.all(block.least >= self._floor):  # written so that NaN fails too
            raise BrokenBoundError("A weight lies outside its proved range")
        centre, room, fraction = self.bets()
        stake = fraction / room
        squares = (block.squares + block.count * (block.mean - centre) ** 2) / room**2
        self._staked = self._staked + stake * block.count
        self._winnings = self._winnings + (
            stake * block.count * block.mean + (np.log1p(-fraction) + fraction) * squares
        )
        self._seen += block

    @property
    def value(self) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            by_bet = (self._winnings + np.log(self.risks)) / self._staked
        return np.maximum(np.max(by_bet, axis=0), self._floor)


class MeanBounds:
    """Both bounds on the mean of independent draws in [0, `ceiling`], with half the risk on each side."""

    def __init__(self, ceiling: float, risk: float, rel_error: float, pilot: Moments) -> None:
        self.moments = Moments()
        self._from_below = LowerBound(0.0, risk / 2, rel_error, pilot)
        self._from_above = LowerBound(-ceiling, risk / 2, rel_error, -pilot)
        self._ceiling, self._risk, self._rel_error = ceiling, risk, rel_error

    def add(self, block: Moments) -> None:
        self.moments += block
        self._from_below.add(block)
        self._from_above.add(-block)

    @property
    def fraction_done(self) -> float:
        """A forecast, for a progress bar: the draws so far over those that the target error will need."""
        mean = max(float(self.moments.mean), 1e-150)
        spread = self.moments.variance / mean**2 + self._rel_error * self._ceiling / (3 * mean)
        needed = 2 * math.log(2 / (self._risk * _MAIN_SHARE)) * spread / self._rel_error**2
        return float(self.moments.count / needed)

    def in_logs(self) -> tuple[float, float, float]:
        """The logs of the mean, the lower bound and the upper bound. The bounds enclose the mean."""
        mean = float(self.moments.mean)
        low, high = min(self._from_below.value, mean), max(-self._from_above.value, mean)
        return _log(mean), _log(low), _log(high)


def checked_weights(logs: Floats, rounding: float) -> Floats:
    """Weights that are proved to be at most 1, from their logs. Only `rounding` may be cut off."""
    if not (largest := logs.max()) <= rounding:
        raise BrokenBoundError(f"A weight is above its proved ceiling, by {largest:.3g} in its log")
    weights: Floats = np.exp(np.minimum(logs, 0.0))
    return weights


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf
