"""The sojourn time's distribution in the MAP/M/1 processor-sharing queue (Masuyama and Takine).

The unit of time is the mean service time.
"""

import math

import numpy as np
from scipy import optimize

from exact import poisson
from exact.map_ps import Queue
from exact.map_ps_recursion import Recursion
from exact.support import Floats, Ints, OutOfReachError

MOST_SECONDS = 120.0
#: A number of jobs that an arrival finds less often than this has no conditional tail.
RAREST = 1e-200
_MOST_STORED = 3e7
_EPSILON = float(np.finfo(float).eps)


class Sojourn:
    """The recursion, run as far as the questions put to it need. One pass serves them all.

    The columns of an answer are as in `Recursion.advance`, for `self.found` and the phases `after`.
    Each of the four truncations (levels, steps, and the Poisson sum on both sides) loses under `loss`.
    """

    def __init__(self, queue: Queue, found: Ints, after: Ints, loss: float) -> None:
        self.queue, self.loss = queue, loss
        possible = found[found < queue.levels_for(RAREST)] if found.max() > 1000 else found
        joint = queue.seen(int(possible.max(initial=0)) + 1)
        self.found = possible[joint[possible].sum(axis=1) > RAREST]
        by_phase = (
            queue.empty @ np.linalg.solve(np.eye(len(queue.D)) - queue.rate, queue.D[:, after]) / queue.load
        )
        pairs = joint[np.ix_(self.found, after)].ravel()
        chances = np.maximum(np.r_[1.0, joint[self.found].sum(axis=1), by_phase, pairs], RAREST)
        levels = max(queue.levels_for(loss * chances.min()), int(self.found.max(initial=0)) + 1)
        # Given a rarer start than the rarest, nothing bounds what the cut loses.
        self.is_bounded = chances > RAREST
        self._lost = np.where(self.is_bounded, queue.lost(levels) / chances, 1.0)
        seen = queue.seen(levels)
        self._chain = Recursion(queue.C, queue.D, seen, self.found, after)
        self.step_rate = self._chain.step_rate
        self._outlasts = np.r_[seen.sum(), np.ones(len(chances) - 1)][None, :]

    def reaches(self, time: float, chance: float, *, seconds: float = MOST_SECONDS) -> bool:
        """Whether so many nominal seconds follow the tail until `time`, or until it falls to `chance`."""
        # In heavy traffic the sojourn time is a product of two exponentials, with a tail of exp(-2 sqrt x).
        longest = max(self.queue.mean_jobs / self.queue.load, 1 / (1 - self.queue.load))
        steps = self.step_rate * min(time, longest * (1 - math.log(chance) / 2) ** 2)
        return self._affordable(steps, seconds)

    def tails(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Value, low and high of P(sojourn > time), each by column and time."""
        if not self.reaches(times.max(), self.loss):
            raise self._too_long()
        means = np.minimum(times, 1e18 / self.step_rate) * self.step_rate
        last = poisson.window(means.max(), self.loss)[1]
        while len(self._outlasts) <= last and self._outlasts[-1].max() > self.loss:
            self._extend(min(last + 1 - len(self._outlasts), 256 + len(self._outlasts) // 16))
        value, low, high = np.transpose([self._enclose(mean) for mean in means], (1, 2, 0))
        return value, low, high

    def quantiles(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Value, low and high of the quantiles for any job. `loss` must lie far below 1 - level."""
        rarest = 1 - levels.max()
        if not self.reaches(math.inf, rarest):
            raise self._too_long()
        while (
            self._enclose(reach := poisson.largest_mean(len(self._outlasts) - 1, self.loss))[2, 0] >= rarest
        ):
            self._extend(max(len(self._outlasts) // 16, 32))

        def crossing(end: int, level: float) -> float:
            def excess(mean: float) -> float:
                return float(self._enclose(mean)[end, 0] - (1 - level))

            if excess(0.0) <= 0:
                return 0.0
            return float(optimize.brentq(excess, 0, reach, xtol=1e-300, rtol=4 * _EPSILON, maxiter=2000))

        low, high = (np.array([crossing(end, level) for level in levels]) / self.step_rate for end in (1, 2))
        return (low + high) / 2, low, high

    def _enclose(self, mean: float) -> Floats:
        """Value, low and high by column, at the time by which `mean` steps are expected."""
        first, last = poisson.window(mean, self.loss)
        known = self._outlasts[first : last + 1]
        total, beyond = np.zeros(known.shape[1]), 1.0
        if len(known):
            weights = poisson.weights(mean, self.loss)
            total, beyond = weights[: len(known)] @ known, weights[len(known) :].sum()
        if mean == 0:
            return np.ones((3, len(total)))
        # An allowance, not a proof: a unit in the last place for each step, and some for the chances seen.
        rounding = _EPSILON * (min(mean, len(self._outlasts)) + 16 * (1 + self.queue.mean_jobs)) * total
        unknown = self._lost + self.loss + beyond * self._outlasts[-1]  # h falls with k
        return np.minimum([total, total - rounding, total + rounding + unknown], 1.0)

    def _extend(self, steps: int) -> None:
        if not self._affordable((len(self._outlasts) + steps) / 2):
            raise self._too_long()
        self._outlasts = np.vstack([self._outlasts, self._chain.advance(steps)])

    def _affordable(self, steps: float, seconds: float = MOST_SECONDS) -> bool:
        return steps * self._chain.step_seconds <= seconds and steps * self._chain.columns <= _MOST_STORED

    def _too_long(self) -> OutOfReachError:
        return OutOfReachError(
            f"The sojourn time is too long to solve: the recursion takes {self.step_rate:.3g} steps for each "
            f"mean service time, over {self._chain.states:,} states. Ask for earlier times or lower "
            "quantiles, or use `estimate`."
        )
