"""A station of varying speed, bounded by a mixture that has an integral form.

Such a station has the factor T(n) = n! / (speed(1) ... speed(n)). A single server's n! is the n-th moment
of the exponential law, but T need not be the moments of anything. So take a measure nu whose moments m(n)
are at least T(n), and correct each draw by T(n) / m(n). The last speed is 1 throughout.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import RefusedError

_LONGEST_TABLE = 2_000_000
_ROUGH_STEPS = 20
# A share of e^-40 is below rounding.
_NEGLIGIBLE = -40.0
# The rough fit's steps are damped, or they would swing about the answer.
_DAMPING = 0.7
# This much of the fit's weight is spread over all lengths, even those that the open station never sees.
_EVEN_WEIGHT = 0.01
_log_sum: Callable[[Floats], Floats] = functools.partial(np.logaddexp.reduce, axis=-1)


@dataclass(frozen=True)
class Majorant:
    """Lemma 1's nu is a sum of parts. Part i has the mass exp(`log_mass[i]`), and is the point `start[i]`,
    plus a standard exponential where `has_tail[i]`.

    The tables run over n. Beyond their end nothing changes, or the network has no more jobs.
    """

    log_mass: Floats
    start: Floats
    has_tail: Bools
    #: log(m_i(n) / n!), by n and part.
    log_parts: Floats
    #: log c(n) = log(T(n) / m(n)), which is at most 0.
    log_ratio: Floats

    @classmethod
    def fitted(cls, curve: Floats, total: int, load: float) -> Self:
        """A majorant that is tightest at the queue lengths of an open station under this load."""
        start, has_tail = _candidates(curve, load)
        last = min(total, _past(max(start[has_tail].max(), len(curve))))
        # Every n while they are few, and then a grid that is even on the scale of a Poisson law's spread.
        jobs = np.unique(np.round(np.linspace(0, math.sqrt(last), 20 + 8 * math.isqrt(last)) ** 2)).astype(
            int
        )
        target = _log_factor(curve, jobs)
        chances = _chances(target + jobs * math.log(load)) * np.gradient(jobs)
        cover = _log_parts(start, has_tail, jobs) - target[:, None]
        if last < total:  # the tails alone must cover every longer queue
            cover[-1, ~has_tail] = -np.inf
        log_mass = _fit(cover, chances / chances.sum())
        used = log_mass > -np.inf
        return cls._covering(curve, total, last, log_mass[used], start[used], has_tail[used])

    @classmethod
    def exponential(cls, curve: Floats, total: int) -> Self:
        """A multiple of a single server. It is tight where the queue is long."""
        return cls._covering(curve, total, len(curve), np.zeros(1), np.zeros(1), np.ones(1, bool))

    @classmethod
    def _covering(
        cls, curve: Floats, total: int, last: int, log_mass: Floats, start: Floats, has_tail: Bools
    ) -> Self:
        """Scale the parts to lie above T at every n. However poor the fit, this makes it a bound."""
        while last < min(total, _LONGEST_TABLE + 1):
            ends = _log_parts(start, has_tail, np.array([last]))[0] + log_mass
            falling = np.all(start <= last)  # a point's share grows until n passes it
            if falling and np.all(ends[~has_tail] < ends[has_tail].max() + _NEGLIGIBLE):
                break
            last += last // 2
        last = min(last, total)
        if last > _LONGEST_TABLE or last * len(start) > 10 * _LONGEST_TABLE:
            raise RefusedError(
                "The rates of a load-dependent station vary too widely for the method rejection with this "
                "many users. Use the method simulation."
            )
        jobs = np.arange(last + 1)
        log_parts = _log_parts(start, has_tail, jobs) + log_mass
        log_ratio = _log_factor(curve, jobs) - _log_sum(log_parts)
        excess = log_ratio.max()
        return cls(log_mass + excess, start, has_tail, log_parts + excess, log_ratio - excess)

    @property
    def roughness(self) -> float:
        """By what factor the draws lose worth for a measure, which looks at one job more or fewer.

        It is the largest second moment of a part's share at n +- 1 over its share at n. Rates that jump
        make it huge: a part that is hardly ever drawn then carries much of the measure.
        """
        shares = self.log_parts - _log_sum(self.log_parts)[:, None]
        moments = np.r_[
            _log_sum(2 * shares[1:] - shares[:-1]),
            _log_sum(2 * shares[:-1] - shares[1:]),
        ]
        return math.exp(min(moments.max(), 100.0))

    def tilted(self, slack: float) -> Floats:
        """The log of each part's integral of exp((1 - slack) u), for a positive slack."""
        return self.log_mass + (1 - slack) * self.start - self.has_tail * math.log(slack)

    def thresholds(self, slack: float) -> Floats:
        """The parts' summed shares under that tilt."""
        return np.cumsum(_chances(self.tilted(slack)))

    def moments(self, slack: float) -> tuple[float, float]:
        """The mean and variance of u under that tilt."""
        shares = _chances(self.tilted(slack))
        tails = self.has_tail / slack
        mean = shares @ (self.start + tails)
        return float(mean), float(shares @ ((self.start + tails - mean) ** 2 + tails**2))


