"""Trying one load after another, with the risk shared over all of them (docs/proofs/capacity.md)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcmc_qn import methods
from mcmc_qn.commands.capacity import limits
from mcmc_qn.commands.capacity.limits import Decision, Limit
from mcmc_qn.commands.measures import estimated, solve
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run, caller, progress_to
from mcmc_qn.stats.target import Target

# The first so many runs share half of the risk.
_RUNS_FOR_HALF = 12
_LOOSE = 0.5


def risk_share(run: int) -> float:
    """Over run = 0, 1, 2, ..., these sum to 1."""
    return _RUNS_FOR_HALF / ((run + _RUNS_FOR_HALF) * (run + _RUNS_FOR_HALF + 1))


@dataclass(frozen=True)
class Trial:
    scale: float
    #: None where the limits were too close to tell.
    holds: bool | None
    #: None where the load overloads a station.
    result: Result | None = None


@dataclass
class Trials:
    model: Model
    options: Mapping[str, Any]
    run: Run
    risk: float
    limits: Sequence[Limit] = ()
    by_scale: dict[float, Trial] = field(default_factory=dict)
    #: The runs that sampled, their draws, and their method.
    runs: int = 0
    draws: int = 0
    method: str = "exact"
    #: The part of the whole search that the present trial stands for.
    progress: tuple[float, float] = (0.0, 0.0)

    def set_limits(self, given: Mapping[str, float], known: list[str]) -> None:
        """A first, rough result gives the labels. No verdict rests on it."""
        if self.is_quick(self.model):
            example = solve(self.model, **self.options)
        else:
            example = self._sampled(self.model, Target(_LOOSE), 1, 0)
        self.limits = [limits.resolved(name, most, known, example) for name, most in given.items()]

    def is_quick(self, model: Model) -> bool:
        solver = methods.module_of(model.kind, methods.entry_for("capacity", "capacity", model))
        return bool(solver.is_quick(model, **self.options))

    def at(self, scale: float, precision: float) -> Trial:
        """A limit stays open if the truth may lie within the share `precision` of it."""
        model = self.model.scaled(scale)
        if self.is_quick(model):
            result = solve(model, **self.options)
            holds: bool | None = all(limit.worst(result).value <= limit.most for limit in self.limits)
        else:
            result = self._decided(model, precision, self.by_scale.get(scale))
            verdicts = [limit.holds(result) for limit in self.limits]
            holds = False if False in verdicts else None if None in verdicts else True
        self.by_scale[scale] = Trial(scale, holds, result)
        return self.by_scale[scale]

    def _decided(self, model: Model, precision: float, earlier: Trial | None) -> Result:
        """A run for each limit that is still open. All of their intervals hold together."""
        result = None if earlier is None else earlier.result
        for limit in self._nearest_to_failing_first():
            if result is not None and (
                self.run.must_stop or any(each.holds(result) is False for each in self.limits)
            ):
                break
            if result is None or limit.holds(result) is None:
                elements = sum(int(each.elements.sum()) for each in self.limits)
                risk = self.risk * risk_share(self.runs) / elements
                target = Decision(precision, min(1 - risk, math.nextafter(1, 0)), limit.measure, limit)
                latest = self._sampled(model, target, 0, self.runs)
                self.runs, self.method = self.runs + 1, latest.method
                if not latest.converged and self.run.max_time is None and not self.run.must_stop:
                    raise RefusedError(
                        f"Its {limit.measure} is too rare for draws to hold it against the limit."
                    )
                result = latest if result is None else _narrowed(latest, result)
        assert result is not None
        return result

    def _nearest_to_failing_first(self) -> Sequence[Limit]:
        """Once one limit fails, the others need no draws."""
        last = next((each.result for each in reversed(self.by_scale.values()) if each.result), None)
        return sorted(self.limits, key=lambda limit: -limit.worst(last).value / limit.most if last else 0)

    def _sampled(self, model: Model, target: Target, *path: int) -> Result:
        left = None if self.run.max_time is None else max(self.run.max_time - self.run.seconds, 1e-3)
        run = Run(int(self.run.stream(*path)[0]), self.run.workers, left)
        show, (start, end) = getattr(caller, "show", None), self.progress
        with progress_to(show and (lambda done: show(start + done * (end - start)))):
            result = estimated(model, None, self.options, run, target)
        self.draws += result.draws or 0
        return result


def _narrowed(latest: Result, earlier: Result) -> Result:
    measures = {}
    for name, new in latest.items():
        old = earlier[name]
        low, high = np.maximum(new.low, old.low), np.minimum(new.high, old.high)
        # Intervals that do not meet cannot both hold, so together they show nothing.
        apart = low > high
        low, high = (
            np.where(apart, np.minimum(new.low, old.low), low),
            np.where(apart, np.maximum(new.high, old.high), high),
        )
        value = np.where(new.high - new.low <= old.high - old.low, new.value, old.value)
        measures[name] = Measure(np.clip(value, low, high), low, high, new.kind, new.labels)
    return replace(latest, measures=measures)
