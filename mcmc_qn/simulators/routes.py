"""A job's choices of where to go: drawing them in constant time, and how rarely they lead to each place."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.arrays import Bools, Floats
from mcmc_qn.jit import kernel

_ROW = np.dtype([("first", "u4"), ("length", "f8")], align=True)
_CELL = np.dtype([("threshold", "f8"), ("own", "u4"), ("alias", "u4")])
#: A place with less than this share of all service cannot move the measures, however rare it is.
_NEGLIGIBLE = 1e-5
_NEVER = 1e18


class Choices(NamedTuple):
    """Walker's alias tables, one for each row of chances, laid end to end."""

    rows: Any
    cells: Any


def choices(laws: Iterable[Floats]) -> Choices:
    """A row of zeros must never be drawn from."""
    rows, cells = [], []
    for law in laws:
        outcomes = np.flatnonzero(law).tolist()
        rows.append((len(cells), len(outcomes)))
        weight = dict(zip(outcomes, (law[outcomes] * len(outcomes)).tolist(), strict=True))
        light = [outcome for outcome in outcomes if weight[outcome] < 1]
        heavy = [outcome for outcome in outcomes if weight[outcome] >= 1]
        while light and heavy:
            own, alias = light.pop(), heavy.pop()
            cells.append((weight[own], own, alias))
            weight[alias] -= 1 - weight[own]
            (light if weight[alias] < 1 else heavy).append(alias)
        cells += [(1.0, outcome, outcome) for outcome in light + heavy]
    return Choices(np.array(rows, _ROW), np.array(cells, _CELL))


@kernel
def choose(rows: Any, cells: Any, row: Any, fraction: float) -> np.uint32:
    """The outcome in that row for a uniform `fraction`."""
    point = fraction * rows[row].length
    index = np.int64(point)
    cell = cells[np.uint32(rows[row].first + index)]
    own, alias = cell.own, cell.alias
    return np.uint32(own if point - index < cell.threshold else alias)


def visit_shares(steps: Floats, means: Floats) -> tuple[Floats, float]:
    """Each place's share of a job's visits, and the mean visits until it meets the most elusive place.

    `steps` holds the chances from place to place, all of which jobs reach, and `means` their service times.
    A run much shorter than that many events could miss a slow part of the system and look settled.
    """
    size = len(steps)
    try:
        inverse = np.linalg.inv(np.eye(size) - steps + 1 / size)
    except np.linalg.LinAlgError:  # some chance is lost in rounding
        return np.full(size, 1 / size), _NEVER
    shares = np.clip(inverse.mean(axis=0), 1 / _NEVER, 1)
    # The mean time to hit each place from the stationary law, by a generalised inverse of I - steps.
    with np.errstate(all="ignore"):
        hitting = np.abs(np.diag(inverse) - shares @ inverse) / shares
    return shares, float(np.fmin(hitting[matters(shares * means)].max(), _NEVER))


def matters(work: Floats) -> Bools:
    return np.asarray(work >= _NEGLIGIBLE * work.max())
