"""The paper's chain M_S, which updates one user at a time, and its extreme paths under the random scan."""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import below, hashed, uniform

#: Past this many users, a chain that visits them one by one is too slow to be of use.
MOST_USERS = 2_000_000
SCANS = ("sweep", "random")


def require_few_users(users: int, subject: str) -> None:
    if users > MOST_USERS:
        raise RefusedError(
            f"{subject} takes users one by one, up to {MOST_USERS:,}; this model has {users:,}."
        )


@kernel
def at_server(others: int, alpha: float, u: float) -> bool:
    """The update: where a user goes, given how many others are at the server. Monotone in `others`."""
    return u < (others + 1) * alpha * (1.0 - u)


@kernel
def _hashed_uniform(key: np.uint64, counter: int) -> float:
    return float(np.int64(hashed(key, counter) >> np.uint64(11)) * 2.0**-53)


@kernel
def random_scan_from_past(
    alphas: Floats, owners: Ints, keys: Stream, sweeps: int, meetings: Floats, levels: Ints, jobs: Ints
) -> None:
    """For each key, run the full and the empty set from `sweeps` times n updates ago until now.

    Fills in the sweeps that they took to meet (inf if they did not), and the lower path's level now.
    Where `jobs` has rows, it also counts that path's users by their class in `owners`.
    """
    users = alphas.size
    upper, lower = np.empty(users, np.int8), np.empty(users, np.int8)
    for draw in range(keys.size):
        for user in range(users):
            upper[user], lower[user] = 1, 0
        high, low = users, 0
        meetings[draw] = math.inf
        for sweep in range(sweeps):
            for update in range(users):
                age = (sweeps - sweep) * users - update
                user = int(_hashed_uniform(keys[draw], 2 * age) * users)
                u = _hashed_uniform(keys[draw], 2 * age + 1)
                high -= upper[user]
                low -= lower[user]
                upper[user] = at_server(high, alphas[user], u)
                lower[user] = at_server(low, alphas[user], u)
                high += upper[user]
                low += lower[user]
            if high == low:
                meetings[draw] = min(meetings[draw], sweep + 1)
        levels[draw] = low
        if len(jobs):
            for owner in range(jobs.shape[1]):
                jobs[draw, owner] = 0
            for user in range(users):
                jobs[draw, owners[user]] += lower[user]


@kernel
def meet(alphas: Floats, in_order: bool, stream: Stream, paths: Ints, done: int, most: int) -> int:
    """Run the nested sets `paths[0]` and `paths[1]` forward until they meet, or `most` updates are done.

    `done` updates came before this call. Returns the new count.
    """
    low, high = paths[0].sum(), paths[1].sum()
    user = (done - 1) % max(alphas.size, 1)
    while high != low and done < most:
        user = user + 1 if in_order else below(stream, alphas.size)
        if user == alphas.size:
            user = 0
        u = uniform(stream)
        low -= paths[0, user]
        high -= paths[1, user]
        paths[0, user] = at_server(low, alphas[user], u)
        paths[1, user] = at_server(high, alphas[user], u)
        low += paths[0, user]
        high += paths[1, user]
        done += 1
    return done
