"""The levels of limited processor sharing with phase-type service: how many served jobs are in each phase."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exact.support import Floats, Ints, OutOfReachError

MOST_STATES = 30_000
MOST_STATES_IN_ALL = 500_000


@dataclass(frozen=True)
class Level:
    """Transitions with n jobs in service, each at the speed 1 / n. States are in lexicographic order."""

    #: The chance of each state when one more job starts, from each state with n - 1.
    begin: sparse.csr_array
    #: Rates of phase changes. The diagonal holds these and the completions, negated.
    change: sparse.csr_array
    #: Rates of completions, into the states with n - 1.
    end: sparse.csr_array


def require_few_states(phases: int, limit: int) -> int:
    """The states of the top level."""
    states = math.comb(limit + phases - 1, phases - 1)
    if states > MOST_STATES or math.comb(limit + phases, phases) > MOST_STATES_IN_ALL:
        raise OutOfReachError(
            f"The phase space is too large to solve: {phases} phases with {limit:,} jobs in service give "
            f"{f'{states:,}' if states < 10**15 else 'over 10^15'} states a level. Use `estimate`."
        )
    return states


def levels(start: Floats, matrix: Floats, exits: Floats, limit: int) -> list[Level]:
    """For 1 to `limit` jobs in service."""
    phases = len(start)
    sources, targets = np.nonzero(matrix)
    fewer = np.zeros((1, phases), np.int16)
    built = []
    for served in range(1, limit + 1):
        grown = (fewer[:, None, :] + np.eye(phases, dtype=np.int16)).reshape(-1, phases)
        # Big-endian bytes sort as the counts do, and far faster than rows.
        keys = grown.astype(">i2").view(f"V{2 * phases}").ravel()
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        # Every transition concerns one job. `joined[c, i]` is the state of the others, c, with it in phase i.
        joined = index.reshape(len(fewer), phases)
        others = np.broadcast_to(np.arange(len(fewer))[:, None], joined.shape)
        speed = (fewer + 1) / served
        size = len(first)
        built.append(
            Level(
                _sparse(np.broadcast_to(start, joined.shape), others, joined, (len(fewer), size)),
                _sparse(
                    speed[:, sources] * matrix[sources, targets],
                    joined[:, sources],
                    joined[:, targets],
                    (size, size),
                ),
                _sparse(speed * exits, joined, others, (size, len(fewer))),
            )
        )
        fewer = grown[first]
    return built


def _sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    used = values != 0
    return sparse.csr_array((values[used], (rows[used], columns[used])), shape=shape)
