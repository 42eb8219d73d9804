"""M_S in ordered sweeps, with many independent draws side by side in vector lanes.

The inner loop runs over the lanes in 32-bit arithmetic and has no branch, so that it compiles to vector
instructions; the benchmark checks that it does. docs/proofs.md says what the 32 bits cost in accuracy.
"""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.systems.client_server.cftp.site import hashed

LANES = 64
#: Each user takes 512 bytes for its lanes.
MOST_USERS = 200_000
# Within these, a chance is 0 or 1 to rounding, and the products below stay finite in single precision.
_LEAST_ALPHA, _MOST_ALPHA = 1e-25, 1e20


@kernel
def salt_of(user: int) -> np.uint32:
    """Each step is a bijection of 32 bits: two users with one salt would always get the same numbers."""
    word = np.uint32(np.uint32(user + 1) * np.uint32(0x9E3779B9))
    word = np.uint32(np.uint32(word ^ np.uint32(word >> np.uint32(16))) * np.uint32(0x7FEB352D))
    return np.uint32(word ^ np.uint32(word >> np.uint32(15)))


@kernel
def user_bits(first_key: np.uint32, second_key: np.uint32, salt: np.uint32) -> np.int32:
    """31 random bits from a sweep's 64-bit key and a user's salt.

    The multipliers are those of Wellons' lowbias32. Each cast keeps numba from widening to 64 bits.
    """
    word = np.uint32(np.uint32(first_key ^ salt) * np.uint32(0x7FEB352D))
    word = np.uint32(np.uint32(word ^ np.uint32(word >> np.uint32(15))) + second_key)
    word = np.uint32(word * np.uint32(0x846CA68B))
    return np.int32(np.uint32(word >> np.uint32(1)))


@kernel
def sweeps_from_past(
    alphas: Floats, owners: Ints, keys: Stream, sweeps: int, meetings: Floats, levels: Ints, jobs: Ints
) -> None:
    """As `site.random_scan_from_past`, with the users in order."""
    users = alphas.size
    paths = np.empty((users, 2, LANES), np.float32)
    # For each lane: the lower and the upper path's level plus one, and the sweep's dither.
    ranks = np.empty((3, LANES), np.float32)
    sweep_keys = np.empty((2, LANES), np.uint32)
    one, zero, scale = np.float32(1), np.float32(0), np.float32(2**31)
    for first in range(0, keys.size, LANES):
        used = min(LANES, keys.size - first)
        for user in range(users):
            for lane in range(LANES):
                paths[user, 0, lane], paths[user, 1, lane] = zero, one
        for lane in range(LANES):
            ranks[0, lane], ranks[1, lane] = 1, users + 1
        for lane in range(used):
            meetings[first + lane] = math.inf
        for sweep in range(sweeps):
            for lane in range(LANES):
                word = hashed(keys[first + min(lane, used - 1)], sweeps - sweep)
                sweep_keys[0, lane], sweep_keys[1, lane] = word, word >> np.uint64(32)
                ranks[2, lane] = np.int64(hashed(word, 1) >> np.uint64(40)) * 2.0**-24
            for user in range(users):
                alpha = np.float32(min(max(alphas[user], _LEAST_ALPHA), _MOST_ALPHA))
                salt = salt_of(user)
                for lane in range(LANES):
                    # This is `site.at_server`, with u scaled by 2^31. The dither fills the gaps between
                    # the integers, so that a tiny chance is not rounded.
                    u = np.float32(user_bits(sweep_keys[0, lane], sweep_keys[1, lane], salt)) + ranks[2, lane]
                    pull = alpha * (scale - u)
                    low = ranks[0, lane] - paths[user, 0, lane]
                    high = ranks[1, lane] - paths[user, 1, lane]
                    in_low = one if u < low * pull else zero
                    in_high = one if u < high * pull else zero
                    paths[user, 0, lane], paths[user, 1, lane] = in_low, in_high
                    ranks[0, lane], ranks[1, lane] = low + in_low, high + in_high
            for lane in range(used):
                if ranks[0, lane] == ranks[1, lane]:
                    meetings[first + lane] = min(meetings[first + lane], sweep + 1)
        for lane in range(used):
            levels[first + lane] = int(ranks[0, lane]) - 1
        if len(jobs):
            for user in range(users):
                for lane in range(used):
                    jobs[first + lane, owners[user]] += int(paths[user, 0, lane])
