"""The search for a good envelope. Its trial draws are discarded, so the choice cannot bias a result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mcmc_qn.core.errors import OutOfTimeError, RefusedError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.moments import Moments
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from mcmc_qn.systems.network.envelopes.staged import Staged
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler

#: The stage of the streams that the search uses.
_PILOT = 7
_GOOD_ACCEPTANCE = 0.5
_PILOT_DRAWS, _PILOT_EFFECTIVE_DRAWS, _PILOT_NANOSECONDS = 256, 60, 5e8
# Sizes of the pooled envelope's table: one that costs less than any search, and the largest.
_SMALL_TABLE, _LARGEST_TABLE = 30_000, 30_000_000
_ENTRY_NANOSECONDS = 30
# For 1% at 95%, and each unit of relative variance.
_USUAL_DRAWS = 76_000
# The staged envelopes to try, from the most pivots and the closest fit onward. `Staged.fitted` explains both.
_PIVOT_THRESHOLDS, _LEAST_KNEES = (0.4, 0.8, 1.6), (0.5, 2.0, 6.0, 18.0)
# Gains in the log of the cost: one too small to act on, and one worth another pooled table.
_SLIGHT_GAIN, _GAIN_WORTH_A_TABLE = 0.02, 0.1
_MOST_TABLES, _TRIAL_NANOSECONDS = 8, 3e7


@dataclass(frozen=True)
class Choice:
    sampler: ImportanceSampler
    pilot: Moments

    @property
    def acceptance(self) -> float:
        return float(self.pilot.mean)


def effective_draws(weights: Moments) -> float:
    """How many equal weights would be worth as much (Kish)."""
    return weights.count / (1 + relative_variance(weights))


def relative_variance(weights: Moments) -> float:
    return float(weights.variance / weights.mean**2) if weights.mean > 1e-150 else math.inf


def choose(integrand: Integrand, run: Run, *, bounded: bool = True) -> Choice:
    """The cheapest envelope for each accepted draw. The search ends at one that is good enough."""
    search = _Search(integrand, run, bounded)
    for envelope in search.candidates():
        if envelope is not None:
            search.consider(envelope)
        if search.best and (search.best.acceptance >= _GOOD_ACCEPTANCE or run.must_stop):
            break
    choice = search.best and search.settled(search.best)
    if choice is None or not choice.acceptance > 1e-100:
        if run.must_stop:
            raise OutOfTimeError("The time ran out in the search for an envelope.")
        raise RefusedError(
            "The method rejection found no envelope that fits this network. Use the method simulation."
        )
    return choice


class _Search:
    def __init__(self, integrand: Integrand, run: Run, bounded: bool) -> None:
        self.integrand, self.run, self.bounded = integrand, run, bounded
        self.stream = run.stream(_PILOT)
        self.best: Choice | None = None

    def candidates(self) -> Iterator[Envelope | None]:
        integrand = self.integrand
        point = OperatingPoint.of(integrand, self.run)
        table = Pooled.work(integrand, point.majorants)
        if table <= _SMALL_TABLE:
            yield Pooled.fitted(integrand, point.u, point.majorants)
        for threshold in _PIVOT_THRESHOLDS:
            before = math.inf
            for least_knee in _LEAST_KNEES:
                staged = Staged.fitted(integrand, point, threshold, least_knee, bounded=self.bounded)
                yield staged
                if staged is None or staged.log_mass > before + _SLIGHT_GAIN:
                    break
                before = staged.log_mass
        # A large table pays only where the draws for a usual target would otherwise take longer.
        best = self.best
        draws_cost = _USUAL_DRAWS * relative_variance(best.pilot) * best.sampler.cost if best else math.inf
        if table <= _LARGEST_TABLE and table * _ENTRY_NANOSECONDS <= draws_cost:
            yield from self._pooled(point)

    def _pooled(self, point: OperatingPoint) -> Iterator[Envelope]:
        """Move towards the envelope's own mean while that helps. A station that slows as it fills can leave
        that mean far from the operating point."""
        u, before = point.u, math.inf
        for _ in range(_MOST_TABLES):
            pooled = Pooled.fitted(self.integrand, u, point.majorants)
            yield pooled
            if pooled.log_mass > before - _GAIN_WORTH_A_TABLE or not self.integrand.curves:
                return
            u, before = (u + pooled.propose(self.stream, _PILOT_DRAWS)[0].mean(axis=1)) / 2, pooled.log_mass

    def consider(self, envelope: Envelope) -> None:
        sampler = ImportanceSampler(self.integrand, envelope, self.bounded)
        if math.isfinite(envelope.log_mass) and (
            self.best is None or _price(sampler) < _price(self.best.sampler) - _SLIGHT_GAIN
        ):
            self.best = Choice(sampler, self._trial(sampler, _PILOT_DRAWS))

    def settled(self, choice: Choice) -> Choice:
        """The choice with a pilot long enough to show the weights' variance, if that can be afforded."""
        sampler, pilot = choice.sampler, choice.pilot
        while (
            effective_draws(pilot) < _PILOT_EFFECTIVE_DRAWS
            and pilot.count * sampler.cost < _PILOT_NANOSECONDS
            and not self.run.must_stop
        ):
            pilot += self._trial(sampler, pilot.count)
        return Choice(sampler, pilot)

    def _trial(self, sampler: ImportanceSampler, draws: int) -> Moments:
        return Moments.of(sampler.weigh(self.stream, min(draws, _TRIAL_NANOSECONDS / sampler.cost))[0])


def _price(sampler: ImportanceSampler) -> float:
    """The log of the time for an accepted draw, up to a term that all envelopes share."""
    return sampler.envelope.log_mass + math.log(sampler.cost)
