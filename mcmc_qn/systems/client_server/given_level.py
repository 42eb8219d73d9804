"""A client-server model's measures, given the number h of jobs at the server.

Given h, take t ~ Gamma(h + 1); given t, a user is at the server with chance alpha t / (1 + alpha t). That
is one more sweep of the chain, so it keeps the stationary law. To average over it in place of counting jobs
leaves only the noise in h, and serves a class that is rarely seen.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Kind, Measure
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.model import ClientServer

MEASURES = ("log_g", "throughput", "queue_length", "response_time", "utilization")

# With t = log(1 + e^u)^2, every Gamma(h + 1) is a bump in u of width about 1/2, and one trapezoid rule with
# this step is good to rounding for all. A small h also has a long tail to the left.
_STEP, _REACH, _LEFT_TAIL = 0.125, 7.0, -22.0
_CELLS_AT_ONCE = 1_000_000
#: The relative error allowed in a sum of logs: some fifty roundings of each term.
ROUNDING_A_TERM = 1e-14


class Interval(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


def log_factorials(counts: Ints) -> Floats:
    return np.array([math.lgamma(count + 1) for count in counts.tolist()])


def rounding_allowance(model: ClientServer, target: Target) -> float:
    """What floating point may cost a log of G: it is a sum over the users, of terms up to this size."""
    term = math.log(model.total_users + 1) + np.abs(np.log(model.alphas))
    allowance = ROUNDING_A_TERM * (10 + float((model.users * term).sum()))
    if target.rel_error < 4 * allowance:
        raise RefusedError(
            f"rel_error is {target.rel_error:g}, but floating point holds this model's log G only to "
            f"{allowance:.1e}. Ask for {5 * allowance:.1e} or more."
        )
    return allowance


def log_user_factorials(model: ClientServer) -> float:
    """log prod n_j!, the factor between the paper's G and a polynomial's coefficients."""
    return math.fsum(log_factorials(model.users))


class GivenLevel:
    """The laws of t for some levels, on common nodes."""

    def __init__(self, levels: Ints) -> None:
        roots = np.unique(np.round(np.sqrt(levels + 1.0) / _STEP))
        steps = roots[:, None] + np.arange(-_REACH / _STEP, _REACH / _STEP)
        if levels.min() < _REACH**2:
            steps = np.append(steps, np.arange(_LEFT_TAIL / _STEP, 0))
        u = _STEP * np.unique(steps)
        root = np.logaddexp(0, u)
        self._nodes = root**2
        centres = levels[:, None] + 1.0
        excess = self._nodes / centres
        log_density = centres * (np.log(excess) + 1 - excess) - np.log(root) - np.logaddexp(0, -u)
        self._weights = np.exp(log_density, out=log_density)
        self._weights /= self._weights.sum(axis=1, keepdims=True)

    def shares(self, alphas: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For some classes at a time, by level and class: a user's chance to think next, and to be served.

        The first falls with the level and the second rises. Neither is found by subtraction.
        """
        width = max(_CELLS_AT_ONCE // max(self._weights.shape), 1)
        for start in range(0, alphas.size, width):
            classes = slice(start, start + width)
            odds = self._nodes[:, None] * alphas[classes]
            thinking = 1 / (1 + odds)
            yield classes, self._weights @ thinking, self._weights @ (odds * thinking)


def class_measures(
    model: ClientServer, thinking: Interval, present: Interval, ratio: Interval, kind: Kind
) -> dict[str, Measure]:
    """The measures by class, from a user's two chances and from `ratio`, the second over the first."""
    scales = {
        "throughput": (thinking, model.users / model.think_time),
        "queue_length": (present, model.users),
        "response_time": (ratio, model.think_time * (model.users > 0)),
    }
    return {
        name: Measure(
            share.value * scale, share.low * scale, share.high * scale, kind, {"class": model.names}
        )
        for name, (share, scale) in scales.items()
    }


def utilization_from(log_g: Measure, model: ClientServer) -> Measure:
    """1 - P(idle), where P(idle) = 1 / (G prod n_j!). It keeps the promise of the interval for G."""
    ends = np.array([log_g.value, log_g.low, log_g.high]) + log_user_factorials(model)
    value, low, high = -np.expm1(-np.maximum(ends, 0.0))
    return Measure(value, low * (1 - 1e-13), high, log_g.kind)
