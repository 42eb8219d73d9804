"""A sweep's tidy table: a row for each element of each measure at each point."""

import csv
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcmc_qn.files.output import replacing
from mcmc_qn.sweeps import values
from mcmc_qn.sweeps.journal import Journal
from mcmc_qn.sweeps.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("replication", "measure", "label", "value", "low", "high", "kind", "status", "reason", "seconds")
_NO_MEASURE = ("", "", None, None, None, "")
# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def _rows(plan: Plan, journal: Journal) -> Iterator[tuple[Any, ...]]:
    """None stands for a number that is missing, or for an end of an interval that nothing bounds."""
    for point in plan.points():
        record = journal.get(point.id)
        if record is not None:
            start = (*map(values.as_cell, point.settings.values()), point.replication)
            end = (record["status"], record["reason"], record["seconds"])
            for element in _elements(record["result"]) if "result" in record else [_NO_MEASURE]:
                yield (*start, *element, *end)


def _elements(result: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    """A check's estimates come first, and then the values that they were compared with."""
    sides = {"": result, "exact_": result.get("exact"), "approx_": result.get("approximation")}
    for prefix, side in sides.items():
        for name, measure in side["measures"].items() if side else ():
            axes = measure.get("labels", {}).values()
            labels = itertools.product(*([_label(entry) for entry in entries] for entries in axes))
            lists = (_flat(measure[part]) for part in ("value", "low", "high"))
            for label, *numbers in zip(labels, *lists, strict=False):
                yield (prefix + name, " / ".join(label), *numbers, measure["kind"])


def _label(entry: Any) -> str:
    return entry if type(entry) is str else str(values.canonical(entry))


def _flat(nested: Any) -> Iterator[Any]:
    """An approximation has a single null for all of its bounds, so a lone value repeats."""
    if not isinstance(nested, list):
        return itertools.repeat(nested)
    while nested and isinstance(nested[0], list):
        nested = [entry for row in nested for entry in row]
    flat: list[Any] = nested
    return iter(flat)


def write_csv(path: Path, plan: Plan, journal: Journal) -> None:
    # Without a byte-order mark, Excel reads the file in the local code page.
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        rows = itertools.chain([(*plan.columns, *COLUMNS)], _rows(plan, journal))
        csv.writer(file).writerows(
            [_as_text(cell) if type(cell) is str else cell for cell in row] for row in rows
        )


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def data_frame(plan: Plan, journal: Journal) -> "pd.DataFrame":
    import pandas as pd

    def number(value: float | None) -> float:
        try:
            return math.nan if value is None else float(value)
        except OverflowError:  # an exact count of states
            return math.inf

    names = [*plan.columns, *COLUMNS]
    columns: list[list[Any]] = [[] for _ in names]
    rows = _rows(plan, journal)
    while chunk := list(itertools.islice(rows, 10_000)):
        for column, cells in zip(columns, zip(*chunk, strict=True), strict=True):
            column += cells
    table = dict(zip(names, columns, strict=True))
    for name in ("value", "low", "high", "seconds"):
        table[name] = list(map(number, table[name]))
    frame = pd.DataFrame(table)
    frame.attrs["seed"] = plan.seed
    return frame
