"""What it takes to validate the small Markov chains inside a model: phases of service or of arrivals."""

import math
from typing import Any

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.core.errors import ModelError, RefusedError

MOST_PHASES = 500
#: Times and rates stay where their squares and ratios are still floats.
SMALLEST, LARGEST = 1e-100, 1e100


def rate_matrix(values: Any, what: str, *, size: int | None = None, free_diagonal: bool = True) -> Floats:
    """A square matrix of rates. Only a free diagonal may be negative."""
    rows = checks.items(values, what)
    require_few_phases(len(rows), what)
    matrix = checks.matrix(rows, what, size=size, each="phase", least=-LARGEST, most=LARGEST)
    for i, j in np.argwhere((off_diagonal(matrix) if free_diagonal else matrix) < 0)[:1]:
        raise ModelError(
            f"entry {j + 1} of row {i + 1} of {what} is {matrix[i, j]:g}; it must be at least 0."
        )
    for i, j in np.argwhere((matrix != 0) & (np.abs(matrix) < SMALLEST))[:1]:
        raise ModelError(
            f"entry {j + 1} of row {i + 1} of {what} is {matrix[i, j]:g}; "
            f"it must be 0 or at least {SMALLEST:g}."
        )
    return matrix


def require_few_phases(phases: int, what: str) -> None:
    if phases > MOST_PHASES:
        raise RefusedError(f"{what} has {phases:,} phases; the limit is {MOST_PHASES}.")


def off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))


def balanced(matrix: Floats, exits: Floats, what: str, *, may_leak: bool = False) -> Floats:
    """`matrix`, with a diagonal that cancels its rows and those of `exits`, if it nearly does already.

    With `may_leak`, a row may sum to less than 0.
    """
    mended = matrix.copy()
    for i, outflows in enumerate(np.hstack([off_diagonal(matrix), exits])):
        outflow = math.fsum(outflows)
        excess = outflow + matrix[i, i]
        # Leaving a row alone that is right to rounding lets a saved model read back bit for bit.
        if abs(excess) <= 1e-15 * outflow or (may_leak and excess < 0):
            continue
        if abs(excess) > outflow * min(checks.ROUNDING_PER_TERM * (np.count_nonzero(outflows) + 1), 0.005):
            wanted = "0 or less" if may_leak else "0"
            raise ModelError(
                f"row {i + 1} of {what} sums to {excess:.6g}; it must sum to {wanted}. "
                f"A diagonal entry of {-outflow:.10g} in place of {matrix[i, i]:.10g} would do that."
            )
        mended[i, i] = -outflow
    return mended


def exit_rates(matrix: Floats) -> Floats:
    """How fast each phase ends the whole time. What rounding leaves of a row that sums to 0 is no exit."""
    leaks = -np.array([math.fsum(row) for row in matrix])
    return np.where(leaks > -4e-15 * np.diag(matrix), leaks, 0.0)


def reachable(moves: Floats, sources: Bools) -> Bools:
    """The phases that positive entries of `moves` lead to from `sources`, in any number of steps."""
    reached, fresh = sources.copy(), sources
    while fresh.any():
        fresh = (moves[fresh] > 0).any(axis=0) & ~reached
        reached |= fresh
    return reached


def time_to_absorption(matrix: Floats) -> Floats:
    """The mean time spent in each phase (column) from each phase (row)."""
    for phase in np.flatnonzero(~reachable(matrix.T, exit_rates(matrix) > 0))[:1]:
        raise ModelError(
            f"a time that reaches phase {phase + 1} of matrix never ends; "
            "every phase must lead to one whose row sums to less than 0."
        )
    rates = -np.diag(matrix)
    try:
        return np.asarray(np.linalg.inv(-matrix / rates[:, None]) / rates, dtype=float)
    except np.linalg.LinAlgError:
        raise ModelError("the exit rates of matrix are lost in the rounding of its other rates.") from None


def stationary(generator: Floats) -> Floats:
    """The stationary vector of an irreducible chain, without subtraction (Grassmann, Taksar and Heyman)."""
    rates = off_diagonal(generator)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weights = np.ones(len(rates))
    for phase in range(1, len(rates)):
        weights[phase] = weights[:phase] @ rates[:phase, phase]
        weights[: phase + 1] /= weights[: phase + 1].sum()
    return weights


def require_stable(load: float, parts: str) -> None:
    """`parts` says how the load arises. A load that is 1 but for rounding counts as 1."""
    if not load < 1 - 1e-14:
        raise ModelError(
            f"The load is {load:.6g} ({parts}); it must be below 1, or the queue grows for ever."
        )
    if load < SMALLEST:
        raise ModelError(f"The load is {load:.6g} ({parts}); it must be at least {SMALLEST:g}.")


def positive(value: object, what: str) -> float:
    """A time or a rate."""
    checks.number(value, what, above=0)
    return checks.number(value, what, least=SMALLEST, most=LARGEST)
