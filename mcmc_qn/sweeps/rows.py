"""A sweep's tidy table: a row for each element of each measure at each point."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcmc_qn.core import tidy
from mcmc_qn.files.tables import writing
from mcmc_qn.sweeps import values
from mcmc_qn.sweeps.journal import Journal
from mcmc_qn.sweeps.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

_NO_MEASURE = ("", "", None, None, None, "")


def _has_bottleneck(plan: Plan) -> bool:
    return not {"closed-network", "network"}.isdisjoint(plan.kinds)


def _header(plan: Plan) -> list[str]:
    last = ["bottleneck"] * _has_bottleneck(plan)
    return [*plan.columns, "replication", *tidy.COLUMNS, "status", "reason", "seconds", *last]


def _rows(plan: Plan, journal: Journal) -> Iterator[tuple[Any, ...]]:
    has_bottleneck = _has_bottleneck(plan)
    for point in plan.points():
        record = journal.get(point.id)
        if record is not None:
            result = record.get("result", {"measures": {}, "details": {}})
            start = (*map(values.as_cell, point.settings.values()), point.replication)
            end = [record["status"], record["reason"], record["seconds"]]
            end += [result["details"].get("bottleneck", "")] * has_bottleneck
            for element in [each[:-1] for each in tidy.elements(result, plan.measures)] or [_NO_MEASURE]:
                yield (*start, *element, *end)


def write_csv(path: Path, plan: Plan, journal: Journal) -> None:
    writing.write_csv(path, itertools.chain([_header(plan)], _rows(plan, journal)))


def data_frame(plan: Plan, journal: Journal) -> "pd.DataFrame":
    import pandas as pd

    names = _header(plan)
    columns: list[list[Any]] = [[] for _ in names]
    rows = _rows(plan, journal)
    while chunk := list(itertools.islice(rows, 10_000)):
        for column, cells in zip(columns, zip(*chunk, strict=True), strict=True):
            column += cells
    table = dict(zip(names, columns, strict=True))
    for name in ("value", "low", "high", "seconds"):
        table[name] = list(map(tidy.as_float, table[name]))
    frame = pd.DataFrame(table)
    units = {model.header("time_unit") for model in plan.models.values()}
    frame.attrs |= {
        "seed": plan.seed,
        "measure": plan.options.get("measure") or next(iter(plan.measures), None),
        "time_unit": units.pop() if len(units) == 1 else "",
    }
    return frame
