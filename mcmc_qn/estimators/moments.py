"""Means and variances that blocks of draws can be merged into, in constant memory."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmc_qn.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """The count, the mean and the sum of squared deviations from it, of numbers or of arrays."""

    count: int = 0
    mean: Any = 0.0
    squares: Any = 0.0

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """Draws run along the first axis."""
        mean = draws.mean(axis=0)
        return cls(len(draws), mean, np.square(draws - mean).sum(axis=0))

    def __add__(self, other: Self) -> Self:
        count = self.count + other.count
        step = other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + step * step * self.count * share
        return type(self)(count, self.mean + step * share, squares)

    @property
    def variance(self) -> Any:
        return self.squares / max(self.count - 1, 1)
