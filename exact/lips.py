"""Limited processor sharing with Poisson arrivals and equal shares (Yamazaki and Sakasegawa).

The unit of time is the mean service time, so the load is also the arrival rate.
"""

import math

import numpy as np

from exact import lips_sweeps, qbd
from exact.lips_levels import Level, levels
from exact.support import Floats, OutOfReachError

MOST_PHASES = 500
MOST_STATES = 30_000
MOST_STATES_IN_ALL = 500_000
MOST_SECONDS = 60.0
_MOST_DENSE_ENTRIES = 4e7
_SECONDS_A_FLOP = 3e-11


def approximate_mean_jobs(load: float, scv: float, limit: float) -> float:
    """The paper's formula."""
    return float(load / (2 * (1 - load)) * (2 + load**limit * (scv - 1)))


def processor_sharing(load: float) -> tuple[float, Floats]:
    """Mean and distribution of the jobs with no limit. They are the same for every service law."""
    return load / (1 - load), _listed(np.array([1 - load]), load)


def require_few_phases(phases: int) -> None:
    if phases > MOST_PHASES:
        raise OutOfReachError(
            f"The service law has {phases:,} phases; the exact solver takes {MOST_PHASES}. Use `estimate`."
        )


def jobs(load: float, start: Floats, matrix: Floats, exits: Floats, limit: int) -> tuple[float, Floats]:
    """Mean and distribution of the jobs, for service that starts by `start` and moves by `matrix`."""
    phases = len(start)
    longest_wait = float(np.linalg.solve(-matrix, np.ones(phases)).max())
    if phases == 1 or load**limit * limit * longest_wait / (1 - load) ** 2 < 1e-17:
        return processor_sharing(load)  # the limit makes no difference, or is never reached

    states = math.comb(limit + phases - 1, phases - 1)
    too_large = OutOfReachError(
        f"The phase space is too large to solve: {phases} phases with a limit of {limit:,} give "
        f"{f'{states:,}' if states < 10**15 else 'over 10^15'} states a level. Use `estimate`."
    )
    if states > MOST_STATES or math.comb(limit + phases, phases) > MOST_STATES_IN_ALL:
        raise too_large
    sizes = np.array([math.comb(served + phases - 1, served) for served in range(1, limit + 1)], float)
    dense_seconds = _SECONDS_A_FLOP * (100 * sizes[-1] ** 3 + 5 * (sizes**3).sum())
    if (sizes**2).sum() + 16 * states**2 > _MOST_DENSE_ENTRIES:
        dense_seconds = math.inf
    sweep_seconds = lips_sweeps.nominal_seconds(load, matrix + np.outer(exits, start), limit, states)
    if min(dense_seconds, sweep_seconds) > MOST_SECONDS / 2:
        raise too_large

    built = levels(start, matrix, exits, limit)
    if sweep_seconds < dense_seconds:
        mean, chances = _from_ratios(lips_sweeps.level_ratios(load, built, MOST_SECONDS))
    else:
        mean, chances = _matrix_geometric(load, built)
    # Neither method is told that the server idles 1 - load of the time, so this tests the digits.
    if not abs(chances[0] / (1 - load) - 1) < 1e-7:
        raise OutOfReachError(qbd.ILL_CONDITIONED)
    return mean, chances


def _matrix_geometric(load: float, built: list[Level]) -> tuple[float, Floats]:
    full = built[-1]
    identity = np.eye(full.change.shape[0])
    restart = full.end @ full.begin
    rate = qbd.rate_matrix(load * identity, full.change - load * identity, restart.toarray())

    # Below the limit each level has its own rate matrix, found from the one above it.
    rates, returns = [], rate @ restart
    for level in reversed(built):
        staying = load * np.eye(len(returns)) - level.change - returns
        rates.append(load * (level.begin @ np.linalg.inv(staying)))
        returns = rates[-1] @ level.end
    vector, head = np.ones(1), [1.0]
    for step in reversed(rates):
        vector = vector @ step
        head.append(vector.sum())

    onward = np.linalg.solve(identity - rate, rate.sum(axis=1))  # the mass above a level, by its state
    above, waiting = vector @ onward, vector @ np.linalg.solve(identity - rate, onward)
    total = math.fsum(head) + above
    mean = (np.arange(len(head)) @ head + len(built) * above + waiting) / total
    while vector @ onward > qbd.NEGLIGIBLE * total and len(head) < qbd.MOST_ENTRIES:
        vector = vector @ rate
        head.append(vector.sum())
    return float(mean), np.array(head) / total


def _from_ratios(ratios: Floats) -> tuple[float, Floats]:
    head, last = np.cumprod(np.r_[1.0, ratios]), float(ratios[-1])
    above = head[-1] * last / (1 - last)
    total = head.sum() + above
    mean = (np.arange(len(head)) @ head + above * (len(ratios) + 1 / (1 - last))) / total
    return float(mean), _listed(head / total, last)


def _listed(head: Floats, ratio: float) -> Floats:
    """`head`, continued geometrically, up to where the rest is negligible."""
    chances = np.r_[head, head[-1] * ratio ** np.arange(1, qbd.MOST_ENTRIES)]
    return qbd.trimmed(chances, chances[-1] * ratio / (1 - ratio))
