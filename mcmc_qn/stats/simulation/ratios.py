"""Measures that are ratios of a simulation's totals, and their intervals. See
docs/explanations/simulation.md."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.result import Labels, Measure
from mcmc_qn.stats.simulation.batches import Batches

#: Relative differences below this come from rounding in the totals.
ROUNDING = 1e-10
#: With a denominator in fewer batches than this, nothing is known of a ratio's spread.
_FEWEST_SIGHTINGS = 8
_POOLED = (0, 1)
#: Controls that are this nearly a sum of the others add nothing.
_COLLINEAR = 1e-10
#: Controls that narrow an interval by less than this factor are not used.
_WORTH_CONTROLLING = 0.8


@dataclass(frozen=True)
class Ratio:
    """`scale` times the long-run ratio of two totals that are never negative.

    The totals' shapes broadcast against each other as in NumPy, and `labels` names the result's axes.
    """

    numerator: str
    denominator: str
    labels: Labels = field(default_factory=dict)
    _: KW_ONLY
    #: Turns the simulator's own unit of time into the model's.
    scale: ArrayLike = 1.0
    #: True for elements that the model's structure fixes, such as the jobs at a station that their class
    #: never visits. They get the ratio observed (0 for 0 / 0) and an interval of no width.
    certain: ArrayLike = False
    #: The most that the unscaled ratio can be over a short stretch, such as a class's population for its
    #: queue length. It bounds an element whose numerator was never seen; without it that has no bound.
    peak: ArrayLike = np.inf
    #: From the total "jobs", the share of the true value that comes from jobs too rare to be among so many.
    unseen: Callable[[float], float] | None = None

    def parts(self, batches: Batches) -> tuple[Floats, Floats]:
        """Numerator and denominator, with the axes (replication, batch, ...)."""
        totals = [batches.totals[name] for name in (self.numerator, self.denominator)]
        axes = max(total.ndim for total in totals)
        top, bottom = (np.expand_dims(total, tuple(range(2, 2 + axes - total.ndim))) for total in totals)
        return top.astype(float, copy=False), bottom.astype(float, copy=False)

    def measure(self, batches: Batches, risk: float) -> Measure:
        value, low, high = self._interval(*self.parts(batches), batches.memory_share, risk)
        if self.unseen is not None:
            high = high / max(1 - self.unseen(batches.totals["jobs"].sum()), 1e-300)
        low, high = np.where(self.certain, value, low), np.where(self.certain, value, high)
        scale = np.asarray(self.scale, dtype=float)
        return Measure(scale * value, scale * low, scale * high, "asymptotic", self.labels)

    def _interval(self, top: Floats, bottom: Floats, memory_share: float, risk: float) -> Floats:
        return ratio_interval(top, bottom, np.asarray(self.peak, dtype=float), memory_share, risk)


class Chance(Ratio):
    """A share of time or of jobs: a ratio whose numerator is part of its denominator."""

    def _interval(self, top: Floats, bottom: Floats, memory_share: float, risk: float) -> Floats:
        return chance_interval(top, bottom, memory_share, risk)


@dataclass(frozen=True)
class Variance(Ratio):
    """The variance of observations whose sum is `numerator`, and whose number is `denominator`."""

    _: KW_ONLY
    #: The total of their squares.
    squares: str

    def parts(self, batches: Batches) -> tuple[Floats, Floats]:
        sums, counts = super().parts(batches)
        mean = quotient(sums.sum(_POOLED), counts.sum(_POOLED))
        return np.maximum(batches.totals[self.squares] - mean * (2 * sums - mean * counts), 0), counts


@dataclass(frozen=True)
class Controlled(Ratio):
    """A single ratio, less the part of its noise that some totals of known mean 0 explain."""

    _: KW_ONLY
    controls: str

    def measure(self, batches: Batches, risk: float) -> Measure:
        plain, (top, bottom) = super().measure(batches, risk), self.parts(batches)
        controls = batches.totals[self.controls]
        controls = quotient(controls, np.abs(controls).max(_POOLED))
        errors = residuals(top, bottom)
        if not plain.value or not controls.any():
            return plain
        # Each replication is corrected by a fit to the others, so a fit that is poor shows in the spread.
        columns = np.concatenate([controls, np.ones((*top.shape, 1))], axis=2)
        products, moments = (
            np.einsum("rbi,rbj->rij", columns, columns),
            np.einsum("rbi,rb->ri", columns, errors),
        )
        inverses = np.linalg.pinv(products.sum(0) - products, rtol=_COLLINEAR, hermitian=True)
        slopes = np.einsum("rij,rj->ri", inverses, moments.sum(0) - moments)[:, :-1]
        left = errors - np.einsum("rbi,ri->rb", controls, slopes)
        shift = left.sum()
        variance, freedom = _relative_variance(left - shift / left.size, np.array(left.size))
        # The neglected terms are of the order of the plain variance, and may have either sign.
        reach = -special.stdtrit(freedom, risk / 2) * np.sqrt(variance) + np.square(errors).sum() + ROUNDING
        if reach > _WORTH_CONTROLLING * (plain.high - plain.low) / plain.value / 2:
            return plain
        value = plain.value * (1 + shift)
        return Measure(value, max(value - plain.value * reach, 0), value + plain.value * reach, "asymptotic")


def quotient(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, np.where(np.equal(bottom, 0), np.inf, bottom), dtype=float)


def residuals(top: Floats, bottom: Floats) -> Floats:
    """Each batch's part in the relative error of the pooled ratio, to first order. They sum to 0."""
    parts: Floats = quotient(top, top.sum(_POOLED)) - quotient(bottom, bottom.sum(_POOLED))
    return np.where(top.any(_POOLED), parts, 0.0)


