"""A client-server model's measures, given the number h of jobs at the server.

Given h, take t ~ Gamma(h + 1); given t, a user is at the server with chance alpha t / (1 + alpha t). That
is one more sweep of the chain, so it keeps the stationary law. To average over it in place of counting jobs
leaves only the noise in h, and serves a class that is rarely seen.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.result import Interval, Kind, Measure, unknown
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.model import ClientServer

# With t = log(1 + e^u)^2, every Gamma(h + 1) is a bump in u of width about 1/2, and one trapezoid rule with
# this step is good to rounding for all. A small h also has a long tail to the left.
_STEP, _REACH, _LEFT_TAIL = 0.125, 7.0, -22.0
#: The relative error allowed for that rule, and for the rounding in what follows it.
QUADRATURE_ERROR = 1e-11
_CELLS_AT_ONCE = 1_000_000
#: The relative error allowed in a sum of logs: some fifty roundings of each term.
ROUNDING_A_TERM = 1e-14


def log_factorials(counts: Ints) -> Floats:
    return np.array([math.lgamma(count + 1) for count in counts.tolist()])


def measure_names(lengths: Ints) -> list[str]:
    names = ["log_g", "throughput", "queue_length", "response_time", "utilization", "all_busy_probability"]
    return [*names, "queue_tail"] if lengths.size else names


def rounding_allowance(model: ClientServer, target: Target, name: str) -> float:
    """What floating point may cost a log of G: it is a sum over the users, of terms up to this size.

    A target on the measure `name` that rounding would keep out of reach is refused.
    """
    term = math.log(model.total_users + 1) + np.abs(np.log(model.alphas))
    allowance = ROUNDING_A_TERM * (10 + float((model.users * term).sum()))
    target.require_above(allowance if name.startswith("log_") else 2 * QUADRATURE_ERROR, name)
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
    model: ClientServer, thinking: Interval, present: Interval, kind: Kind
) -> dict[str, Measure]:
    """The measures by class, from a user's two chances.

    A job gets the whole server at best, and one share in n at worst. That bounds the odds between the two.
    """
    fewest, most = model.alphas, model.alphas * max(model.total_users, 1)
    slack = 1 + QUADRATURE_ERROR * np.array([[0], [-1], [1]])
    away = np.clip(thinking, slack / (1 + most), np.minimum(slack / (1 + fewest), 1))
    there = np.clip(present, slack * fewest / (1 + fewest), np.minimum(slack * most / (1 + most), 1))
    ends = {
        "throughput": away * model.users / model.think_time,
        "queue_length": there * model.users,
        "response_time": there / away[[0, 2, 1]] * model.think_time * (model.users > 0),
    }
    return {name: Interval(*each).measure(kind, {"class": model.names}) for name, each in ends.items()}


def unknown_measures(model: ClientServer, lengths: Ints, kind: Kind) -> dict[str, Measure]:
    by_class, chance = unknown(kind, {"class": model.names}), unknown(kind, most=1)
    tails = unknown(kind, {"length": lengths.tolist()}, most=1)
    measures = [unknown(kind, least=-math.inf), by_class, by_class, by_class, chance, chance, tails]
    return dict(zip(measure_names(lengths), measures, strict=False))


def utilization_from(log_g: Measure, model: ClientServer) -> Measure:
    """1 - P(idle), where P(idle) = 1 / (G prod n_j!). It keeps the promise of the interval for G."""
    ends = np.array([log_g.value, log_g.low, log_g.high]) + log_user_factorials(model)
    value, low, high = -np.expm1(-np.maximum(ends, 0.0))
    return Measure(value, low * (1 - 1e-13), high, log_g.kind)
