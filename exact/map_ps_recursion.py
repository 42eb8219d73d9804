"""Masuyama and Takine's recursion for h(n, k): the chance, by phase, that a job with n others outlasts k
steps of the uniformised chain.

Where the paper carries a trapezoid of levels, this holds h at 0 above a fixed level; `Queue.lost` bounds what
that loses. The unit of time is the mean service time.
"""

import math

import numpy as np
from scipy import sparse

from exact.support import Floats, Ints, compiled

_SECONDS_A_CALL = 0.02


class Recursion:
    """`seen[n]` weighs the phases of a job that arrives to find n others. It sets the number of levels.

    `found` and `after` are the numbers found, and the phases just after arrival, that get tails of their own.
    """

    def __init__(self, C: Floats, D: Floats, seen: Floats, found: Ints, after: Ints) -> None:
        levels, phases = seen.shape
        theta = float(-np.diag(C).min())
        self.step_rate = theta + 1
        self.states = seen.size
        # Levels run along the rows of h, so that the inner loops are long whatever the number of phases.
        # Column n + 1 is level n, and the two outer columns stay 0.
        self._h = np.pad(np.ones((phases, levels)), ((0, 0), (1, 1)))
        self._spare = np.zeros_like(self._h)
        self._seen = np.pad(seen.T, ((0, 0), (1, 1))).ravel()
        self._found, self._given = (
            found.astype(np.int64),
            seen[found] / seen[found].sum(axis=1, keepdims=True),
        )
        self._after = after.astype(np.int64)
        self._by_phase = np.pad(
            (seen[:, after] / np.maximum(seen[:, after].sum(axis=0), 1e-300)).T, ((0, 0), (1, 1))
        ).copy()
        self.columns = (1 + len(found)) * (1 + len(after))
        self._fall = np.arange(levels) / np.arange(1, levels + 1) / self.step_rate

        # One matrix holds the moves within a level and those to the next. Its dense half goes to BLAS.
        halves = np.array([theta * np.eye(phases) + C, D]) / self.step_rate
        self._dense = np.flatnonzero(np.count_nonzero(halves, axis=(1, 2)) > phases * max(phases / 6, 4))
        self._dense_moves = halves[self._dense].reshape(-1, phases)
        self._products = np.zeros((len(self._dense_moves), levels + 2))
        halves[self._dense] = 0
        rest = sparse.csr_array(np.hstack(list(halves)))
        self._sparse_moves = rest.indptr.astype(np.int64), rest.indices.astype(np.int64), rest.data
        self.step_seconds = 1e-7 + levels * (
            1e-9 * phases + 3e-10 * rest.nnz + 6e-11 * self._dense_moves.size
        )

    def advance(self, steps: int) -> Floats:
        """For each further step, the chance of outlasting it: for any job, for each number found, for each
        phase, and for each number with each phase."""
        outlasts = np.empty((steps, self.columns))
        stride = 2 * math.ceil(_SECONDS_A_CALL / self.step_seconds / 2)  # short calls let Ctrl-C through
        for done in range(0, steps, stride):
            self._h, self._spare = _advance(
                self._h, self._spare, self._fall, *self._sparse_moves,
                self._dense, self._dense_moves, self._products,
                self._seen, self._found, self._given, self._after, self._by_phase, outlasts[done : done +
                stride],
            )  # fmt: skip
        return outlasts


@compiled
def _advance(
    h: Floats,
    following: Floats,
    fall: Floats,
    row_starts: Ints,
    columns: Ints,
    rates: Floats,
    dense: Ints,
    dense_moves: Floats,
    products: Floats,
    seen: Floats,
    found: Ints,
    given: Floats,
    after: Ints,
    by_phase: Floats,
    outlasts: Floats,
) -> tuple[Floats, Floats]:
    phases, levels = len(h), len(fall)
    for step in range(len(outlasts)):
        if dense.size:
            np.dot(dense_moves, h, products)
        for phase in range(phases):
            new, old = following[phase, 1:], h[phase]
            for n in range(levels):
                new[n] = fall[n] * old[n]
            for entry in range(row_starts[phase], row_starts[phase + 1]):
                rate, old = rates[entry], h[columns[entry] % phases, 1 + columns[entry] // phases :]
                for n in range(levels):
                    new[n] += rate * old[n]
            for half in range(dense.size):
                old = products[half * phases + phase, 1 + dense[half] :]
                for n in range(levels):
                    new[n] += old[n]
        h, following = following, h
        outlasts[step, 0] = np.dot(seen, h.reshape(h.size))
        for j in range(found.size):
            chance = 0.0
            for phase in range(phases):
                chance += given[j, phase] * h[phase, found[j] + 1]
            outlasts[step, j + 1] = chance
        for i in range(after.size):
            outlasts[step, 1 + found.size + i] = np.dot(by_phase[i], h[after[i]])
            for j in range(found.size):
                outlasts[step, 1 + found.size + (j + 1) * after.size + i] = h[after[i], found[j] + 1]
    return h, following
