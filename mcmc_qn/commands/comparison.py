"""An estimate beside the ground truth, with a verdict."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmc_qn.core import reports
from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.numerals import digits
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.core.tables import Report, Table

#: The chance that a correct estimator fails a check, over all of its comparisons together.
FALSE_ALARM = 0.001
# Allowances for floating point: relative to the value, and for a logarithm, relative to 1 as well.
_ROUNDING, _LOG_ROUNDING = 1e-9, 1e-13


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(Result):
    """An estimate, with the `exact` result and the paper's `approximation` where there is one.

    It is true, and `passed`, when every exact value lies in its interval.
    """

    exact: Result
    approximation: Result | None = None

    @property
    def disagreements(self) -> list[str]:
        """The elements whose intervals miss the exact value, such as "throughput[search]"."""
        return [
            f"{name}[{reports.element_label(self[name], tuple(index))}]".removesuffix("[]")
            for name in self._compared()
            for index in np.argwhere(self._misses(name))
        ]

    @property
    def passed(self) -> bool:
        return not self.disagreements

    def __bool__(self) -> bool:
        return self.passed

    def _compared(self) -> list[str]:
        return [name for name in self if name in self.exact and self[name].low is not None]

    def _misses(self, name: str) -> Bools:
        estimated, truth = self[name], self.exact[name]
        low, high = (_aligned(truth, end, estimated) for end in (truth.low, truth.high))
        slack = _ROUNDING * np.abs(low)
        if name.startswith("log_"):
            slack = _ROUNDING + _LOG_ROUNDING * np.abs(low)
        # Written so that an estimate of NaN is a miss, while an element with no exact value is not.
        agrees = (estimated.low <= high + slack) & (low - slack <= estimated.high)
        return np.asarray(~agrees & ~np.isnan(low))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "passed": self.passed,
            "disagreements": self.disagreements,
            "exact": self.exact.to_dict(),
            "approximation": None if self.approximation is None else self.approximation.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        approximation = stored["approximation"] and Result.from_dict(stored["approximation"])
        return cls._of(Result.from_dict(stored), Result.from_dict(stored["exact"]), approximation)

    @classmethod
    def _of(cls, estimated: Result, exact: Result, approximation: Result | None) -> Self:
        fields = {field.name: getattr(estimated, field.name) for field in dataclasses.fields(estimated)}
        return cls(**fields, exact=exact, approximation=approximation)

    def table(self, *, detail: bool = False) -> Report:
        rows: list[Sequence[str]] = []
        cut, comparisons = [], 0
        for name in self._compared():
            measure, misses = self[name], self._misses(name)
            truth, rough = (
                _values_beside(result, name, measure) for result in (self.exact, self.approximation)
            )
            comparisons += int(np.count_nonzero(~np.isnan(truth)))
            elements = reports.shown_elements(np.where(misses, np.inf, measure.value), detail)
            if len(elements) < misses.size:
                cut.append(name)
            for index in elements:
                beside = ["" if np.isnan(side[index]) else digits(side[index], 8) for side in (truth, rough)]
                verdict = "" if np.isnan(truth[index]) else "MISS" if misses[index] else "ok"
                label, ends = reports.element_label(measure, index), reports.element_cells(measure, index)
                rows.append((name, label, *beside, ends[1] or ends[0], ends[2] or ends[0], verdict))
        missed = self.disagreements
        outcome = (
            f"FAILED: {len(missed)} of {comparisons} intervals miss: {', '.join(missed[:10])}."
            if missed
            else f"Passed: all {comparisons} intervals hold, at a joint false-alarm rate of {FALSE_ALARM}."
            if self.converged
            else "No interval misses, but the run stopped before its target, so that may say little."
        )
        table = Table(("measure", "for", "exact", "approx", "low", "high", "verdict"), rows, names=2)
        title = reports.title(dataclasses.replace(self, confidence=None))
        return Report([[title], table, [*reports.cut_notice(cut), *reports.footer(self, detail), outcome]])


def _values_beside(result: Result | None, name: str, like: Measure) -> Floats:
    if result is None or name not in result:
        return np.full(np.shape(like.value), np.nan)
    return _aligned(result[name], result[name].value, like)


def _aligned(measure: Measure, values: Any, like: Measure) -> Floats:
    """`values`, laid out as `measure`, in the layout of `like`. NaN marks a missing label."""
    values = np.asarray(values, dtype=float)
    for axis, (own, wanted) in enumerate(zip(measure.labels.values(), like.labels.values(), strict=True)):
        position = {label: i for i, label in enumerate(own)}
        widths = [(0, int(other == axis)) for other in range(values.ndim)]
        padded = np.pad(values, widths, constant_values=np.nan)
        values = padded.take([position.get(label, len(own)) for label in wanted], axis=axis)
    return np.asarray(values)


def compare(estimated: Result, exact: Result, approximation: Result | None) -> Check:
    outcome = Check._of(estimated, exact, approximation)
    if not outcome._compared():
        raise RefusedError(
            "The exact solver and the estimator share no measure here, so there is nothing to check."
        )
    return outcome
