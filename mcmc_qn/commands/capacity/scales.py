"""Which load to try next. With only closed classes, the loads go in steps of whole users."""

import math
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core import limits
from mcmc_qn.core.model import MOST_SCALE, Load, scaled_users

# Two steps closer than this are one, but for rounding.
_SAME = 1e-13


@dataclass(frozen=True)
class Scales:
    load: Load
    rel_error: float

    @property
    def is_stepped(self) -> bool:
        return not self.load.arrival_rate.any()

    @property
    def lightest(self) -> float:
        """A single user, or next to no arrivals."""
        return self.near(0.5 / self.load.users.max() * (1 + _SAME)) if self.is_stepped else 1 / MOST_SCALE

    @property
    def heaviest(self) -> float:
        users = self.load.users
        most = (limits.MOST_USERS - len(users)) / users.sum() if users.any() else math.inf
        return max(min(self.load.heaviest, most), 1.0)

    def _step(self, scale: float) -> tuple[float, float]:
        """The scales that give the same users as this one."""
        users = self.load.users[self.load.users > 0]
        scaled = scaled_users(users, scale)
        return float(np.max((scaled - 0.5) / users, initial=0)), float(
            np.min((scaled + 0.5) / users, initial=np.inf)
        )

    def near(self, scale: float, low: float = 0.0, high: float = math.inf) -> float:
        """A scale between the two that prints in few digits, and at which no class has a half user."""
        first, last = self._step(scale)
        if self.is_stepped:
            exact = int(scaled_users(self.load.users, scale).sum()) / int(self.load.users.sum())
            scale = exact if first * (1 + _SAME) < exact < last * (1 - _SAME) else (first + last) / 2
        slack = (
            (last - first) / 20
            if self.is_stepped
            else min(scale - low, high - scale, scale * self.rel_error) / 8
        )
        for digits in range(1, 17):
            short = float(f"{scale:.{digits}g}")
            first, last = self._step(short)
            if abs(short - scale) <= slack and first * (1 + _SAME) < short < last * (1 - _SAME):
                return short
        return scale

    def between(self, low: float, high: float) -> float | None:
        """A load that differs from both, if there is one."""
        if self.is_stepped:
            low, high = self._step(low)[1], self._step(high)[0]
        if high <= low * (1 + 4 * _SAME):
            return None
        return self.near(math.sqrt(low * high), low, high)

    def are_close(self, low: float, high: float) -> bool:
        return high - low <= self.rel_error * low or self.between(low, high) is None

    def beyond(self, scale: float, factor: float) -> float | None:
        """The next load up or down by about this factor, or None at the end of the range."""
        if factor > 1:
            goal = max(scale * factor, self._step(scale)[1] * (1 + 4 * _SAME) if self.is_stepped else 0)
            found = min(self.near(min(goal, self.heaviest)), self.heaviest)
            return found if scale * (1 + self.rel_error / 4) < self.heaviest and found > scale else None
        goal = min(scale * factor, self._step(scale)[0] * (1 - 4 * _SAME) if self.is_stepped else math.inf)
        found = self.near(goal) if goal > self.lightest else self.lightest
        return found if found < scale else None
