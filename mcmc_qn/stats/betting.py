"""Guaranteed bounds on a mean, or on a ratio of two, at every sample size at once (Theorem 1 of the proofs).

A trial value q is excluded once a bet against it has won enough. Each bet stakes a fixed fraction of its
capital on every draw, so a bound needs only the draws' sums, in any order. A pilot tunes one bet, which takes
most of the risk. The others are the same in every run, so the worst pilot costs a small factor in draws.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.stats.moments import Moments

#: The share of the risk that the tuned bet takes. It makes the interval 1.41 times the normal one at 95%.
TUNED_SHARE = 0.9
#: The other bets, whose odds are a factor 3 apart. The nearest to the best fraction is at most 16% wider.
FIXED_FRACTIONS = 1 / (1 + 3.0 ** np.arange(-2, 19))
# A larger fraction would gain little, and lose much if the pilot missed some of the spread.
_LARGEST_FRACTION = 0.9
# Sums of squares that were not taken about their mean may lose this share of their size.
_CANCELLATION = 1e-13


@kernel
def _least_shifts(gain: Floats, c0: Floats, c1: Floats, c2: Floats, tuned: Floats, risk: float) -> Floats:
    """The least t at which a bet wins, where sum Y = gain t and sum Y^2 = c0 + 2 c1 t + c2 t^2."""
    shifts = np.full(len(gain), np.inf)
    for bet in range(len(FIXED_FRACTIONS) + 1):
        is_tuned = bet == len(FIXED_FRACTIONS)
        goal = -math.log(risk * (TUNED_SHARE if is_tuned else (1 - TUNED_SHARE) / len(FIXED_FRACTIONS)))
        b = psi = 0.0
        for i in range(len(gain)):
            if is_tuned or i == 0:
                b = tuned[i] if is_tuned else FIXED_FRACTIONS[bet]
                psi = (
                    -math.log1p(-b) - b if b > 1e-4 else b * b / (2 * (1 - b))
                )  # the second is an upper bound
            slope, debt = b * gain[i] - 2 * psi * c1[i], psi * c0[i] + goal
            discriminant = slope * slope - 4 * psi * c2[i] * debt
            if slope > 0 and discriminant >= 0:
                shifts[i] = min(shifts[i], 2 * debt / (slope + math.sqrt(discriminant)))
    return shifts


def _shift(gain: Any, c0: Any, c1: Any, c2: Any, tuned: Any, risk: float) -> Any:
    parts = np.empty((5, *np.broadcast(gain, c0, c1, c2, tuned).shape))
    parts[0], parts[1], parts[2], parts[3], parts[4] = gain, c0, c1, c2, tuned
    flat = parts.reshape(5, -1)
    return _least_shifts(flat[0], flat[1], flat[2], flat[3], flat[4], risk).reshape(parts.shape[1:])[()]


def tuned_fraction(variance: Any, draws: Any, risk: float) -> Any:
    """The b that gives the best bound after so many draws, if Y has this variance."""
    spread = np.sqrt(np.fmax(variance * draws, 0.0) / (-2 * math.log(risk * TUNED_SHARE)))
    return np.minimum(1 / (1 + spread), _LARGEST_FRACTION)


def draws_needed(variance: Any, distance: Any, risk: float) -> Any:
    """A forecast of the draws until one bound is within this distance of the mean, both in units of Y."""
    distance = np.clip(distance, 1e-50, 1.0)
    return -math.log(risk * TUNED_SHARE) * (2 * variance / distance + 1) / distance


def _over(top: Any, bottom: Any) -> Any:
    """0 where the divisor is too small to square."""
    return top / np.where(bottom > 1e-150, bottom, np.inf)


@dataclass(frozen=True)
class LowerBound:
    """A lower bound on the mean of independent draws that are never below `floor`.

    It fails, at any time at all, with chance at most `risk`. Draws may be arrays: each element then has its
    own bound and its own risk. The bound must be made before the draws that it judges are seen.
    """

    floor: Any
    risk: float
    fraction: Any

    @classmethod
    def tuned(cls, floor: Any, risk: float, pilot: Moments, draws: Any) -> Self:
        """To be at its best after so many `draws`."""
        return cls(floor, risk, tuned_fraction(_over(pilot.variance, (pilot.mean - floor) ** 2), draws, risk))

    @staticmethod
    def draws_for(floor: Any, risk: float, pilot: Moments, error: Any) -> Any:
        room = np.maximum(pilot.mean - floor, error)
        return draws_needed(_over(pilot.variance, room**2), error / np.maximum(room, 1e-300), risk)

    def at(self, draws: Moments) -> Any:
        """With q = floor + room / (1 + t), the theorem's Y is (X - floor) (1 + t) / room - 1."""
        if not np.all(draws.least >= self.floor):  # written so that NaN fails too
            raise BrokenBoundError("A weight lies outside its proved range")
        room = np.maximum(draws.mean - self.floor, 0.0) * (draws.count > 0)
        spread = _over(draws.squares, room**2)
        shift = _shift(
            draws.count * (room**2 > 1e-150), spread, spread, spread + draws.count, self.fraction, self.risk
        )
        return self.floor + room / (1 + shift)


