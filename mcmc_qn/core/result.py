"""The one result type that every method returns."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import tables
from mcmc_qn.core.version import __version__

#: The version of the JSON layout. Raise it only together with a migration in `Result.from_dict`.
FORMAT = 1

Kind: TypeAlias = Literal["guaranteed", "asymptotic", "exact", "approximation"]
Label: TypeAlias = str | int | float
#: For each axis of an array in order, its name and its labels: {"station": [...], "class": [...]}.
Labels: TypeAlias = Mapping[str, Sequence[Label]]


def _plain_number(value: ArrayLike) -> Any:
    """A Python number for a scalar, else a float array."""
    if isinstance(value, int | np.integer):
        return int(value)
    array = np.array(value, dtype=float)
    return float(array) if array.ndim == 0 else array


def _to_json(value: Any) -> Any:
    """Strict JSON has no NaN or Infinity, so those become null."""
    if type(value) is float:  # a sweep calls this for every number, so the commonest types come first
        return value if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, (np.ndarray, np.generic)):
        return _to_json(value.tolist())
    if isinstance(value, (list, tuple)):
        return [_to_json(entry) for entry in value]
    return {key: _to_json(entry) for key, entry in value.items()} if isinstance(value, Mapping) else value


def _from_json(value: Any, null: float) -> Any:
    if isinstance(value, list):
        return [_from_json(entry, null) for entry in value]
    return null if value is None else value


@dataclass(frozen=True, eq=False)
class Measure:
    """A number or an array, with its interval and what that interval promises.

    `low` and `high` are None for an approximation, and infinite where nothing bounds that side.
    `labels` names each axis of an array and its entries.
    """

    value: Any
    low: Any
    high: Any
    kind: Kind
    labels: Labels = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _plain_number(getattr(self, name)))
        labels = {
            axis: tuple(entries.tolist() if isinstance(entries, np.ndarray) else entries)
            for axis, entries in self.labels.items()
        }
        object.__setattr__(self, "labels", labels)
        assert np.shape(self.value) == tuple(map(len, labels.values())), "every axis needs its labels"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.kind, np.shape(self.value)))

    def to_dict(self) -> dict[str, Any]:
        ends = {"value": _to_json(self.value), "low": _to_json(self.low), "high": _to_json(self.high)}
        labels = {axis: _to_json(entries) for axis, entries in self.labels.items()}
        return {**ends, "kind": self.kind, **({"labels": labels} if labels else {})}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        bounded = entry["kind"] != "approximation"
        return cls(
            _from_json(entry["value"], math.nan),
            _from_json(entry["low"], -math.inf) if bounded else None,
            _from_json(entry["high"], math.inf) if bounded else None,
            entry["kind"],
            entry.get("labels", {}),
        )


class Interval(NamedTuple):
    """A value with its two ends, while it is being worked on."""

    value: Any
    low: Any
    high: Any

    def at_most(self, most: Any) -> "Interval":
        """Without what lies above a certain bound. An interval wholly above it has missed, and must not
        shrink to a point, so it is mirrored below."""
        with np.errstate(invalid="ignore"):  # where the bound is infinite
            low = np.where(self.low > most, np.maximum(2 * most - self.high, 0.0), self.low)
        return Interval(np.minimum(self.value, most), low, np.minimum(self.high, most))

    def measure(self, kind: Kind, labels: Labels | None = None) -> Measure:
        return Measure(self.value, self.low, self.high, kind, labels or {})


def exact(value: ArrayLike, labels: Labels | None = None) -> Measure:
    """A deterministic value with no truncation error."""
    return Measure(value, value, value, "exact", labels or {})


def exact_above(floor: float, value: ArrayLike, labels: Labels | None = None) -> Measure:
    """From a solver that knows of anything below `floor` only that it is so."""
    is_below = np.less(value, floor)
    return Measure(value, np.where(is_below, 0.0, value), np.maximum(value, floor), "exact", labels or {})


def unknown(
    kind: Kind, labels: Labels | None = None, *, least: float = 0.0, most: float = math.inf
) -> Measure:
    """What can be said with no draws at all."""
    blank = np.zeros([len(entries) for entries in (labels or {}).values()])
    return Measure(blank + math.nan, blank + least, blank + most, kind, labels or {})


def approximation(value: ArrayLike, labels: Labels | None = None) -> Measure:
    """A value with no bound."""
    return Measure(value, None, None, "approximation", labels or {})


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Measure]):
    """Measures by name, `result["log_g"].value`, and how they were made.

    `converged` is False where the run was cut short of its error target. `notes` are warnings in words,
    and `details` are the method's own findings, such as a horizon or a warm-up.
    """

    measures: Mapping[str, Measure]
    model: str = ""
    method: str = ""
    seed: int | None = None
    confidence: float | None = None
    converged: bool = True
    draws: int | None = None
    seconds: float = 0.0
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Measure:
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __eq__(self, other: object) -> bool:
        """Equal results differ at most in their timing."""
        untimed = {"seconds": 0}
        return isinstance(other, Result) and self.to_dict() | untimed == other.to_dict() | untimed

    def _report(self) -> tables.Report:
        return tables.result_report(self)

    def __repr__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain lists and numbers, in the layout of `--json`."""
        header = {name: _to_json(getattr(self, name)) for name in _HEADER}
        measures = {name: measure.to_dict() for name, measure in self.measures.items()}
        return {"format": FORMAT, "version": __version__, **header, "measures": measures}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        measures = {name: Measure.from_dict(entry) for name, entry in stored["measures"].items()}
        return cls(measures, **{name: stored[name] for name in _HEADER if name in stored})


_HEADER = ("model", "method", "seed", "confidence", "converged", "draws", "seconds", "notes", "details")
