"""Unbiased estimates of the ratio between two levels' constants, from a draw at one of them.

Write e_h for G^h prod n_j!. From a state at level h, add a job to class j with chance proportional to
(n_j - x_j) p_j, where p_j = alpha_j t / (1 + alpha_j t). The step's weight is the sum of those numbers
over t times the sum of x_j (1 - p_j) afterwards. For any t, a climb's product of weights has the mean
e_top / e_bottom (docs/proofs/client-server.md). With t chosen so that the p_j add up to h + 1/2 over all
users, t times a weight lies between 1/2 and 2 whatever the alphas.

To go down is to climb in the mirror image, where the thinking users are the jobs and each alpha is inverted.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import uniform
from mcmc_qn.systems.client_server.pair.chain import advance
from mcmc_qn.systems.client_server.population import Population


class Ladder(NamedTuple):
    """A population by rising alpha, and for each step from h to h + 1, its log t."""

    alphas: Floats
    users: Ints
    log_tilts: Floats

    @classmethod
    def of(cls, population: Population) -> Self:
        return cls(population.alphas, population.users, _log_tilts(population.alphas, population.users))

    def mirrored(self) -> Self:
        return type(self)(1 / self.alphas[::-1], self.users[::-1].copy(), -self.log_tilts[::-1])


@kernel
def _log_tilts(alphas: Floats, users: Ints) -> Floats:
    """Newton's method from the last level's answer, within a bracket."""
    log_tilts = np.empty(users.sum())
    log_t = 0.0
    for level in range(log_tilts.size):
        low, high = -300.0, 300.0
        for _ in range(100):
            t, excess, slope = math.exp(log_t), -(level + 0.5), 1e-300
            for j in range(users.size):
                away = 1.0 / (1.0 + alphas[j] * t)
                excess += users[j] * (alphas[j] * t * away)
                slope += users[j] * (alphas[j] * t * away) * away
            low, high = (log_t, high) if excess < 0 else (low, log_t)
            if abs(excess) < 1e-6:
                break
            log_t -= excess / slope
            if not low < log_t < high:
                log_t = (low + high) / 2
        log_tilts[level] = log_t
        log_t += min(1.0 / slope, 1.0)
    return log_tilts


@kernel
def climb(ladder: Ladder, jobs: Ints, bottom: int, top: int, stream: Stream, cumulative: Floats) -> float:
    """Take `jobs` from level `bottom` to `top`, and return log W of Theorem 3. `cumulative` is scratch."""
    alphas, users, log_tilts = ladder
    log_weight = 0.0
    for level in range(bottom, top):
        t, forward, backward = math.exp(log_tilts[level]), 0.0, 0.0  # A(x) and B(x)
        for j in range(users.size):
            away = 1.0 / (1.0 + alphas[j] * t)
            forward += (users[j] - jobs[j]) * (alphas[j] * t * away)
            backward += jobs[j] * away
            cumulative[j] = forward
        mark, chosen = uniform(stream) * forward, 0
        for j in range(users.size - 1):
            chosen += cumulative[j] < mark
        jobs[chosen] += 1
        log_weight += math.log(forward / (backward + 1.0 / (1.0 + alphas[chosen] * t))) - log_tilts[level]
    return log_weight


@kernel
def least_log_weight(ladder: Ladder, bottom: int, top: int) -> float:
    """A number that `climb` never returns less than, from any state.

    A step's weight times t is (B + c) / (B + q), where B is the sum of 1 - p over the jobs before it, c is
    the sum of all users' p less the level, and q is the new job's 1 - p.
    """
    alphas, users, log_tilts = ladder
    total, log_weight = users.sum(), 0.0
    for level in range(bottom, top):
        t, c, before = math.exp(log_tilts[level]), -float(level), 0
        smallest = largest = 0.0  # B, with the jobs in the classes of the largest and of the smallest alphas
        for j in range(users.size):
            away = 1.0 / (1.0 + alphas[j] * t)
            c += users[j] * (alphas[j] * t * away)
            largest += away * min(max(level - before, 0), users[j])
            before += users[j]
            smallest += away * min(max(level - (total - before), 0), users[j])
        q = 1.0 / (1.0 + alphas[0] * t)
        worst = smallest if c < q else largest
        log_weight += math.log((worst + c) / (worst + q)) - log_tilts[level]
    return log_weight


@kernel
def draw_and_climb(
    ladder: Ladder,
    mirror: Ladder,
    levels: Ints,
    starts: Ints,
    updates: int,
    stream: Stream,
    weights: Floats,
    first: int,
    last: int,
) -> None:
    """In each round, draw afresh at every level by the pair chain, and climb to both its neighbours.

    This call makes the draws numbered from `first` up to `last`. `weights[0, round, k]` receives the log of
    an estimate of e at `levels[k + 1]` over e at `levels[k]`, and `weights[1, round, k]` that of its inverse.
    """
    users, total = ladder.users, ladder.users.sum()
    jobs, mirrored_jobs, cumulative = np.empty_like(users), np.empty_like(users), np.empty(users.size)
    for draw in range(first, last):
        turn, k = divmod(draw, levels.size)
        level = levels[k]
        for j in range(users.size):
            jobs[j] = starts[k, j]
        if 0 < level < total:
            advance(ladder.alphas, users, jobs, updates, stream)
        if k > 0:
            for j in range(users.size):
                mirrored_jobs[users.size - 1 - j] = users[j] - jobs[j]
            weights[1, turn, k - 1] = climb(
                mirror, mirrored_jobs, total - level, total - levels[k - 1], stream, cumulative
            )
        if k + 1 < levels.size:
            weights[0, turn, k] = climb(ladder, jobs, level, levels[k + 1], stream, cumulative)
