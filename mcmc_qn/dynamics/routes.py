"""A job's choices of where to go: drawing them in constant time, and how rarely they lead to each place."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Stream
from mcmc_qn.runtime.jit import inlined
from mcmc_qn.runtime.variates import bits

_ROW = np.dtype([("first", "u4"), ("mask", "u4")])
_CELL = np.dtype([("threshold", "u8"), ("own", "u4"), ("alias", "u4")])
# The low bits of a random word pick a cell, and the others decide between its two outcomes.
_CELL_BITS = 11
_SURE = 2 ** (64 - _CELL_BITS)
#: A place with less than this share of all service cannot move the measures, however rare it is.
_NEGLIGIBLE = 1e-5
_NEVER = 1e18


class Choices(NamedTuple):
    """Walker's alias tables, one for each row of chances, laid end to end."""

    rows: Any
    cells: Any


def choices(laws: Iterable[Floats]) -> Choices:
    """A row of zeros must never be drawn from."""
    rows = []
    cells: list[tuple[int, int, int]] = []
    for law in laws:
        outcomes = np.flatnonzero(law).tolist()
        length = 1 << (len(outcomes) - 1).bit_length() if outcomes else 0
        assert length <= 1 << _CELL_BITS
        rows.append((len(cells), max(length - 1, 0)))
        weighted = [(outcome, law[outcome] * length) for outcome in outcomes]
        weighted += [(outcomes[0], 0.0) for _ in range(length - len(outcomes))]
        light, heavy = [pair for pair in weighted if pair[1] < 1], [pair for pair in weighted if pair[1] >= 1]
        while light and heavy:
            (own, share), (alias, weight) = light.pop(), heavy.pop()
            cells.append((round(share * _SURE), own, alias))
            (light if weight + share < 2 else heavy).append((alias, max(weight + share - 1, 0)))
        cells += [(_SURE, outcome, outcome) for outcome, _ in light + heavy]
    return Choices(np.array(rows, _ROW), np.array(cells, _CELL))


@inlined
def choose(rows: Any, cells: Any, row: Any, word: np.uint64) -> np.uint32:
    """The outcome in that row for 64 random bits."""
    cell = cells[np.uint32(rows[row].first + (word & rows[row].mask))]
    own, alias = cell.own, cell.alias
    return np.uint32(own if word >> np.uint64(_CELL_BITS) < cell.threshold else alias)


@inlined
def draw(rows: Any, cells: Any, row: Any, stream: Stream) -> np.uint32:
    """As `choose`, for a row that is likely to have only one outcome."""
    if rows[row].mask == 0:
        return np.uint32(cells[rows[row].first].own)
    return choose(rows, cells, row, bits(stream))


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
