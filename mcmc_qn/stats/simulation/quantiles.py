"""Quantiles of simulated times, from a histogram whose bins have nearly equal relative width."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.ratios import chance_interval
from mcmc_qn.stats.target import Target

# Bins cover 2^-16 to 2^24 units. One more bin on each side takes the rest.
_LOWEST_OCTAVE, _OCTAVES = -16, 40
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_FINEST_ERROR = 0.001
# So many bins fit into the error asked for, up to 2^11 an octave, which the finest error needs.
_BINS_AN_ERROR, _MOST_PRECISION = 4, 11


@kernel
def bin_of(time: float, precision: int) -> int:
    """The bin of a time given in the histogram's unit. A float's leading bits are nearly its logarithm."""
    leading = int(np.float64(time).view(np.int64)) >> (_MANTISSA_BITS - precision)
    index = leading - ((_EXPONENT_BIAS + _LOWEST_OCTAVE) << precision) + 1
    return min(max(index, 0), (_OCTAVES << precision) + 1)


@dataclass(frozen=True)
class Histogram:
    """In a kernel: `counts[bin_of(time / unit, precision)] += 1`, on counts from `empty()`."""

    #: A typical time of the model, in the model's own unit, so that the bins move with that unit.
    unit: float
    #: An octave has 2^precision bins.
    precision: int = 7

    @classmethod
    def for_target(cls, unit: float, target: Target, name: str) -> Self:
        """With finer bins if the error target applies to `name`, the measure that holds the quantiles."""
        if checks.plain(str(target.measure)) != name:
            return cls(unit)
        if target.rel_error < _FINEST_ERROR:
            raise RefusedError(
                f"rel_error is {target.rel_error:g}; for {name} it must be at least {_FINEST_ERROR:g}."
            )
        return cls(
            unit,
            min(max(math.ceil(math.log2(_BINS_AN_ERROR / target.rel_error)), cls.precision), _MOST_PRECISION),
        )

    def empty(self) -> NDArray[np.float32]:
        return np.zeros((_OCTAVES << self.precision) + 2, np.float32)

    def edges(self) -> Floats:
        """Bin i runs from edge i up to edge i + 1."""
        octave, step = np.divmod(np.arange((_OCTAVES << self.precision) + 1), 1 << self.precision)
        inner = np.ldexp(1 + step / (1 << self.precision), octave + _LOWEST_OCTAVE)
        return np.concatenate([[0.0], self.unit * inner, [np.inf]])


@dataclass(frozen=True)
class Quantiles:
    """Quantiles at the probabilities `levels`, from the total named `counts`."""

    counts: str
    histogram: Histogram
    levels: Floats

    def measure(self, batches: Batches, risk: float) -> Measure:
        """The interval holds every bin that the intervals for the distribution function cannot rule out."""
        counts = batches.totals[self.counts]
        pooled = counts.sum((0, 1), dtype=float)
        used = np.flatnonzero(pooled)
        labels = {"probability": self.levels.tolist()}
        if used.size == 0:
            return Measure(0 * self.levels, 0 * self.levels, np.inf + self.levels, "asymptotic", labels)
        up_to = np.cumsum(counts[..., used], axis=-1, dtype=float)

        def first_bin_to_reach(end: int) -> Ints:
            """Bisect the used bins for the first whose low (1) or high (2) chance reaches each level."""
            left, right = np.zeros(self.levels.size, np.int64), np.full(self.levels.size, used.size)
            while (left < right).any():
                middle = np.minimum((left + right) // 2, used.size - 1)
                chances = chance_interval(up_to[..., middle], up_to[..., -1:], batches.memory_share, risk)
                reached = chances[end] >= self.levels
                left, right = np.where(reached, left, middle + 1), np.where(reached, middle, right)
            return right

        edges = self.histogram.edges()
        starts, ends = edges[used], edges[used + 1]
        ranks, cumulative = self.levels * pooled.sum(), np.cumsum(pooled[used])
        home = np.minimum(np.searchsorted(cumulative, ranks), used.size - 1)
        widths = np.where(np.isfinite(ends), ends - starts, 0)
        value = starts[home] + widths[home] * (1 - (cumulative[home] - ranks) / pooled[used][home])

        none_below = chance_interval(0 * up_to[..., :1], up_to[..., -1:], batches.memory_share, risk)[2]
        low = np.where(none_below >= self.levels, 0, starts[np.minimum(first_bin_to_reach(2), home)])
        high = np.append(ends, np.inf)[np.maximum(first_bin_to_reach(1), home)]
        return Measure(value, low, high, "asymptotic", labels)
