"""M_S in ordered sweeps, with many independent draws side by side in vector lanes.

The inner loops run over the lanes and have no branch, so that they compile to vector instructions; the
benchmark checks that they do. They work in the precision of the alphas that they are given.
"""

import math
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import fused, inlined, kernel
from mcmc_qn.runtime.variates import hashed

LANES = 32
#: Each user takes 256 bytes for its lanes.
MOST_USERS = 200_000
#: Single precision serves up to these odds, the largest alpha times the users. Its error grows with them.
MOST_SINGLE_ODDS = 64
# Below this a chance is 0 to rounding, and the products here would lose their digits in single precision.
_LEAST_ALPHA = 1e-25
# The users whose thresholds are worked out together: 4 kB, for the first-level cache.
_GROUP = 32
# The dither takes a salt that no user has.
_DITHER_USER = MOST_USERS


def alphas_in(precision: Any, alphas: Floats) -> Any:
    return np.maximum(alphas, _LEAST_ALPHA).astype(precision)


def single_precision_shift(odds: float, users: int) -> float:
    """The most that rounding moves a draw's level, on average (Lemma 2 of the proofs)."""
    return 2.0**-23 * (7 + 3 * odds) * users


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


@inlined
def _update(paths: Any, user: int, lane: int, limit: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Both paths' levels after one user's turn."""
    site = np.uint64(user)
    low, high = np.int32(low + paths[site, 0, lane]), np.int32(high + paths[site, 1, lane])
    in_low, in_high = np.int32(-np.int32(low > limit)), np.int32(-np.int32(high > limit))
    paths[site, 0, lane], paths[site, 1, lane] = in_low, in_high
    return np.int32(low - in_low), np.int32(high - in_high)


@fused
def sweeps_from_past(
    alphas: Any, owners: Ints, keys: Stream, sweeps: int, meetings: Floats, levels: Ints, jobs: Ints
) -> None:
    """As `site.random_scan_from_past`, with the users in order, and with `alphas_in` the precision wanted."""
    users, real = owners.size, alphas.dtype.type
    paths = np.zeros((users + 3, 2, LANES), np.int32)  # -1 for a user at the server
    ranks = np.empty((3, LANES), np.int32)  # each path's level plus one, and the sweeps that ended apart
    sweep_keys, lane_keys = np.empty((2, LANES), np.uint32), np.empty(LANES, np.uint64)
    dithers = np.empty(LANES, alphas.dtype)
    limits = np.empty((_GROUP, LANES), np.int32)
    salts = np.empty(users, np.uint32)
    for user in range(users):
        salts[user] = salt_of(user)
    scale, most, dither_salt = real(2**31), real(2**30), salt_of(_DITHER_USER)
    for first in range(0, keys.size, LANES):
        used = min(LANES, keys.size - first)
        for user in range(users):
            for lane in range(LANES):
                paths[user, 0, lane], paths[user, 1, lane] = 0, -1
        for lane in range(LANES):
            ranks[0, lane], ranks[1, lane], ranks[2, lane] = 1, users + 1, 0
            lane_keys[lane] = keys[first + min(lane, used - 1)]
        for sweep in range(sweeps):
            for lane in range(LANES):
                word = hashed(lane_keys[lane], sweeps - sweep)
                sweep_keys[0, lane], sweep_keys[1, lane] = word, word >> np.uint64(32)
            for lane in range(LANES):
                dither = real(np.int32(user_bits(sweep_keys[1, lane], sweep_keys[0, lane], dither_salt) >> 7))
                dithers[lane] = dither * real(2.0**-24)
            for start in range(0, users, _GROUP):
                count = min(_GROUP, users - start)
                for j in range(count):
                    for lane in range(LANES):
                        limits[j, lane] = user_bits(
                            sweep_keys[0, lane], sweep_keys[1, lane], salts[np.uint64(start + j)]
                        )
                # This is `site.at_server`: a user joins if the others plus one exceed u / (alpha (1 - u)).
                # The dither fills the gaps between the integers, so that a tiny chance is not rounded.
                for j in range(count):
                    alpha = alphas[np.uint64(start + j)]
                    for lane in range(LANES):
                        u = real(limits[j, lane]) + dithers[lane]
                        threshold = u / (alpha * scale - alpha * u)
                        limits[j, lane] = np.int32(threshold if threshold < most else most)
                for j in range(count, count + -count % 4):  # the users that fill the last four never come
                    for lane in range(LANES):
                        limits[j, lane] = 2**30
                for four in range((count + 3) // 4):  # the levels stay in registers for four users
                    j, site = 4 * four, start + 4 * four
                    for lane in range(LANES):
                        low, high = ranks[0, lane], ranks[1, lane]
                        low, high = _update(paths, site, lane, limits[np.uint64(j), lane], low, high)
                        low, high = _update(paths, site + 1, lane, limits[np.uint64(j + 1), lane], low, high)
                        low, high = _update(paths, site + 2, lane, limits[np.uint64(j + 2), lane], low, high)
                        ranks[0, lane], ranks[1, lane] = _update(
                            paths, site + 3, lane, limits[np.uint64(j + 3), lane], low, high
                        )
            for lane in range(LANES):
                ranks[2, lane] += ranks[0, lane] != ranks[1, lane]
        for lane in range(used):
            meetings[first + lane] = ranks[2, lane] + 1 if ranks[2, lane] < sweeps else math.inf
            levels[first + lane] = ranks[0, lane] - 1
        if len(jobs):
            for lane in range(used):
                for owner in range(jobs.shape[1]):
                    jobs[first + lane, owner] = 0
                for user in range(users):
                    jobs[first + lane, owners[user]] -= paths[user, 0, lane]