def ratio_interval(top: Floats, bottom: Floats, peak: ArrayLike, memory_share: float, risk: float) -> Floats:
    """Value, low and high, stacked.

    The interval is that of a gamma law with the estimate's mean and variance. Its upper end allows for one
    more cluster than was seen (Fay and Feuer, 1997), which matters only for rare events.
    """
    value = quotient(top.sum(_POOLED), bottom.sum(_POOLED))
    sightings, trials = np.count_nonzero(top, _POOLED), np.count_nonzero(bottom, _POOLED)
    errors = residuals(top, bottom)
    variance, freedom = _relative_variance(errors, trials)
    reach = -np.asarray(special.stdtrit(freedom, risk / 2), dtype=float)

    # The share of the denominator that one cluster may take. It is large where that is itself rare.
    batches = top.shape[0] * top.shape[1]
    lump = memory_share + 2 * np.square(quotient(bottom, bottom.sum(_POOLED)) - 1 / batches).sum(_POOLED)
    # The more clusters were seen, the less room there is for one far larger than they.
    room = (1 - sightings / batches) / (1 + sightings)
    cluster = np.maximum(variance, quotient(np.where(np.isfinite(peak), peak, 0), value) * lump * room)
    # A short run misses the rare high excursions, and so both the mean and the variance (Johnson, 1978).
    johnson = (2 * reach**2 + 1) / 6
    skew = johnson * quotient((errors * errors * errors).sum(_POOLED), variance)
    # The same run misses the skew too. A queue's averages are more skewed than a gamma law, so the upper
    # end allows for at least twice that law's skew again.
    upward = np.maximum(skew, johnson * 4 * variance * sightings / batches)
    low = _gamma_quantile(variance, -reach) + np.minimum(skew, 0) - ROUNDING
    spread = variance / (1 + cluster) / (1 + cluster) + (cluster / (1 + cluster)) ** 2
    high = (1 + cluster) * _gamma_quantile(spread, reach) + upward + ROUNDING

    unseen = np.multiply(peak, -np.expm1(np.log(risk / 2) * lump))
    high = np.where(sightings == 0, unseen, value * np.maximum(high, 1))
    known = trials >= _FEWEST_SIGHTINGS
    return np.array([value, np.where(known, value * np.maximum(low, 0), 0), np.where(known, high, np.inf)])


def chance_interval(top: Floats, bottom: Floats, memory_share: float, risk: float) -> Floats:
    """As `ratio_interval`, worked out for the rarer of the event and its complement."""
    common = 2 * top.sum(_POOLED) > bottom.sum(_POOLED)
    rest = np.where(bottom - top > ROUNDING * bottom, bottom - top, 0.0)
    rarer = np.minimum(ratio_interval(np.where(common, rest, top), bottom, 1.0, memory_share, risk), 1.0)
    return np.where(common, 1 - rarer[[0, 2, 1]], rarer)


def _relative_variance(errors: Floats, trials: NDArray[Any]) -> tuple[Floats, Floats]:
    """The larger of the estimates from batches and from whole replications, and its degrees of freedom.

    The first is steady, so it is seldom small by luck. The second holds however long the system remembers.
    """
    replications = len(errors)
    by_batch = np.square(errors).sum(_POOLED) * trials / np.maximum(trials - 1, 1)
    by_replication = np.square(errors.sum(1)).sum(0) * replications / (replications - 1)
    freedom = np.where(by_replication > 2 * by_batch, replications - 1, 4 * replications)
    # A few observations of a skewed law say less than as many normal ones would.
    return np.maximum(by_batch, by_replication), np.clip(trials / 3, 1, freedom)


def _gamma_quantile(variance: Floats, deviate: Floats) -> Floats:
    """Of a gamma law with mean 1, at a normal or t deviate (Wilson and Hilferty, 1931)."""
    return (1 - variance / 9 + deviate * np.sqrt(variance) / 3) ** 3
