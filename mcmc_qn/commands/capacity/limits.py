"""The limits that a user sets, and what a result shows of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Bools
from mcmc_qn.core.errors import InputError, shown, suggestion
from mcmc_qn.core.reports import delays_of
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.core.tidy import label_text
from mcmc_qn.stats.target import Target

# Measures of which more is no worse, or which no load changes.
_NO_LIMITS = ("throughput", "station_throughput", "log_g", "log_g_levels", "jobs_pmf", "visits", "states")


class Worst(NamedTuple):
    """Of the elements under one limit: the largest value, low and high, and where the excess is surest."""

    value: float
    low: float
    high: float
    place: dict[str, Any]


@dataclass(frozen=True)
class Limit:
    #: As the user wrote it.
    name: str
    measure: str
    most: float
    elements: Bools

    def worst(self, measures: Mapping[str, Measure]) -> Worst:
        found = measures[self.measure]
        value, low, high = (
            np.where(self.elements, end, -np.inf) for end in (found.value, found.low, found.high)
        )
        index = np.unravel_index(np.argmax(low), low.shape)
        place = {axis: labels[int(i)] for (axis, labels), i in zip(found.labels.items(), index, strict=True)}
        return Worst(float(value.max()), float(low.max()), float(high.max()), place)

    def holds(self, measures: Mapping[str, Measure]) -> bool | None:
        """None while the intervals leave it open."""
        worst = self.worst(measures)
        return False if worst.low > self.most else True if worst.high <= self.most else None


def measure_of(name: object, known: list[str]) -> str:
    """The measure that a limit's name begins with."""
    word = checks.plain(name.partition(".")[0]) if isinstance(name, str) else name
    if word == "station_utilization" and word not in known:  # there it is the only utilization
        return "utilization"
    if word in _NO_LIMITS:
        raise InputError(
            f"A limit on {word} is refused: a limit is an upper bound on something that gets worse with the "
            "load, such as response_time or station_utilization."
        )
    allowed = [each for each in known if each not in _NO_LIMITS and not each.startswith("log_")]
    allowed = [each for each in allowed if not each.endswith("quantiles")]
    return checks.choice(word, "The measure of a limit", allowed, error=InputError)


def checked(given: object, known: list[str]) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("`limits` must give at least one upper bound, such as 2 for response_time.")
    for name in given:
        measure_of(name, known)
    return {
        name: checks.number(most, f"The limit on {name}", above=0, error=InputError)
        for name, most in given.items()
    }


def resolved(name: str, most: float, known: list[str], example: Result) -> Limit:
    """`example` is any result of the model, for its labels."""
    measure, delays = measure_of(name, known), delays_of(example)
    if measure not in example:
        raise InputError(f"A limit on {measure} needs `lengths`.")
    labels = example[measure].labels
    axes = [[label_text(label) for label in entries] for entries in labels.values()]
    elements, (_, dot, path) = np.zeros(np.shape(example[measure].value), bool), name.partition(".")
    index = next(_places(path, axes), None) if dot else ()
    if index is None:
        hint = suggestion(path, [label for entries in axes for label in entries]) if axes else ""
        raise InputError(
            f"The limit {shown(name)} names no {' or '.join(labels) or 'element'} of {measure}. {hint}"
        )
    elements[index] = True
    if measure.endswith("utilization") and "station" in labels:
        elements[[station in delays for station in labels["station"]]] = False
        if not elements.any():
            raise InputError(
                f"The limit {shown(name)} is only on delays, which have no utilization to limit."
            )
    return Limit(name, measure, most, elements)


def _places(path: str, axes: list[list[str]]) -> Iterator[tuple[int | slice, ...]]:
    """The ways to read a path as labels of some of the axes, in order. A label may hold dots itself."""
    if not axes:
        return
    for position, label in enumerate(axes[0]):
        if label == path:
            yield (position,)
        elif path.startswith(f"{label}."):
            yield from ((position, *rest) for rest in _places(path[len(label) + 1 :], axes[1:]))
    yield from ((slice(None), *rest) for rest in _places(path, axes[1:]))


@dataclass
class Decision(Target):
    """Stops a run once a limit is shown to hold or to fail, or is too close to tell at `rel_error`."""

    limit: Limit | None = None

    def shortfall(self, name: str, measure: Measure) -> float:
        assert self.limit is not None
        most, chosen = self.limit.most, self.limit.elements
        if self.limit.holds({name: measure}) is not None:
            return 0.0
        value, low, high = (np.asarray(end)[chosen] for end in (measure.value, measure.low, measure.high))
        with np.errstate(invalid="ignore"):
            # To hold, every element must clear the limit. To fail, one is enough.
            margin = np.maximum(np.abs(value - most), 1e-12 * most)
            clearing = np.where(value > most, value - low, high - value) / margin
            settling = np.minimum(clearing, (high - low) / 2 / (self.rel_error * most))
            work = min(np.max(settling), np.min(clearing[value > most], initial=np.inf))
        return float(work) if work >= 0 else np.inf
