"""Draws from a majorant's mixture of points and shifted exponentials."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, lean
from mcmc_qn.runtime.variates import exponential, gamma, uniform
from mcmc_qn.systems.network.envelopes.majorant import Majorant


class Parts(NamedTuple):
    """The parts of all majorants, end to end. Those of station k start at `firsts[k]`."""

    firsts: Ints
    start: Floats
    has_tail: Bools

    @classmethod
    def of(cls, majorants: Sequence[Majorant]) -> Self:
        firsts = np.cumsum([0, *(len(each.start) for each in majorants)])
        has_tail = joined(each.has_tail for each in majorants) > 0
        return cls(firsts, joined(each.start for each in majorants), has_tail)


def joined(tables: Iterable[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *(table.ravel() for table in tables)])


@lean
def draw_mixture(
    stream: Stream, parts: Parts, station: int, thresholds: Floats, scale: float, u: Floats
) -> None:
    """Fill u from a mixture: `thresholds` are its summed shares, and `scale` its exponentials' mean."""
    for i in range(len(u)):
        chance, part = uniform(stream), parts.firsts[station]
        for candidate in range(part, parts.firsts[station + 1] - 1):
            part += chance > thresholds[candidate]
        u[i] = parts.start[part] + parts.has_tail[part] * scale * exponential(stream)


@inlined
def draw_given_jobs(stream: Stream, parts: Parts, station: int, thresholds: Floats, jobs: int) -> float:
    """A draw from the law u^n nu(du) / m(n), in which the parts have these summed shares."""
    chance, part = uniform(stream), parts.firsts[station]
    for candidate in range(len(thresholds) - 1):
        part += chance > thresholds[candidate]
    return _gamma_above(stream, jobs, parts.start[part]) if parts.has_tail[part] else parts.start[part]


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
