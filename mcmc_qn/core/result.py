"""The one result type that every method returns."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import reports, tidy
from mcmc_qn.core.errors import shown, suggestion
from mcmc_qn.core.tables import Report
from mcmc_qn.core.version import __version__

if TYPE_CHECKING:
    import pandas as pd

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
    `labels` names each axis of an array and its entries. `measure["search"]` and `measure["cpu", "search"]`
    pick by those names, and `float(measure)` gives a single value.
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

    # Python would otherwise iterate by trying the labels 0, 1, 2 and so on.
    __iter__ = None

    def __getitem__(self, names: Label | tuple[Label, ...]) -> "Measure":
        """Each name picks from the first axis left that has it."""
        left = dict(self.labels)
        index: dict[str, Any] = dict.fromkeys(left, slice(None))
        for name in names if isinstance(names, tuple) else [names]:
            axis = next((axis for axis, entries in left.items() if name in entries), None)
            if axis is None:
                known = [str(entry) for entries in left.values() for entry in entries]
                hint = suggestion(name, known) if known else "There is nothing to pick from."
                raise KeyError(
                    f"{shown(name)} is not a {' or '.join(left) or 'label'} of this measure. {hint}"
                )
            index[axis] = left.pop(axis).index(name)
        value, low, high = (
            None if end is None else np.asarray(end)[tuple(index.values())]
            for end in (self.value, self.low, self.high)
        )
        return Measure(value, low, high, self.kind, left)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            axes = " and a ".join(self.labels)
            raise TypeError(f"This measure has {np.size(self.value)} values. Pick one by naming a {axes}.")
        return float(np.ravel(self.value)[0])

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
        if name not in self.measures:
            raise KeyError(f"This result has no measure {shown(name)}. {suggestion(name, self.measures)}")
        return self.measures[name]

    def __contains__(self, name: object) -> bool:
        return name in self.measures

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __eq__(self, other: object) -> bool:
        """Equal results differ at most in their timing."""
        untimed = {"seconds": 0}
        return isinstance(other, Result) and self.to_dict() | untimed == other.to_dict() | untimed

    def table(self, *, detail: bool = False) -> Report:
        """What the result prints as. `detail` adds every element, and the method's own findings."""
        return reports.report(self, detail)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each element of each measure, and a column for each axis, such as `class`."""
        return tidy.data_frame(self.to_dict())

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
