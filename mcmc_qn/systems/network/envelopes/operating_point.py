"""The operating point of a network, from which both envelopes start."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.majorant import Majorant, open_moments
from mcmc_qn.systems.network.envelopes.saddle import balance

# The point only seeds the envelopes, so a rough one will do.
_TOLERANCE = 0.02
# An open station needs a load below 1 to have a law to fit to.
_MOST_LOAD = 0.999


@dataclass(frozen=True)
class OperatingPoint:
    """The point u at which open stations, each by itself, hold the right jobs on average."""

    u: Floats
    slack: Floats
    majorants: tuple[Majorant, ...]

    @classmethod
    def of(cls, integrand: Integrand, run: Run) -> Self:
        demand, users = integrand.demand, integrand.users.astype(float)
        copies = integrand.copies[: integrand.queues].astype(float)

        def response(slack: Floats) -> tuple[Floats, Floats]:
            mean, variance = copies / slack, copies / slack**2
            for k, curve in enumerate(integrand.curves):
                mean[k], variance[k] = open_moments(curve, slack[k])
            return mean, variance

        u = copies
        for _ in range(3):  # the mean of u given the jobs that u places, which finds the right scale
            u = copies + u * (demand @ (users / integrand.cycle(u)))
        u, slack = balance(
            demand, integrand.delay, users, response, u, tolerance=_TOLERANCE * integrand.sharpness
        )
        loads = np.clip(demand @ (users / integrand.cycle(u)), 1e-12, _MOST_LOAD)
        majorants = tuple(
            Majorant.exponential(curve, integrand.total)
            if run.must_stop
            else _shared_fit(curve, integrand.total, load)
            for curve, load in zip(integrand.curves, loads, strict=False)
        )
        return cls(u, slack, majorants)


def _shared_fit(curve: Floats, total: int, load: float) -> Majorant:
    """Round the load, so that like stations share one fit. More servers need a finer grid."""
    step = 2 / math.sqrt(len(curve) + 8)
    load = 1 / (1 + math.exp(step * round(math.log(1 / load - 1) / step)))
    return _fit(curve.tobytes(), total, load)


@functools.lru_cache(maxsize=256)
def _fit(curve: bytes, total: int, load: float) -> Majorant:
    return Majorant.fitted(np.frombuffer(curve), total, load)
