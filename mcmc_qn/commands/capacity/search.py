"""`capacity`: a search for a load at which the limits hold, close to one at which they fail."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mcmc_qn import methods
from mcmc_qn.commands.capacity import limits as limit_names
from mcmc_qn.commands.capacity.answer import answer
from mcmc_qn.commands.capacity.scales import Scales
from mcmc_qn.commands.capacity.trials import Trial, Trials
from mcmc_qn.core import options, tails
from mcmc_qn.core.errors import BrokenBoundError, InputError, RefusedError
from mcmc_qn.core.model import Model
from mcmc_qn.core.reports import delays_of
from mcmc_qn.core.result import Result
from mcmc_qn.runtime.attendance import interruptible
from mcmc_qn.runtime.parallel import Run, seed_from
from mcmc_qn.stats.target import Target

# The steps away from the model's own load start small, since saturated loads are slow to sample.
_FIRST_STEP, _LARGEST_STEP, _NEARLY_SATURATED = 1.15, 16.0, 0.95
_NEARLY_IDLE, _SHORT_OF_OVERLOAD = 0.01, 1e-4
# A limit counts as too close to tell within this share of it. That is halved as the bracket needs, down to
# the given share of `rel_error`, which already costs thousands of times the draws.
_FIRST_PRECISION, _FINEST_SHARE = 0.02, 1 / 64
# Further loads, for the figure and to notice limits that fail on the way up.
_BELOW, _ABOVE = (0.25, 0.5, 0.75, 0.9), (1.1, 1.25)


@interruptible
@options.documented
def capacity(
    model: Model,
    *,
    limits: options.Limits,
    rel_error: options.Bracket = 0.01,
    confidence: options.JointConfidence = 0.95,
    max_time: options.MaxTime = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
    lengths: options.Lengths = None,
) -> Result:
    """The largest load at which the limits hold, as a factor `scale` on all arrival rates and populations.

    The limits are shown to hold at `result["scale"].low`, and to fail at its `high`. The result also has
    `users`, and the model's measures at the load that holds.
    """
    methods.entry_for("capacity", "capacity", model)
    known = methods.SYSTEMS[model.kind].measures.split()
    given, target = limit_names.checked(limits, known), Target(rel_error, confidence)
    method_options = {} if lengths is None else {"lengths": tails.queue_lengths(lengths).tolist()}
    methods.bind("solve", model, None, **method_options)
    load = model._load()
    if not (load.users.any() or load.arrival_rate.any()):
        raise InputError("The model has no users and no arrivals, so it has no load to scale.")
    trials = Trials(model, method_options, Run(seed_from(rng), workers, max_time), target.risk)
    trials.set_limits(given, known)
    search = _Search(trials, Scales(load, target.rel_error))
    try:
        is_done, notes = search.bracket() and search.narrow(), []
    except RefusedError as reason:
        if isinstance(reason, BrokenBoundError) or not trials.by_scale:
            raise
        is_done, notes = False, [f"The search ended at a load that is out of reach. {reason}"]
    if is_done:
        search.look_around()
    elif not (notes or trials.run.must_stop):
        notes.append("Between these loads the limits are too close to tell. Ask for a larger `rel_error`.")
    return answer(trials, search.low, search.high, target.confidence, is_done, notes)


@dataclass
class _Search:
    trials: Trials
    scales: Scales
    low: Trial | None = None
    high: Trial | None = None
    precision: float = _FIRST_PRECISION

    def _try(self, scale: float) -> Trial:
        trial = self.trials.at(scale, self.precision)
        if trial.holds:
            self.low = trial
        elif trial.holds is False:
            self.high = trial
        return trial

    def _sharpen(self) -> bool:
        self.precision /= 2
        return self.precision >= _FINEST_SHARE * min(self.scales.rel_error, _FIRST_PRECISION)

    def bracket(self) -> bool:
        """Go up until a load fails, and down until one holds. False if the search was cut short."""
        start = self._try(1.0)
        return self._walk(start, up=True) and self._walk(start, up=False)

    def _walk(self, trial: Trial, *, up: bool) -> bool:
        step, load = _FIRST_STEP, self.scales.load
        while (self.high if up else self.low) is None:
            if self.trials.run.must_stop:
                return False
            if not up and self._is_idle_and_too_slow(trial):
                break
            factor = max(step, _NEARLY_SATURATED / _busiest(trial)) if up else 1 / step
            step = min(step**2, _LARGEST_STEP)
            if up and load.overloaded is not None and trial.scale * factor * _FIRST_STEP >= load.heaviest:
                self.high = Trial(load.heaviest, False)
            elif (scale := self.scales.beyond(trial.scale, factor)) is not None:
                trial = self._try(scale)
            elif trial.holds is not None:
                break
            elif self._sharpen():
                trial = self._try(trial.scale)
            else:
                return False
        return True

    def _is_idle_and_too_slow(self, trial: Trial) -> bool:
        """With finite buffers, perfect draws of a yet lighter load would seldom hold a job at all."""
        result = trial.result
        if result is None or result.method != "cftp" or _busiest(trial) > _NEARLY_IDLE:
            return False
        return any(
            each.measure == "response_time" and each.holds(result) is False for each in self.trials.limits
        )

    def narrow(self) -> bool:
        """Halve the bracket. Where loads are too close to tell, work inwards from both ends."""
        if self.low is None or self.high is None:
            return True
        undecided: list[float] = []
        while not self.scales.are_close(low := self.low.scale, high := self.high.scale):
            if self.trials.run.must_stop:
                return False
            undecided = sorted(scale for scale in undecided if low < scale < high)
            ends = [(low, undecided[0]), (undecided[-1], high)] if undecided else [(low, high)]
            ends.sort(key=lambda pair: pair[0] / pair[1])
            scale = next(filter(None, itertools.starmap(self.scales.between, ends)), None)
            if scale is None or (
                undecided and undecided[-1] > undecided[0] * (1 + self.scales.rel_error / 2)
            ):
                if not self._sharpen():
                    return False
                undecided = []
                continue
            # Each halving takes more draws than the last.
            done = min(self.scales.rel_error / math.log(high / low), 0.9)
            self.trials.progress = done / 2, done
            if self._try(scale).holds is None:
                undecided.append(scale)
        if self.high.result is None:  # a limit may still bind, just short of the overload
            last = self.high.scale * (1 - min(self.scales.rel_error / 4, _SHORT_OF_OVERLOAD))
            if last > self.low.scale:
                self._try(last)
        return True

    def look_around(self) -> None:
        if self.low is None or self.high is None:
            return
        self.trials.progress = 0.95, 0.95
        for factor in (*_BELOW, *_ABOVE):
            scale = self.scales.near(factor * self.low.scale)
            is_new = all(abs(scale / tried - 1) > 0.05 for tried in self.trials.by_scale)
            is_outside = not self.low.scale <= scale <= self.high.scale
            if (
                is_new
                and is_outside
                and self.scales.lightest <= scale < self.scales.heaviest * _NEARLY_SATURATED
            ):
                is_cheap = factor < 1 or self.trials.is_quick(self.trials.model.scaled(scale))
                if is_cheap and not self.trials.run.must_stop:
                    self.trials.at(scale, _FIRST_PRECISION)


def _busiest(trial: Trial) -> float:
    """The largest utilization of a station at which jobs can wait, or 1 if there is none."""
    assert trial.result is not None
    result = trial.result
    busy = result["station_utilization" if "station_utilization" in result else "utilization"]
    delays = delays_of(result)
    is_queue = [name not in delays for name in busy.labels.get("station", [""])]
    most = float(np.max(np.atleast_1d(busy.high)[is_queue], initial=0))
    return most if most > 0 else 1.0
