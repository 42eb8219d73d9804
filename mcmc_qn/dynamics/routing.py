"""Checks for networks in which jobs are routed among nodes."""

from collections.abc import Sequence

import numpy as np

from mcmc_qn.core import checks, limits
from mcmc_qn.core.arrays import Bools, Floats
from mcmc_qn.core.errors import ModelError

MOST_NODES = 1_000
# The ratio of any two rates is still a float.
_SLOWEST, _FASTEST = 1e-100, 1e100


def rate(value: object, what: str) -> float:
    checks.number(value, what, above=0)
    return checks.number(value, what, least=_SLOWEST, most=_FASTEST)


def node_rates(values: object, what: str) -> Floats:
    listed = checks.items(values, what)
    limits.require_at_most(len(listed), MOST_NODES, "entries", what)
    return np.array([rate(value, f"entry {i} of {what}") for i, value in enumerate(listed, 1)])


def closed_routing(values: object, what: str, places: Sequence[str], each: str, *, all_used: bool) -> Floats:
    """A square matrix of chances by which a job, wherever it gets from the first place, can return there.

    `places` says in words what each row stands for. Unless `all_used`, a place that no job reaches may have
    a row of zeros.
    """
    rows = checks.items(values, what, length=len(places), each=each)
    titles = [f"row {i} of {what} (from {place})" for i, place in enumerate(places, 1)]
    chances = np.zeros((len(places), len(places)))
    for i, (row, title) in enumerate(zip(rows, titles, strict=True)):
        if all_used or i == 0 or checks.vector(row, title, length=len(places), each=each, least=0).any():
            chances[i] = checks.probabilities(row, title, length=len(places), each=each)
    reached, returns = reached_from_first(chances), reached_from_first(chances.T)
    for i in np.flatnonzero(reached & ~chances.any(axis=1))[:1]:
        raise ModelError(f"{titles[i]} is all zeros, yet jobs get there; it must sum to 1.")
    if (reached & ~returns).any():
        raise ModelError(
            f"{titles[_in_a_trap(chances, reached & ~returns)]} traps a job: from there it can never get "
            f"back to {places[0]}. Give it, or a row that it leads to, a chance of that."
        )
    for i in np.flatnonzero(~reached & all_used)[:1]:
        raise ModelError(
            f"{titles[0]} traps a job: from there it can never get to {places[i]}. "
            f"Some row that it leads to needs a chance above 0 in column {i + 1}."
        )
    return chances


def reached_from_first(chances: Floats) -> Bools:
    reached = frontier = np.arange(len(chances)) == 0
    while frontier.any():
        frontier = chances[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    return np.asarray(reached)


def _in_a_trap(chances: Floats, doomed: Bools) -> int:
    """A place that a job keeps coming back to, rather than one that only leads into the trap."""
    from scipy.sparse import csgraph

    _, group = csgraph.connected_components(chances > 0, connection="strong")
    source, target = (group[ends] for ends in np.nonzero(chances))
    return int(np.argmax(doomed & ~np.isin(group, source[source != target])))
