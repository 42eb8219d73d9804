"""The client-server model's normalizing constant and measures (Sugimura, 2007).

With f(t) = exp(-t) prod (1 + alpha_j t)^n_j, the constant G times prod n_j! is the integral of f over
t > 0, and G^h prod n_j! is the coefficient of z^h in prod (1 + alpha_j z)^n_j.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from exact.support import Floats, Ints

# f is log-concave, so all but exp(-_DEPTH) of its mass lies where log f is within _DEPTH of its top.
_DEPTH = 60.0
_PANELS = 12
_UNIT_NODES, _UNIT_WEIGHTS = np.polynomial.legendre.leggauss(20)
_CELLS_AT_ONCE = 50_000


class Solution(NamedTuple):
    log_g: float
    #: By class: the mean numbers thinking and at the server. Neither is found by subtraction.
    thinking: Floats
    queue_length: Floats
    utilization: float


def _log_factorials(users: Ints) -> float:
    sizes, classes = np.unique(users, return_counts=True)
    return math.fsum(int(count) * math.lgamma(size + 1) for size, count in zip(sizes, classes, strict=True))


def _boundary(inside: Callable[[float], bool], near: float, far: float, halvings: int) -> float:
    """By bisection, a point just outside the region that holds `near` and not `far`."""
    for _ in range(halvings):
        middle = (near + far) / 2
        near, far = (middle, far) if inside(middle) else (near, middle)
    return far


def by_quadrature(alphas: Floats, users: Ints) -> Solution:
    """Gauss-Legendre panels around the mode of f. The cost follows the classes, not the users."""
    total = float(users.sum())
    mode = _boundary(
        lambda t: (users * alphas / (1 + alphas * t)).sum() > 1, 0.0, total + 1, 6 + int(total).bit_length()
    )
    mode = max(mode, 1.0)  # only a reference point, and one far below f's scale of 1 would cost digits
    slopes = alphas / (1 + alphas * mode)

    def log_height(t: Any) -> Any:
        """log f(t) - log f(mode), without the cancellation between two large numbers."""
        return (users * np.log1p(slopes * (t - mode))).sum(axis=-1) - np.squeeze(t - mode)

    def carries_mass(t: float) -> bool:
        return bool(log_height(t) > -_DEPTH)

    reach = 1.0
    while carries_mass(mode + reach):
        reach *= 2
    # f falls faster to the left of its mode than to the right, so the same reach serves both sides.
    edges = np.linspace(
        _boundary(carries_mass, mode, max(mode - reach, 0.0), 8),
        _boundary(carries_mass, mode, mode + reach, 8),
        _PANELS + 1,
    )
    half_panel = (edges[1] - edges[0]) / 2
    nodes = (edges[:-1, None] + half_panel * (1 + _UNIT_NODES)).ravel()
    weights = np.tile(half_panel * _UNIT_WEIGHTS, _PANELS)
    mass, thinking, thinking_times_t = 0.0, np.zeros(alphas.size), np.zeros(alphas.size)
    at_once = max(_CELLS_AT_ONCE // alphas.size, 1)
    for first in range(0, nodes.size, at_once):
        t = nodes[first : first + at_once, None]
        weight = weights[first : first + at_once] * np.exp(log_height(t))
        share = weight[:, None] / (1 + alphas * t)
        mass += weight.sum()
        thinking += share.sum(axis=0)
        thinking_times_t += (share * t).sum(axis=0)
    thinking *= users / mass
    utilization = min(float((thinking * alphas).sum()), 1.0)
    if utilization < 0.5:  # the integral is near 1, and is also 1 / P(idle)
        log_integral = -math.log1p(-utilization)
    else:
        log_integral = math.fsum(users * np.log1p(alphas * mode)) - mode + math.log(mass)
        utilization = -math.expm1(-log_integral)
    queue_length = users * alphas * thinking_times_t / mass
    return Solution(log_integral - _log_factorials(users), thinking, queue_length, utilization)


def by_expansion(alphas: Floats, users: Ints) -> Floats:
    """log G^h for every h, by multiplying out the polynomial a user at a time: O(n^2).

    It carries the ratios of neighbouring coefficients, which cannot overflow, and never subtracts.
    """
    ratios = np.zeros(int(users.sum()))
    for degree, alpha in enumerate(np.repeat(alphas, users), 1):
        divisors = 1 + alpha / ratios[: degree - 1]
        ratios[:degree] += alpha
        ratios[1:degree] /= divisors
    return np.concatenate(([0.0], np.cumsum(np.log(ratios)))) - _log_factorials(users)


def law_of_level(log_levels: Floats) -> Floats:
    """P(h) = h! G^h / G."""
    log_mass = log_levels + np.array([math.lgamma(level + 1) for level in range(log_levels.size)])
    mass: Floats = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    return mass


def log_level(alphas: Floats, users: Ints, level: int) -> float:
    """log G^h for one h at any size."""
    return float(_log_levels_from(alphas, users, level, 0)[0])


def _log_levels_from(alphas: Floats, users: Ints, level: int, direction: int) -> Floats:
    """log G^h at this level, and onward in the direction for as long as the same circle keeps its digits.

    It is Cauchy's integral on the circle through the level's saddle point.
    """
    total = int(users.sum())
    if level in (0, total):
        return np.array([(math.fsum(users * np.log(alphas)) if level else 0.0) - _log_factorials(users)])

    def chances(log_radius: float) -> Floats:
        return np.exp(-np.logaddexp(0, -log_radius - np.log(alphas)))

    log_radius = _boundary(lambda s: (users * chances(s)).sum() < level, -300.0, 300.0, 60)
    chance = chances(log_radius)
    deviation = math.sqrt((users * chance * (1 - chance)).sum())
    levels = level + direction * np.arange(1 + int(2 * deviation) * abs(direction))
    levels = levels[(levels >= 0) & (levels <= total)]
    # The trapezoid rule adds the coefficients at h +- points, which lie 18 deviations out or more.
    points = 61 + 2 * int(10 * deviation)
    mass = np.ones(levels.size)
    for angle in 2 * math.pi * np.arange(1, points // 2 + 1) / points:
        versine = 2 * math.sin(angle / 2) ** 2
        size = math.exp((users * np.log1p(-2 * chance * (1 - chance) * versine)).sum() / 2)
        if size < 1e-20:  # and it only falls from here
            break
        phase = (users * np.arctan2(chance * math.sin(angle), 1 - chance * versine)).sum()
        mass += 2 * size * np.cos(phase - levels * angle)
    log_polynomial = math.fsum(users * np.logaddexp(0, log_radius + np.log(alphas)))
    logs: Floats = np.log(mass / points) + log_polynomial - levels * log_radius - _log_factorials(users)
    return logs


def tail(alphas: Floats, users: Ints, solution: Solution, length: int) -> float:
    """P(h >= length) at any size. It adds up the side away from the mean, whose terms fall ever faster."""
    upward = length > solution.queue_length.sum()
    level, direction, chance = length if upward else length - 1, 1 if upward else -1, 0.0
    while 0 <= level <= users.sum():
        logs = _log_levels_from(alphas, users, level, direction)
        factorials = [math.lgamma(level + direction * step + 1) for step in range(logs.size)]
        terms = np.exp(logs + factorials - solution.log_g)
        chance, level = chance + terms.sum(), level + direction * logs.size
        if terms[-1] <= 1e-18 * chance:
            break
    return min(chance, 1.0) if upward else max(1 - chance, 0.0)
