"""Rigorous bounds at every level from bounds at a few, and the choice of those few.

Write e_h for G^h prod n_j!. By Newton's inequalities g(h) = log(e_h / C(n, h)) is concave. So it lies above
its chords between the sampled levels, and below the same chords continued past their ends. A level's mass is
h! e_h = n! / (n - h)! exp(g(h)); docs/proofs/client-server.md has the details.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.result import Interval
from mcmc_qn.systems.client_server.pair.ladder import Ladder

# Of the half-width allowed: the mass of each tail outside the sampled levels, and the slack between them.
_TAIL_SHARE, _GAP_SHARE = 0.05, 0.5
# The search starts from so many gaps, and shrinks the spacing by this factor at a time.
_FIRST_GAPS, _SHRINK = 6, 0.85
# Levels are bounded one by one for two windows and this many more on each side. The rest is lumped.
_MARGIN = 40


class LevelSketch:
    """What is known of g before any draw.

    `slopes` bound its slope rigorously. `guess` is a saddle-point sketch of it, which places the sampled
    levels and smooths the point estimate between them; no bound depends on its being right.
    """

    def __init__(self, ladder: Ladder) -> None:
        alphas, users, log_tilts = ladder
        self.total = total = log_tilts.size
        levels = np.arange(total)
        self.slopes = (0.0, 0.0)
        if total:  # the last slope and the first: the harmonic and the arithmetic mean of alpha
            self.slopes = (
                -math.log((users / alphas).sum() / total),
                math.log((users * alphas).sum() / total),
            )
        self.guess = _sums_from_zero(np.log((levels + 0.5) / (total - levels - 0.5)) - log_tilts)
        #: log n! / (n - h)!
        self.log_falling = _sums_from_zero(np.log(total - levels))
        self.mode = int(np.argmax(self.guess + self.log_falling))

    def log_choose(self, levels: Ints) -> Floats:
        log_choose: Floats = (
            self.log_falling[levels] - self.log_falling[-1] + self.log_falling[self.total - levels]
        )
        return log_choose

    def rise_of_g(self, levels: Ints, origin: int, log_ratios: Interval) -> Interval:
        """From log e_level - log e_origin to g(level) - g(origin), within what the slopes allow."""
        shift = self.log_choose(levels) - self.log_choose(np.array([origin]))
        least, most = np.sort(np.outer(self.slopes, levels - origin), axis=0)
        return Interval(*(np.clip(end - shift, least, most) for end in log_ratios))


def _sums_from_zero(steps: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(steps, dtype=np.longdouble).astype(float)))


class Masses(NamedTuple):
    """Logs of the masses h! e_h over the mode's. A far tail is lumped at its end, 0 or n."""

    levels: Ints
    logs: Interval

    def log_total(self) -> tuple[float, float, float]:
        value, low, high = (float(np.logaddexp.reduce(end)) for end in self.logs)
        return value, low, high


@dataclass(frozen=True)
class Window:
    """The sampled levels, which include the mode."""

    sketch: LevelSketch
    levels: Ints

    def masses(self, rises: Interval) -> Masses:
        """Bounds on the masses, given the bounds L_k and U_k on g(h_k) - g(h*) at the sampled levels."""
        sketch, sampled = self.sketch, self.levels
        reach = 2 * int(sampled[-1] - sampled[0]) + _MARGIN
        levels = np.arange(max(sampled[0] - reach, 0), min(sampled[-1] + reach, sketch.total) + 1)
        low = np.interp(levels, sampled, rises.low, left=-math.inf, right=-math.inf)
        high = self._upper(levels, rises)
        value = sketch.guess[levels] + np.interp(levels, sampled, rises.value - sketch.guess[sampled])
        factor = sketch.log_falling[levels] - sketch.log_falling[sketch.mode]
        value, low, high = np.clip(value, low, high) + factor, low + factor, high + factor
        # Past the sampled levels the upper bound is concave, so a far tail is at most its length times its
        # larger end, once that bound has begun to fall.
        for far, edge, inner in ((0, 0, 1), (sketch.total, -1, -2)):
            if length := abs(far - levels[edge]):
                tail = high[edge] + math.log(length) + length * max(high[edge] - high[inner], 0.0)
                at = 0 if far == 0 else levels.size
                levels = np.insert(levels, at, far)
                value, low, high = np.insert([value, low, high], at, [-math.inf, -math.inf, tail], axis=1)
        return Masses(levels, Interval(value, low, high))

    def _upper(self, levels: Ints, rises: Interval) -> Floats:
        sampled, (least, most) = self.levels, self.sketch.slopes
        gaps = np.diff(sampled)
        # For each sampled level: the most that the slope can be to its right, and the least to its left.
        to_right = np.minimum(np.r_[most, (rises.high[1:] - rises.low[:-1]) / gaps], most)
        to_left = np.maximum(np.r_[(rises.low[1:] - rises.high[:-1]) / gaps, least], least)
        left = np.maximum(np.searchsorted(sampled, levels, side="right") - 1, 0)
        right = np.minimum(np.searchsorted(sampled, levels), sampled.size - 1)
        from_left = rises.high[left] + (levels - sampled[left]) * to_right[left]
        from_right = rises.high[right] + (levels - sampled[right]) * to_left[right]
        upper: Floats = np.minimum(
            np.where(levels >= sampled[0], from_left, math.inf),
            np.where(levels <= sampled[-1], from_right, math.inf),
        )
        return upper


def choose_window(sketch: LevelSketch, rel_error: float) -> Window:
    """The fewest evenly spaced levels that, if `guess` were g, would leave little slack."""
    log_mass = sketch.guess + sketch.log_falling
    mass = np.exp(log_mass - log_mass[sketch.mode])
    tail = _TAIL_SHARE * rel_error * mass.sum()
    # Near a kink of g the guess is poor, so take one more level on each side.
    first = max(int(np.searchsorted(np.cumsum(mass), tail)) - 1, 0)
    last = min(sketch.total + 1 - int(np.searchsorted(np.cumsum(mass[::-1]), tail)), sketch.total)
    spacing = max((last - first) // _FIRST_GAPS, 1)
    while True:
        steps = np.arange((first - sketch.mode) // spacing, 1 - (sketch.mode - last) // spacing)
        window = Window(sketch, np.unique(np.clip(sketch.mode + spacing * steps, 0, sketch.total)))
        rises = sketch.guess[window.levels] - sketch.guess[sketch.mode]
        _, low, high = window.masses(Interval(rises, rises, rises)).log_total()
        if spacing == 1 or high - low <= _GAP_SHARE * rel_error:
            return window
        spacing = int(_SHRINK * spacing)
