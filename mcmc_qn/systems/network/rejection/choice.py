"""The search for a good envelope, or for the angles in its place. Its trial draws are discarded, so the
choice cannot bias a result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeAlias

from mcmc_qn.core.errors import OutOfTimeError, RefusedError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from mcmc_qn.systems.network.envelopes.staged import Staged
from mcmc_qn.systems.network.open_law.angles import AngleSampler
from mcmc_qn.systems.network.open_law.network import OpenNetwork
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler

#: The stage of the streams that the search uses.
_PILOT = 7
_GOOD_ACCEPTANCE, _NEARLY_EXACT, _FEW_DRAWS = 0.5, 0.9, 8000
# For `sample`, which has none of its own.
_ROUGH_TARGET = Target(rel_error=0.5)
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
#: With so many stations of varying speed, the open law is likelier to win than an envelope.
MANY_CURVES = 12
# A run must be longer than this for a second kind to be tried: the angles' set-up, and a majorant's fit.
_NANOSECONDS_WORTH_ANGLES, _NANOSECONDS_A_CURVE = 3e8, 3e6
# The second kind's pilot may take this share of the first kind's run.
_RIVAL_SHARE = 0.02
_FEWEST_SIGNED_DRAWS = 16

Weigher: TypeAlias = ImportanceSampler | AngleSampler


@dataclass(frozen=True)
class Choice:
    sampler: Weigher
    pilot: Moments

    @property
    def acceptance(self) -> float:
        return float(self.pilot.mean)

    def draws_for(self, rel_error: float, risk: float, guaranteed: bool) -> float:
        """A forecast for log G. A guarantee must also rule out rare weights as large as the ceiling."""
        variance = relative_variance(self.pilot)
        if guaranteed and variance < math.inf:
            return MeanBounds.draws_for(
                self.sampler.least_weight, 1.0, risk, self.pilot, rel_error * self.acceptance
            )
        return variance * (NormalDist().inv_cdf(risk / 2) / rel_error) ** 2

    def nanoseconds_for(self, target: Target) -> float:
        return self.draws_for(target.rel_error, target.risk, self.sampler.bounded) * self.sampler.cost


def effective_draws(weights: Moments) -> float:
    """How many equal weights would be worth as much (Kish)."""
    return weights.count / (1 + relative_variance(weights))


def relative_variance(weights: Moments) -> float:
    return float(weights.variance / weights.mean**2) if weights.mean > 1e-150 else math.inf


def choose(integrand: Integrand, run: Run, target: Target, *, bounded: bool = True) -> Choice:
    """The quicker to the target of the angles and the best envelope. The likelier one is tried first."""
    search = _Search(integrand, run, target, bounded)
    trials = [search.envelope, search.angles]
    good_enough = _NANOSECONDS_WORTH_ANGLES
    if len(integrand.curves) >= MANY_CURVES:
        trials.reverse()
        good_enough += _NANOSECONDS_A_CURVE * len(integrand.curves)
    found = trials[0](_PILOT_NANOSECONDS)
    time = found.nanoseconds_for(target) if found else math.inf
    if time > good_enough and not (found and run.must_stop):
        other = trials[1](min(_PILOT_NANOSECONDS, _RIVAL_SHARE * time))
        found = other if other and other.nanoseconds_for(target) < time else found
    if found is None:
        raise nothing_fits(run)
    return found


def choose_envelope(integrand: Integrand, run: Run) -> Choice | None:
    return _Search(integrand, run, _ROUGH_TARGET, bounded=True).envelope(_PILOT_NANOSECONDS)


def nothing_fits(run: Run) -> Exception:
    if run.must_stop:
        return OutOfTimeError("The time ran out in the search for an envelope.")
    return RefusedError(
        "The method rejection found no envelope that fits this network. Use the method simulation."
    )


class _Search:
    def __init__(self, integrand: Integrand, run: Run, target: Target, bounded: bool) -> None:
        self.integrand, self.run, self.target, self.bounded = integrand, run, target, bounded
        self.stream = run.stream(_PILOT)
        self.best: Choice | None = None

    def envelope(self, nanoseconds: float) -> Choice | None:
        """The cheapest for each accepted draw. The search ends at one that is good enough."""
        for envelope in self.candidates():
            if envelope is not None:
                self.consider(envelope)
            if self.best and (self._is_good(self.best, envelope) or self.run.must_stop):
                break
        choice = self.best and self.settled(self.best, nanoseconds)
        return choice if choice and choice.acceptance > 1e-100 else None

    def _is_good(self, best: Choice, latest: Envelope | None) -> bool:
        """A pooled envelope comes first, and a staged one may need far fewer draws at the same acceptance."""
        is_short = best.draws_for(self.target.rel_error, self.target.risk, self.bounded) <= _FEW_DRAWS
        has_no_rival = is_short or best.acceptance >= _NEARLY_EXACT or not isinstance(latest, Pooled)
        return best.acceptance >= _GOOD_ACCEPTANCE and has_no_rival

    def angles(self, nanoseconds: float) -> Choice | None:
        if (network := OpenNetwork.of(self.integrand)) is None:
            return None
        sampler = AngleSampler.fitted(network, bounded=self.bounded)
        choice = self.settled(Choice(sampler, self._trial(sampler, _PILOT_DRAWS)), nanoseconds)
        # Weights of both signs can have a positive mean by chance.
        return choice if effective_draws(choice.pilot) >= _FEWEST_SIGNED_DRAWS else None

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

    def settled(self, choice: Choice, nanoseconds: float) -> Choice:
        """The choice with a pilot long enough to show the weights' variance, if that can be afforded."""
        sampler, pilot = choice.sampler, choice.pilot
        while (
            effective_draws(pilot) < _PILOT_EFFECTIVE_DRAWS
            and pilot.count * sampler.cost < nanoseconds
            and not self.run.must_stop
        ):
            pilot += self._trial(sampler, pilot.count)
        return Choice(sampler, pilot)

    def _trial(self, sampler: Weigher, draws: int) -> Moments:
        return Moments.of(sampler.weigh(self.stream, min(draws, _TRIAL_NANOSECONDS / sampler.cost))[0])


def _price(sampler: Weigher) -> float:
    """The log of the time for an accepted draw, up to a term that all envelopes share."""
    return sampler.log_mass + math.log(sampler.cost)
