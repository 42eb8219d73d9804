"""Guaranteed bounds on the ratios between the constants of some levels, by the pair chain.

A climb up estimates a ratio without bias, and a climb down estimates its inverse. Each is positive, so each
gives a lower bound, and between them the ratio is bounded on both sides (docs/proofs/client-server.md).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import AbandonedError
from mcmc_qn.core.result import Interval
from mcmc_qn.runtime import parallel
from mcmc_qn.stats.betting import LowerBound
from mcmc_qn.stats.moments import Moments
from mcmc_qn.systems.client_server.pair import chain, ladder
from mcmc_qn.systems.client_server.pair.ladder import Ladder

#: The proof's beta: the part of a sampler's risk that pays for the chain's distance from stationary.
BIAS_SHARE = 0.02
_WORK_A_CALL = 500_000


@dataclass(frozen=True)
class RatioSampler:
    """Rising levels, one of which is the origin that the others are measured from."""

    ladder: Ladder
    levels: Ints
    origin: int
    risk: float
    #: The rounds in a block. A round is one fresh draw at every level.
    rounds: int = 1

    @classmethod
    def of(cls, steps: Ladder, levels: Ints, origin_level: int, risk: float) -> Self:
        return cls(steps, levels, int(np.searchsorted(levels, origin_level)), risk)

    @property
    def draws(self) -> int:
        return self.rounds * self.levels.size

    def updates(self, block: int) -> int:
        """Enough that the draws of all blocks are perfect ones, but for a chance of `BIAS_SHARE * risk`."""
        distance = BIAS_SHARE * self.risk / (self.draws * (block + 1) * (block + 2))
        return math.ceil(chain.mixing_bound(self.ladder.users.size, self.ladder.log_tilts.size, distance))

    @property
    def round_work(self) -> int:
        """A round's cost, roughly in pair updates."""
        climbing = int(self.levels[-1] - self.levels[0]) * (8 + self.ladder.users.size) // 8
        return self.levels.size * self.updates(100) + climbing + 1

    def run(self, block: int, stream: Stream) -> Floats:
        """By direction, round and level: the log weight of the climb between that level and the origin."""
        users = self.ladder.users
        starts = np.array([chain.filling(users, level, slice(None, None, -1)) for level in self.levels])
        weights = np.empty((2, self.rounds, self.levels.size - 1))
        plan = (self.ladder, self.ladder.mirrored(), self.levels, starts, self.updates(block))
        at_once = max(_WORK_A_CALL * self.levels.size // self.round_work, 1)
        for first in range(0, self.draws, at_once):
            if first and parallel.interrupted.is_set():  # with many classes, one round takes seconds
                raise AbandonedError
            ladder.draw_and_climb(*plan, stream, weights, first, min(first + at_once, self.draws))
        return self._from_origin(weights)

    def least_log_weights(self) -> Floats:
        """By direction and level: what `run` never gives less than."""
        total, mirror = self.ladder.log_tilts.size, self.ladder.mirrored()
        gaps = list(zip(self.levels[:-1].tolist(), self.levels[1:].tolist(), strict=True))
        up = [ladder.least_log_weight(self.ladder, bottom, top) for bottom, top in gaps]
        down = [ladder.least_log_weight(mirror, total - top, total - bottom) for bottom, top in gaps]
        return self._from_origin(np.array([up, down]))

    def _from_origin(self, by_gap: Floats) -> Floats:
        """Sums of the gaps' logs, outward from the origin. The origin's own column is left out."""
        below = np.cumsum(by_gap[..., : self.origin][..., ::-1], axis=-1)[..., ::-1]
        return np.concatenate([below, np.cumsum(by_gap[..., self.origin :], axis=-1)], axis=-1)


class LevelRatios:
    """Bounds on log e_level - log e_origin for every level of a sampler. They hold together."""

    def __init__(self, sampler: RatioSampler, rel_error: float, pilot: Floats) -> None:
        self._origin = sampler.origin
        self._log_scale = pilot.mean(axis=1)  # brings the weights near 1
        self._moments = Moments()
        rounding = 1e-12 * (1 + sampler.ladder.log_tilts.size + np.abs(self._log_scale))
        floors = np.exp(sampler.least_log_weights() - self._log_scale - rounding)
        risk = (1 - BIAS_SHARE) * sampler.risk / max(self._log_scale.size, 1)
        seen = self._scaled(pilot)
        self._bound = LowerBound.tuned(
            floors, risk, seen, LowerBound.draws_for(floors, risk, seen, rel_error * seen.mean)
        )

    def _scaled(self, log_weights: Floats) -> Moments:
        return Moments.of(np.exp(log_weights.swapaxes(0, 1) - self._log_scale))

    def add(self, log_weights: Floats) -> None:
        self._moments += self._scaled(log_weights)

    def interval(self) -> Interval:
        up, down = self._log_scale + np.log(self._moments.mean)
        with np.errstate(divide="ignore"):
            least_up, least_down = self._log_scale + np.log(self._bound.at(self._moments))
        # Below the origin, a climb up estimates the origin's constant over the level's.
        above = np.arange(up.size) >= self._origin
        value = np.where(above, 1, -1) * (up - down) / 2
        low = np.minimum(np.where(above, least_up, least_down), value)
        high = np.maximum(-np.where(above, least_down, least_up), value)
        return Interval(*(np.insert(end, self._origin, 0.0) for end in (value, low, high)))
