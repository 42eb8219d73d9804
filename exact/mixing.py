"""Exact mixing of chains, and those of the client-server model, on state spaces small enough to list."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from exact.support import Floats, Ints, OutOfReachError

#: The work grows with the cube of the states. The first limit takes seconds, and the second a minute or more.
MOST_STATES_BY_DEFAULT, MOST_STATES = 2_500, 5_000
# The curve has a point at every step up to here, and then a few for each doubling.
_EVERY_STEP_UP_TO, _POINTS_A_DOUBLING = 256, 8
_LONGEST = 2**40


class Chain(NamedTuple):
    """Its states, its sparse transition matrix and its stationary law."""

    states: Ints
    moves: Any
    law: Floats
    is_reversible: bool = True


def count_level_states(users: Ints, level: int, most: int) -> float:
    """The number of states at a level, or inf where it is plainly over `most`. No class may be empty."""
    level = min(level, int(users.sum()) - level)
    if level == 0:
        return 1
    *others, largest = np.sort(users).tolist()
    reach = min(level, sum(others))
    if max(reach, len(others)) >= most:
        return math.inf
    ways = np.r_[1.0, np.zeros(reach)]  # by the number of jobs outside the largest class
    for size in others:
        ways = np.convolve(ways, np.ones(min(size, reach) + 1))[: reach + 1]
        if ways.max() > 1e15:
            return math.inf
    return float(ways[max(level - largest, 0) :].sum())


def _level_states(users: Ints, level: int) -> Ints:
    states: list[tuple[int, ...]] = [()]
    for size, room_after in zip(users.tolist(), (users.sum() - np.cumsum(users)).tolist(), strict=True):
        states = [
            (*state, jobs)
            for state in states
            for jobs in range(max(level - sum(state) - room_after, 0), min(size, level - sum(state)) + 1)
        ]
    return np.array(states, dtype=np.int64).reshape(len(states), users.size)


def _heat_bath(states: Ints, log_weights: Floats, groupings: Iterator[Ints]) -> Chain:
    """Pick a grouping uniformly, and redraw the state within its group from the stationary law."""
    size = len(states)
    moves: Any = sparse.csr_array((size, size))
    count = 0
    for labels in groupings:
        groups = np.unique(labels, return_inverse=True)[1]
        tops = np.full(groups.max() + 1, -math.inf)
        np.maximum.at(tops, groups, log_weights)
        weights = np.exp(log_weights - tops[groups])
        chances = weights / np.bincount(groups, weights)[groups]
        into = sparse.csr_array((np.ones(size), (np.arange(size), groups)))
        moves += into @ sparse.csr_array((chances, (groups, np.arange(size))))
        count += 1
    return Chain(
        states, moves / count if count else sparse.eye_array(size).tocsr(), special.softmax(log_weights)
    )


def site_chain(alphas: Floats) -> Chain:
    """M_S under the random scan, with one alpha for each user."""
    codes, bits = np.arange(2**alphas.size), 1 << np.arange(alphas.size)
    states = (codes[:, None] & bits > 0).astype(np.int64)
    log_weights = special.gammaln(states.sum(axis=1) + 1) + states @ np.log(alphas)
    return _heat_bath(states, log_weights, (codes | bit for bit in bits))


def level_chain(alphas: Floats, users: Ints, level: int, *, adjacent: bool) -> Chain:
    """M_M^h, or its restriction to neighbouring classes."""
    states = _level_states(users, level)
    log_weights = np.zeros(len(states))
    for alpha, size, jobs in zip(alphas, users, states.T, strict=True):
        # Summing the ratios of neighbours keeps the digits that log-gammas of a billion would lose.
        counts = np.arange(jobs.min(), jobs.max())
        log_weights += np.r_[0.0, np.cumsum(np.log(alpha * (size - counts) / (counts + 1)))][
            jobs - jobs.min()
        ]
    # Python's integers number the states without overflow.
    places = np.cumprod(np.r_[1, users[:-1] + 1].astype(object))
    digits = states.astype(object) * places
    codes = digits.sum(axis=1)
    classes = range(users.size)
    pairs = itertools.pairwise(classes) if adjacent else itertools.combinations(classes, 2)
    return _heat_bath(states, log_weights, (codes - digits[:, i] - digits[:, j] for i, j in pairs))


def spectral_gap(chain: Chain) -> float:
    """Of a reversible chain: 1 less the second eigenvalue. An average of heat-bath moves has no negative
    one."""
    if len(chain.law) == 1:
        return 1.0
    roots = np.sqrt(chain.moves.toarray())
    # By reversibility this is the symmetric matrix similar to P, with no division by a tiny chance.
    return float(1 - np.linalg.eigvalsh(roots * roots.T)[-2])


def distance_curve(chain: Chain, epsilon: float) -> tuple[int, Ints, Floats]:
    """The mixing time, and the worst start's total variation at some times up to it."""

    def distance(rows: Floats) -> float:
        return float(np.abs(rows - chain.law).sum(axis=1).max() / 2)

    size = len(chain.law)
    powers = [chain.moves if chain.moves.nnz < size * size / 16 else chain.moves.toarray()]  # P^(2^k)
    rows, time = np.eye(size), 0
    curve = {0: distance(rows)}
    if curve[0] <= epsilon:
        return 0, np.array([0]), np.array([curve[0]])
    # Stride on while the distance stays above epsilon, then halve the stride down to one step.
    scale, closing = 0, False
    while scale >= 0:
        while not closing and time >= max(_EVERY_STEP_UP_TO, 2 * _POINTS_A_DOUBLING << scale):
            last = powers[-1] if isinstance(powers[-1], np.ndarray) else powers[-1].toarray()
            powers.append(_stochastic(last @ last))
            scale += 1
        if time > _LONGEST:
            raise OutOfReachError(
                f"The chain is still further than {epsilon:g} from stationary after {time:,} steps."
            )
        ahead = powers[scale] @ rows
        curve[time + 2**scale] = reached = distance(ahead)
        closing |= reached <= epsilon
        if reached > epsilon:
            rows, time = ahead, time + 2**scale
        scale -= closing
    times = np.array(sorted(t for t in curve if t <= time + 1))
    return time + 1, times, np.array([curve[t] for t in times])


def _stochastic(matrix: Floats) -> Floats:
    """Squaring doubles the rounding in the row sums, and denormal numbers slow the next product."""
    matrix[matrix < 1e-100] = 0.0
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix
