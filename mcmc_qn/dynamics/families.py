"""The families of distributions: the parameters that each takes, and the law that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import ModelError
from mcmc_qn.dynamics import markov


@dataclass(frozen=True)
class Law:
    """A mean, and the form of the times once they are divided by it. A family fills what it needs."""

    mean: float
    #: The squared coefficient of variation. Like `third_moment`, it may be infinite.
    scv: float
    third_moment: float
    #: No time is shorter.
    least: float = 0.0
    shape: float = math.nan
    #: The chance of starting in each phase.
    start: Floats = field(default_factory=lambda: np.zeros(0))
    #: The rates between phases.
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    times: Floats = field(default_factory=lambda: np.zeros(0))


def _gamma(mean: float, shape: float) -> Law:
    return Law(mean, 1 / shape, (1 + 1 / shape) * (1 + 2 / shape), shape=shape)


def _erlang_by_scv(mean: float, scv: float) -> Law:
    stages = max(round(1 / scv), 1)
    if abs(stages * scv - 1) > 0.005:
        raise ModelError(f"scv is {scv:g}; it must be 1 / stages. The gamma distribution takes any scv.")
    return _gamma(mean, stages)


def _phase_type(start: Floats, matrix: Floats) -> Law:
    if len(matrix) != len(start):
        raise ModelError(
            f"start has {len(start)} entries and matrix has {len(matrix)} rows; they must match."
        )
    time_in_phases = markov.time_to_absorption(matrix)
    remaining = time_in_phases.sum(axis=1)
    mean = float(start @ remaining)
    second = time_in_phases / mean @ (remaining / mean)
    third = time_in_phases / mean @ second
    return Law(
        mean, 2 * float(start @ second) - 1, 6 * float(start @ third), start=start, matrix=matrix * mean
    )


def _mixture(chances: Floats, means: Floats) -> Law:
    if len(chances) != len(means):
        raise ModelError(f"there are {len(chances)} probabilities for {len(means)} phases; each needs one.")
    return _phase_type(chances, np.diag(-1 / means))


def _balanced_mixture(mean: float, scv: float) -> Law:
    """Two exponential phases that each bring half of the mean."""
    if scv < 1:
        raise ModelError(f"scv is {scv:g}; it must be at least 1. Erlang and gamma times can vary less.")
    rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
    chances = np.array([1 - rare, rare])
    return Law(mean, scv, 3 * scv * (scv + 1), start=chances, matrix=np.diag(-2 * chances))


def _uniform(low: float, high: float) -> Law:
    if high < low or high == 0:
        raise ModelError(f"high is {high:g}; it must be above 0, and at least low, which is {low:g}.")
    scv = ((high - low) / (high + low)) ** 2 / 3
    return Law((low + high) / 2, scv, 1 + 3 * scv, least=2 * low / (low + high))


def _uniform_by_scv(mean: float, scv: float) -> Law:
    if 3 * scv > 1:
        raise ModelError(f"scv is {scv:g}; it must be at most 1/3, or some times would be negative.")
    return Law(mean, scv, 1 + 3 * scv, least=1 - math.sqrt(3 * scv))


def _lognormal(mean: float, scv: float) -> Law:
    return Law(mean, scv, (1 + scv) ** 3, shape=math.sqrt(math.log1p(scv)))


def _pareto(mean: float, shape: float) -> Law:
    if shape <= 1:
        raise ModelError(f"shape is {shape:g}; it must be above 1, or the mean would be infinite.")
    least = 1 - 1 / shape
    scv = 1 / shape / (shape - 2) if shape > 2 else math.inf
    return Law(mean, scv, least**3 * shape / (shape - 3) if shape > 3 else math.inf, least, shape)


def _empirical(times: Floats) -> Law:
    mean = float(times.mean())
    if mean == 0:
        raise ModelError("times are all 0; at least one must be above 0.")
    scaled = times / mean
    return Law(mean, float(scaled.var()), float(np.mean(scaled**3)), float(scaled.min()), times=scaled)


#: For each family, the ways to give it. The names of a function's arguments are the keys of that way.
FORMS: dict[str, list[Callable[..., Law]]] = {
    "exponential": [lambda mean: _gamma(mean, 1), lambda rate: _gamma(1 / rate, 1)],
    "erlang": [
        lambda mean, stages: _gamma(mean, stages),
        lambda rate, stages: _gamma(stages / rate, stages),
        _erlang_by_scv,
    ],
    "hyperexponential": [
        _balanced_mixture,
        lambda probabilities, means: _mixture(probabilities, means),
        lambda probabilities, rates: _mixture(probabilities, 1 / rates),
    ],
    "phase-type": [_phase_type],
    "deterministic": [lambda mean: Law(mean, 0.0, 1.0, least=1.0)],
    "uniform": [_uniform, _uniform_by_scv],
    "gamma": [
        lambda mean, scv: _gamma(mean, 1 / scv),
        _gamma,
        lambda shape, scale: _gamma(shape * scale, shape),
        lambda shape, rate: _gamma(shape / rate, shape),
    ],
    "lognormal": [
        _lognormal,
        lambda mean, sigma: _lognormal(mean, math.expm1(sigma**2)),
        lambda mu, sigma: _lognormal(math.exp(mu + sigma**2 / 2), math.expm1(sigma**2)),
    ],
    "pareto": [
        _pareto,
        lambda scale, shape: _pareto(scale * shape / (shape - 1) if shape > 1 else math.inf, shape),
        lambda mean, scv: _pareto(mean, 1 + math.sqrt(1 + 1 / scv)),
    ],
    "empirical": [_empirical],
}