@dataclass(frozen=True)
class MeanBounds:
    """Both bounds on the mean of independent draws in a known range, with half the risk on each side."""

    below: LowerBound
    above: LowerBound

    @classmethod
    def tuned(cls, floor: Any, ceiling: Any, risk: float, pilot: Moments, draws: Any) -> Self:
        return cls(
            LowerBound.tuned(floor, risk / 2, pilot, draws),
            LowerBound.tuned(-ceiling, risk / 2, -pilot, draws),
        )

    @staticmethod
    def draws_for(floor: Any, ceiling: Any, risk: float, pilot: Moments, error: Any) -> float:
        """A forecast of the draws until every half-width is `error`."""
        below, above = (
            LowerBound.draws_for(end, risk / 2, side, error)
            for end, side in ((floor, pilot), (-ceiling, -pilot))
        )
        return float(np.max(np.where(error > 0, below + above, 0.0), initial=0)) / 2

    def at(self, draws: Moments) -> tuple[Any, Any]:
        return self.below.at(draws), -self.above.at(-draws)


class RatioSums(NamedTuple):
    """Sums over independent pairs (T, D), for the ratio E T / E D."""

    draws: int
    top: Any
    bottom: Any
    top_squares: Any
    products: Any
    bottom_squares: Any

    def shifted(self, excess: Any) -> Self:
        """The sums for (T + excess, D)."""
        top_squares = self.top_squares + excess * (2 * self.top + self.draws * excess)
        top, products = self.top + self.draws * excess, self.products + excess * self.bottom
        return type(self)(self.draws, top, self.bottom, top_squares, products, self.bottom_squares)

    def residuals(self) -> tuple[Any, Any, Any]:
        """The ratio r, and the sums of (T - r D)^2 and of (T - r D) D."""
        ratio = _over(self.top, self.bottom)
        fitted = ratio * self.bottom_squares
        size = self.top_squares + ratio * fitted
        squares = np.maximum(size - 2 * ratio * self.products, 0.0) + _CANCELLATION * size
        return ratio, squares, self.products - fitted


@dataclass(frozen=True)
class RatioBounds:
    """Both bounds on E T / E D, for T and D in [0, 1], with half the risk on each side.

    T may have been cut at 1, if that took at most `excess` off its mean. The bets are on T - q D, so noise
    that the two share cancels.
    """

    excess: Any
    risk: float
    fractions: tuple[Any, Any] = (_LARGEST_FRACTION, _LARGEST_FRACTION)

    def draws_for(self, pilot: RatioSums, rel_error: Any) -> Any:
        """A forecast by element, and 0 for one that the pilot never saw."""
        ratio, squares, _ = pilot.residuals()
        variance, error = squares / pilot.draws, rel_error * pilot.top / pilot.draws
        below = draws_needed(_over(variance, ratio**2), _over(error, ratio), self.risk / 2)
        return np.where(error > 0, (below + draws_needed(variance, error, self.risk / 2)) / 2, 0.0)

    def tuned(self, pilot: RatioSums, draws: float) -> Self:
        ratio, squares, _ = pilot.residuals()
        variances = (_over(squares, ratio**2) / pilot.draws, squares / pilot.draws)
        below, above = (tuned_fraction(variance, draws, self.risk / 2) for variance in variances)
        return type(self)(self.excess, self.risk, (below, above))

    def at(self, sums: RatioSums) -> tuple[Any, Any]:
        # With q = r / (1 + t), the theorem's Y is T / q - D.
        ratio, squares, cross = sums.residuals()
        c0, mixed = _over(squares, ratio**2), _over(cross, ratio)
        gain, c2 = sums.bottom * (ratio**2 > 1e-150), c0 + 2 * mixed + sums.bottom_squares
        low = ratio / (1 + _shift(gain, c0, c0 + mixed, c2, self.fractions[0], self.risk / 2))
        # With q = r + t, it is (q D - T - excess) / (1 + excess).
        ratio, squares, cross = sums.shifted(self.excess).residuals()
        unit = 1 + self.excess
        parts = (sums.bottom / unit, squares / unit**2, -cross / unit**2, sums.bottom_squares / unit**2)
        return low, ratio + _shift(*parts, self.fractions[1], self.risk / 2)


def checked_weights(logs: Floats, rounding: float) -> Floats:
    """Weights that are proved to be at most 1, from their logs. Only `rounding` may be cut off."""
    require_under_ceiling(float(logs.max(initial=-np.inf)), rounding)
    weights: Floats = np.exp(np.minimum(logs, 0.0))
    return weights


def require_under_ceiling(log_excess: float, rounding: float) -> None:
    if not log_excess <= rounding:
        raise BrokenBoundError(f"A weight is above its proved ceiling, by {log_excess:.3g} in its log")