def open_moments(curve: Floats, slack: float) -> tuple[float, float]:
    """What the mean and variance of u would be under that tilt, if T itself were a sequence of moments."""
    load = max(1 - slack, 1e-9)
    jobs = np.arange(len(curve) + 1.0)
    terms = np.append(0.0, np.cumsum(np.log(load / curve)))
    # The last term stands for the whole geometric tail.
    terms[-1] -= math.log(slack)
    jobs[-1] += load / slack
    shares = _chances(terms)
    mean = float(shares @ jobs)
    variance = shares @ (jobs - mean) ** 2 + shares[-1] * load / slack**2
    return mean / load, max(variance - mean, 0.01 * variance * load) / load**2


def _chances(logs: Floats) -> Floats:
    return np.exp(logs - _log_sum(logs))


def _past(mean: float) -> int:
    """A count that a Poisson law of this mean passes with a chance below e^-40, by Bernstein's inequality."""
    return int(mean + 9 * math.sqrt(mean) + 28)


def _log_factor(curve: Floats, jobs: Ints) -> Floats:
    """log(T(n) / n!)."""
    return -np.append(0.0, np.cumsum(np.log(curve)))[np.minimum(jobs, len(curve))]


def _log_parts(start: Floats, has_tail: Bools, jobs: Ints) -> Floats:
    """log(E u^n / n!) by n and part. With a tail, this is the partial sum of a point's start^j / j!."""
    every = np.arange(jobs[-1] + 1)
    log_factorials = np.array([math.lgamma(n + 1) for n in every.tolist()])
    parts = np.empty((len(jobs), len(start)))
    for i, log_start in enumerate(np.log(np.maximum(start, 1e-300))):
        if has_tail[i]:
            parts[:, i] = np.logaddexp.accumulate(every * log_start - log_factorials)[jobs]
        else:
            parts[:, i] = jobs * log_start - log_factorials[jobs]
    return parts


def _candidates(curve: Floats, load: float) -> tuple[Floats, Bools]:
    """Points at which u^n grows as T does somewhere, or as the open station's queue does; and tails."""
    size = len(curve)
    jobs = np.unique(np.round(np.linspace(1, math.sqrt(size), 2 + 2 * math.isqrt(size)) ** 2)).astype(int)
    beyond = size + math.sqrt(size) * np.array([0, 0.5, 1, 2])
    typical = min(open_moments(curve, 1 - load)[0], size / load)
    points = np.unique(np.concatenate([jobs / curve[jobs - 1], beyond, [typical]]))
    tails = np.unique(np.maximum(size + math.sqrt(size) * np.array([-2, -1, -0.5, 0, 1, 2]), 0))
    return np.append(points, tails), np.arange(len(points) + len(tails)) >= len(points)


def _fit(cover: Floats, chances: Floats) -> Floats:
    """Log masses that make the mean of m / T small while m >= T; `cover` is log(m_i / T) by n and part.

    This is a linear programme, but its entries span hundreds of orders of magnitude. A rough fit in logs
    comes first, and gives the units in which to state it.
    """
    from scipy.optimize import linprog

    floor = _EVEN_WEIGHT / len(chances)
    log_chances = np.log(chances + 1e-300)
    rough = -_log_sum((cover + np.log(chances + 1e-30)[:, None]).T)
    for _ in range(_ROUGH_STEPS):
        excess = _log_sum(cover + rough)
        shares = np.exp(cover + rough - excess[:, None]) + 1e-200
        wanted = (chances + floor) * np.exp(np.clip(-excess, -200, 200))
        paid = floor + np.exp(np.minimum(log_chances + excess, 200))
        rough += _DAMPING * np.log((wanted @ shares) / (paid @ shares))
    excess = _log_sum(cover + rough)
    units = (cover - excess[:, None]).max(axis=0)
    entries = np.exp(cover - excess[:, None] - units)
    costs = (floor + np.exp(np.minimum(log_chances + excess, 10))) @ entries
    solution = linprog(costs, A_ub=-entries, b_ub=-np.exp(np.clip(-excess, -10, 10)))
    if solution.x is None:
        return rough

    def waste(log_mass: Floats) -> float:
        excess = _log_sum(cover + log_mass)
        return float(_log_sum(log_chances + excess) - excess.min())

    with np.errstate(divide="ignore", invalid="ignore"):
        return min(rough, np.log(np.maximum(solution.x, 0)) - units, key=waste)
