"""The baseline for the CFTP benchmark: the paper's algorithm, written plainly in scalar numba."""

import numba
import numpy as np

from mcmc_qn.core.arrays import Floats, Ints


@numba.njit
def draw_levels(alphas: Floats, draws: int, first_horizon: int, rng: np.random.Generator) -> Ints:
    """Random scan, with the past's random numbers stored and the horizon doubled on a miss."""
    users = alphas.size
    levels = np.empty(draws, np.int64)
    sites, uniforms = np.empty(first_horizon, np.int64), np.empty(first_horizon)
    upper, lower = np.empty(users, np.int64), np.empty(users, np.int64)
    for draw in range(draws):
        horizon, stored = first_horizon, 0
        while True:
            if horizon > sites.size:
                sites, uniforms = np.concatenate((sites, sites)), np.concatenate((uniforms, uniforms))
            for age in range(stored, horizon):
                sites[age], uniforms[age] = int(rng.random() * users), rng.random()
            upper[:], lower[:] = 1, 0
            high, low = users, 0
            for age in range(horizon - 1, -1, -1):
                j, u = sites[age], uniforms[age]
                high -= upper[j]
                low -= lower[j]
                upper[j] = u < (high + 1) * alphas[j] * (1 - u)
                lower[j] = u < (low + 1) * alphas[j] * (1 - u)
                high += upper[j]
                low += lower[j]
            if high == low:
                break
            stored, horizon = horizon, 2 * horizon
        levels[draw] = low
    return levels


def best_first_horizon(meeting_times: Ints) -> int:
    """The first horizon with the least expected work, given a sample of meeting times."""

    def work(horizon: int) -> float:
        doublings = np.maximum(np.ceil(np.log2(meeting_times / horizon)), 0)
        return float(np.mean(horizon * (2 ** (doublings + 1) - 1)))

    return int(min(meeting_times.tolist(), key=work))
