"""M_S for large classes: a sweep redraws all the users of a class at once.

Given the level h, draw t ~ Gamma(h + 1); given t, each user is at the server with chance
alpha t / (1 + alpha t). A higher path has the lower path's t plus another gamma, and its jobs plus another
binomial, so the order is kept and a sweep costs the same for any number of users.

Such draws cannot be replayed for other paths, so this is Wilson's (2000) read-once form of coupling from
the past: time runs forward in epochs, and the state just before an epoch that coalesces is a perfect draw.
"""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import binomial, gamma


@kernel
def sweep(
    alphas: Floats, users: Ints, low: int, middle: int, high: int, stream: Stream, jobs: Ints
) -> tuple[int, int, int]:
    """The next levels of three ordered paths. `jobs` receives the middle path's state."""
    t_low = gamma(stream, low + 1.0)
    rise_middle = gamma(stream, float(middle - low)) if middle > low else 0.0
    rise_high = gamma(stream, float(high - middle)) if high > middle else 0.0
    low = middle = high = 0
    for j in range(alphas.size):
        odds = alphas[j] * t_low
        present = binomial(stream, users[j], odds / (1.0 + odds))
        low += present
        if rise_middle > 0.0:
            odds += alphas[j] * rise_middle
            present += binomial(stream, users[j] - present, alphas[j] * rise_middle / (1.0 + odds))
        middle += present
        jobs[j] = present
        if rise_high > 0.0:
            odds += alphas[j] * rise_high
            present += binomial(stream, users[j] - present, alphas[j] * rise_high / (1.0 + odds))
        high += present
    return low, middle, high


@kernel
def epoch(alphas: Floats, users: Ints, sweeps: int, stream: Stream, jobs: Ints) -> float:
    """Move the state `jobs` on. Returns the sweeps that the extreme paths took to meet, or inf."""
    low = middle = high = np.int64(0)
    for j in range(users.size):
        middle += jobs[j]
        high += users[j]
    meeting = math.inf
    for done in range(1, sweeps + 1):
        low, middle, high = sweep(alphas, users, low, middle, high, stream, jobs)  # type: ignore[arg-type,assignment]
        if low == high:
            meeting = min(meeting, done)
    return meeting


@kernel
def read_once(
    alphas: Floats, users: Ints, sweeps: int, stream: Stream, levels: Ints, horizons: Ints, jobs: Ints
) -> None:
    """Fill `levels`, `horizons` (in sweeps), and `jobs` where it has rows, with independent perfect draws."""
    state = np.zeros(users.size, np.int64)
    while epoch(alphas, users, sweeps, stream, state) == math.inf:
        pass
    for draw in range(levels.size):
        horizons[draw] = 0
        while True:
            horizons[draw] += sweeps
            levels[draw] = 0
            for j in range(users.size):
                levels[draw] += state[j]
                if len(jobs):
                    jobs[draw, j] = state[j]
            if epoch(alphas, users, sweeps, stream, state) < math.inf:
                break
