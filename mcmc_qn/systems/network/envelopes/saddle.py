"""The point at which to fit an envelope. A poor point costs speed, but never the bound.

Around a point u the classes flow at the rates N_r / s_r(u), which leave station k the slack
1 - sum_r demand_kr N_r / s_r. A proposal draws u_k with a mean that falls as this slack grows. The best
point is the one at which those means are u itself.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mcmc_qn.core.arrays import Floats

#: From the slacks to the mean and variance of each u_k.
Response: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_MOST_STEPS = 100
# The usual choices of an interior-point method: how far to go toward the boundary, and the centring.
_TO_BOUNDARY, _CENTRING = 0.95, 0.1


def balance(
    demand: Floats, delay: Floats, users: Floats, response: Response, u: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The point and its slacks, by a primal-dual interior-point method that starts from u."""
    if not len(u):
        return u, u
    slack = np.clip(1 - demand @ (users / (delay + u @ demand)), 1 / (1 + u), 1 - 1e-9)
    push = 0.0  # holds the path off the boundary while the loads are still far from their slacks
    for _ in range(_MOST_STEPS):
        cycle = delay + u @ demand
        miss = 1 - demand @ (users / cycle) - slack
        mean, variance = response(slack)
        if np.abs(miss / slack).max() < tolerance and np.abs(mean / u - 1).max() < 10 * tolerance:
            break
        push = _CENTRING * max(float(np.abs(miss) @ u) / len(u) - 1, 0.0)
        gap = mean + push / slack - u
        give = variance + np.maximum(u - mean, 1e-9 * u) / slack
        spread = np.sqrt(give)
        try:
            scaled = _solve(demand * (np.sqrt(users) / cycle) * spread[:, None], gap / spread - miss * spread)
        except np.linalg.LinAlgError:
            break
        move = scaled * spread
        slack_move = (gap - move) / give
        if not np.isfinite(slack_move).all():
            break
        u = u + move * _step(u, move)
        slack = np.minimum(slack + slack_move * _step(slack, slack_move), 1 - 1e-9)
    return u, slack


def _step(values: Floats, move: Floats) -> float:
    """The share of the move that keeps every value well above 0."""
    return _TO_BOUNDARY / max(-float((move / values).min()), _TO_BOUNDARY)


def _solve(factor: Floats, right: Floats) -> Floats:
    """(I + F F^T)^-1 right, in the smaller of the two dimensions."""
    rows, columns = factor.shape
    if rows <= columns:
        return np.asarray(np.linalg.solve(np.eye(rows) + factor @ factor.T, right), float)
    return right - factor @ np.linalg.solve(np.eye(columns) + factor.T @ factor, right @ factor)
