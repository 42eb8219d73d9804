"""Build and solve sparse continuous-time Markov chains. A state is a row of small integers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from exact.multilevel import balance
from exact.support import Floats, Ints, OutOfReachError

States: TypeAlias = NDArray[np.int32]
#: A SciPy CSR array of the rates between different states.
Rates: TypeAlias = Any

MOST_STATES = 2_000_000
MOST_TRANSITIONS = 60_000_000
#: Building writes out the target of every transition, so wide states cost time, and memory to keep.
_MOST_CELLS_WRITTEN, _MOST_CELLS_KEPT = 4 * 10**9, 10**8
_CELLS_PER_BATCH = 4_000_000
_WIDEST_SPAN = 1e60


class Moves(NamedTuple):
    """Transitions under construction: each has the index of its source, the state so far, and a rate."""

    source: Ints
    state: States
    rate: Floats

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        """A copy of the chosen moves."""
        return type(self)(self.source[chosen], self.state[chosen], self.rate[chosen])

    def branch(self, chances: Any, row: Any = 0) -> tuple[Self, Ints, Ints]:
        """Split each move by the non-zero entries in its `row` of the CSR array `chances`.

        Returns the new moves, the column that each chose, and the index of the move that it came from.
        """
        row = np.broadcast_to(row, self.rate.shape)
        first = chances.indptr[row]
        parent, offset = spread(chances.indptr[row + 1] - first)
        entry = first[parent] + offset
        moves = type(self)(self.source[parent], self.state[parent], self.rate[parent] * chances.data[entry])
        return moves, chances.indices[entry], parent

    @classmethod
    def together(cls, *parts: Self) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with j < counts[i], in order."""
    parent = np.repeat(np.arange(counts.size), counts)
    return parent, np.arange(parent.size) - (np.cumsum(counts) - counts)[parent]


class Size(NamedTuple):
    """Upper bounds on a chain's states and transitions, and the length of a state."""

    states: int
    transitions: int
    width: int

    def excess(self, most_states: int = MOST_STATES, most_transitions: int = MOST_TRANSITIONS) -> str | None:
        """The limit that the chain passes, in words, or None."""
        size = f"up to {in_words(self.states)} states"
        if self.states > most_states:
            return f"{size}; the limit is {most_states:,}"
        if self.transitions > most_transitions:
            return f"{size} and {in_words(self.transitions)} transitions; the limit is {most_transitions:,}"
        widest = min(_MOST_CELLS_KEPT // self.states, _MOST_CELLS_WRITTEN // max(self.transitions, 1))
        if self.width > widest:
            return f"{size} of {self.width:,} numbers each; at that size the limit is {widest:,} numbers"
        return None


def in_words(count: int) -> str:
    if count < 10**15:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"{10**fraction:.2f}e{exponent:.0f}"


class Chain(NamedTuple):
    """`seeds` holds the index of each seed that the chain was explored from."""

    states: States
    rates: Rates
    seeds: Ints


def explore(seeds: States, moves_from: Callable[[States], Moves]) -> Chain:
    """The chain on all states that the seeds lead to. The first seed becomes state 0.

    Each step of a breadth-first search is one call of `moves_from`, so a long, thin chain needs seeds
    along its length.
    """
    width = seeds.shape[1]
    index: dict[bytes, int] = {}
    found: list[States] = []

    def number(states: States) -> Ints:
        known = len(index)
        keys = np.ascontiguousarray(states, np.int32).view(f"V{4 * width}").ravel().tolist()
        numbers = np.array([index.setdefault(key, len(index)) for key in keys], np.int64)
        # Numbers are handed out in order, so a state's first appearance sets a new record.
        records = np.maximum.accumulate(np.r_[known - 1, numbers])
        found.append(states[numbers > records[:-1]].astype(np.int32, copy=False))
        return numbers

    seed_numbers = number(seeds)
    blocks: list[Rates] = []
    done, batch, slowest, fastest = 0, 16, math.inf, 0.0
    for waiting in found:  # which grows as the loop runs
        while len(waiting):
            states, waiting = waiting[:batch], waiting[batch:]
            moves = moves_from(states)
            target = number(moves.state)
            slowest, fastest = moves.rate.min(initial=slowest), moves.rate.max(initial=fastest)
            real = target != moves.source + done
            entries = (moves.source[real].astype(np.int32), target[real].astype(np.int32))
            blocks.append(sparse.csr_array((moves.rate[real], entries), shape=(len(states), len(index))))
            done += len(states)
            batch = max(1, min(2 * batch, _CELLS_PER_BATCH * len(states) // (moves.state.size + 1)))
    for block in blocks:
        block.resize((block.shape[0], done))
    require_span(slowest, fastest)
    return Chain(np.concatenate(found), sparse.vstack(blocks, format="csr"), seed_numbers)


def require_span(slowest: float, fastest: float) -> None:
    """Within this span, products of rates and probabilities stay far from underflow."""
    if not slowest > fastest / _WIDEST_SPAN:
        raise OutOfReachError(
            f"The model's rates, times their probabilities, span more than a factor of {_WIDEST_SPAN:g}, "
            "which is the limit. Write a negligible probability as 0."
        )


class Stationary(NamedTuple):
    """`states` counts those that state 0 leads to. `residual` is the share of all flow that is out of
    balance: the sum of |inflow - outflow| over the sum of outflow. A chance below `floor` has no correct
    digits."""

    law: Floats
    states: int
    residual: float
    floor: float


def stationary(rates: Rates) -> Stationary:
    """The long-run law of the chain that starts in state 0."""
    size = rates.shape[0]
    count, component = csgraph.connected_components(rates, connection="strong")
    if count == 1:
        reached, (law, floor) = size, balance(rates)
    else:
        reachable = csgraph.breadth_first_order(rates, 0, return_predecessors=False)
        source, target = (component[ends] for ends in rates.nonzero())
        closed = np.setdiff1d(component[reachable], source[source != target])
        if closed.size > 1:
            raise OutOfReachError(
                f"The model has no single long-run behaviour: chance decides early which of {closed.size} "
                "patterns its jobs keep for ever. Give the routing some choice, so that jobs can overtake."
            )
        kept = np.flatnonzero(component == closed[0])
        reached, law = reachable.size, np.zeros(size)
        law[kept], floor = balance(rates[kept][:, kept])
    outflow = law * rates.sum(axis=1)
    residual = np.abs(law @ rates - outflow).sum() / outflow.sum() if outflow.any() else 0.0
    return Stationary(law, reached, float(residual), floor)
