"""Guaranteed bounds on E T / E D, where T and D lie in [-1, 1] and may be negative.

A bet on T - q D need not then do better as q moves outward. So a pilot fixes one q, and Theorem 1 bounds the
means of T - q D and of D. The first is near 0, so the second need only be known roughly.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcmc_qn.stats.betting import MeanBounds, RatioSums
from mcmc_qn.stats.moments import Moments

#: The share of the risk that goes to the mean of D.
BOTTOM_SHARE = 0.05


def _parts(sums: RatioSums, centre: Any) -> tuple[Moments, Moments]:
    """Of T - centre D, and of D."""
    gap = sums.top - centre * sums.bottom
    size = sums.top_squares + centre**2 * sums.bottom_squares
    squares = np.maximum(size - 2 * centre * sums.products - gap**2 / sums.draws, 0.0) + 1e-13 * size
    spread = np.maximum(sums.bottom_squares * (1 + 1e-13) - sums.bottom**2 / sums.draws, 0.0)
    return Moments(sums.draws, gap / sums.draws, squares), Moments(
        sums.draws, sums.bottom / sums.draws, spread
    )


def _centre(pilot: RatioSums) -> Any:
    return np.clip(pilot.top / np.maximum(pilot.bottom, 1e-150), 0.0, 2.0)


@dataclass(frozen=True)
class SignedRatioBounds:
    """The ratio is known not to be negative. Rounding may move each draw of T or D by `error`."""

    error: Any
    risk: float
    centre: Any = None
    bounds: tuple[MeanBounds, ...] = ()

    def _ceilings(self, centre: Any) -> tuple[Any, Any]:
        ceiling = 1 + np.minimum(self.error, 1)
        return (1 + centre) * ceiling, ceiling

    def draws_for(self, pilot: RatioSums, rel_error: Any) -> Any:
        """A forecast for the slowest element."""
        centre = _centre(pilot)
        gap, ceiling = _parts(pilot, centre)[0], self._ceilings(centre)[0]
        error = rel_error * np.maximum(pilot.top, 0) / pilot.draws
        return np.array(MeanBounds.draws_for(-ceiling, ceiling, self.risk * (1 - BOTTOM_SHARE), gap, error))

    def tuned(self, pilot: RatioSums, draws: float) -> Self:
        centre, risks = _centre(pilot), (self.risk * (1 - BOTTOM_SHARE), self.risk * BOTTOM_SHARE)
        parts = zip(self._ceilings(centre), risks, _parts(pilot, centre), strict=True)
        bounds = tuple(
            MeanBounds.tuned(-ceiling, ceiling, risk, seen, draws) for ceiling, risk, seen in parts
        )
        return replace(self, centre=centre, bounds=bounds)

    def at(self, sums: RatioSums) -> tuple[Any, Any]:
        gap, bottom = _parts(sums, self.centre)
        (gap_low, gap_high), (least, most) = self.bounds[0].at(gap), self.bounds[1].at(bottom)
        gap_low, gap_high = (
            gap_low - (1 + self.centre) * self.error,
            gap_high + (1 + self.centre) * self.error,
        )
        least, most = np.maximum(least - self.error, 1e-100), np.maximum(most + self.error, 1e-100)
        with np.errstate(invalid="ignore"):  # an infinite error bounds nothing
            low = self.centre + gap_low / np.where(gap_low < 0, least, most)
            return np.fmax(low, 0.0), self.centre + gap_high / np.where(gap_high > 0, least, most)
