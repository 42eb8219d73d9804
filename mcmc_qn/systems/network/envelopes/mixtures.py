"""Draws from a majorant's mixture of points and shifted exponentials."""

import math

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import exponential, gamma, uniform


@kernel
def draw_mixture(stream: Stream, thresholds: Floats, start: Floats, tails: Floats, u: Floats) -> None:
    """Fill u from a mixture: `thresholds` are its summed shares, and `tails` its exponentials' means."""
    for i in range(len(u)):
        chance, part = uniform(stream), 0
        while part < len(start) - 1 and chance > thresholds[part]:
            part += 1
        u[i] = start[part] + tails[part] * exponential(stream)


@kernel
def draw_given_jobs(
    stream: Stream, log_parts: Floats, start: Floats, has_tail: Bools, jobs: Ints, u: Floats
) -> None:
    """Fill u from the laws u^n nu(du) / m(n), for each n in `jobs`."""
    for i in range(len(u)):
        n = jobs[i]
        row = log_parts[min(n, len(log_parts) - 1)]
        part, best = 0, -np.inf
        for candidate in range(len(row)):  # the first of several exponential clocks to ring
            score = row[candidate] - math.log(exponential(stream))
            if score > best:
                part, best = candidate, score
        u[i] = _gamma_above(stream, n, start[part]) if has_tail[part] else start[part]


@inlined
def _gamma_above(stream: Stream, n: int, least: float) -> float:
    """Gamma(n + 1) on the condition that it passes `least`: a Poisson process has j <= n points by then."""
    while n + 1 >= least:
        u = gamma(stream, n + 1.0)
        if u > least:
            return u
    while True:
        # The chance of j falls from j = n by the factors j / least. Propose that with n / least throughout.
        short = int(exponential(stream) / math.log(least / n)) if n else 0
        chance = 1.0
        for step in range(1, min(short, n)):
            chance *= (n - step) / n
        if short <= n and uniform(stream) < chance:
            return least + gamma(stream, short + 1.0)
