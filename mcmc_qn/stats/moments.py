"""Means and variances that blocks of draws can be merged into, in constant memory."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """The count, the mean, the sum of squared deviations from it and the range, of numbers or of arrays."""

    count: int = 0
    mean: Any = 0.0
    squares: Any = 0.0
    least: Any = math.inf
    most: Any = -math.inf

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """Draws run along the first axis."""
        mean = draws.mean(axis=0)
        return cls(
            len(draws), mean, np.square(draws - mean).sum(axis=0), draws.min(axis=0), draws.max(axis=0)
        )

    @classmethod
    def counted(cls, values: Floats, counts: Ints) -> Self:
        """Each of the values, along the first axis, was drawn so many times."""
        values, counts = values[counts > 0], counts[counts > 0]
        if not len(values):
            return cls(0, np.zeros(values.shape[1:])[()])
        mean = counts @ values / counts.sum()
        return cls(
            int(counts.sum()), mean, counts @ np.square(values - mean), values.min(axis=0), values.max(axis=0)
        )

    def __add__(self, other: Self) -> Self:
        count = self.count + other.count
        step = other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + step * step * self.count * share
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return type(self)(count, self.mean + step * share, squares, least, most)

    def __neg__(self) -> Self:
        return type(self)(self.count, -self.mean, self.squares, -self.most, -self.least)

    @property
    def variance(self) -> Any:
        return self.squares / max(self.count - 1, 1)
