"""A stored result as rows, one for each element of each measure."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("measure", "label", "value", "low", "high", "kind")


class Element(NamedTuple):
    """None stands for a number that is missing, or for an end of an interval that nothing bounds."""

    measure: str
    #: The labels of all its axes, joined.
    label: str
    value: float | None
    low: float | None
    high: float | None
    kind: str
    place: dict[str, Any]


def elements(result: Mapping[str, Any], only: Collection[str] = ()) -> Iterator[Element]:
    """From `Result.to_dict`. A check's estimates come first, and then what they were compared with."""
    sides = {"": result, "exact_": result.get("exact"), "approx_": result.get("approximation")}
    for prefix, side in sides.items():
        for name, measure in side["measures"].items() if side else ():
            if only and name not in only:
                continue
            axes = measure.get("labels", {})
            lists = (_flat(measure[part]) for part in ("value", "low", "high"))
            for labels, value, low, high in zip(itertools.product(*axes.values()), *lists, strict=False):
                label, place = " / ".join(map(label_text, labels)), dict(zip(axes, labels, strict=True))
                yield Element(prefix + name, label, value, low, high, measure["kind"], place)


def table(result: Mapping[str, Any]) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The header and the rows, with a further column for each axis, to filter and pivot by."""
    found = list(elements(result))
    axes = list(dict.fromkeys(axis for each in found for axis in each.place))
    return [*COLUMNS, *axes], [(*each[:-1], *map(each.place.get, axes)) for each in found]


def data_frame(result: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    header, rows = table(result)
    frame = pd.DataFrame(rows, columns=header, dtype=object)
    is_bounded = frame["kind"] != "approximation"
    for name, missing in (("value", math.nan), ("low", -math.inf), ("high", math.inf)):
        numbers = pd.Series(list(map(as_float, frame[name])), dtype=float)
        frame[name] = numbers.mask(numbers.isna() & is_bounded, missing)
    return frame.infer_objects()


def as_float(value: float | None) -> float:
    try:
        return math.nan if value is None else float(value)
    except OverflowError:  # an exact count of states
        return math.inf


def label_text(label: Any) -> str:
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) <= 2**53
    return str(int(label) if is_whole else label)


def _flat(nested: Any) -> Iterator[Any]:
    """An approximation has a single null for all of its bounds, so a lone value repeats."""
    if not isinstance(nested, list):
        return itertools.repeat(nested)
    while nested and isinstance(nested[0], list):
        nested = [entry for row in nested for entry in row]
    flat: list[Any] = nested
    return iter(flat)
