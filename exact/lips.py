"""Limited processor sharing with equal shares, in the long run (Yamazaki and Sakasegawa).

The unit of time is the mean service time, so the load is also the arrival rate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from exact import lips_sweeps, markov, qbd
from exact.lips_levels import Level, levels, require_few_states
from exact.support import Floats, OutOfReachError

MOST_PHASES = 500
MOST_SECONDS = 60.0
_MOST_DENSE_ENTRIES = 4e7
_SECONDS_A_FLOP = 3e-11


class Steady(NamedTuple):
    mean_jobs: float
    chances: Floats
    workload: float
    busy_period: float


def work_under_poisson(load: float, scv: float) -> tuple[float, float]:
    """The mean workload (Pollaczek and Khinchine) and busy period, which no limit and no shares change."""
    return load * (1 + scv) / (2 * (1 - load)), 1 / (1 - load)


def approximate_mean_jobs(load: float, scv: float, limit: float) -> float:
    """The paper's formula."""
    return float(load / (2 * (1 - load)) * (2 + load**limit * (scv - 1)))


def processor_sharing(load: float) -> tuple[float, Floats]:
    """Mean and distribution of the jobs with no limit. They are the same for every service law."""
    return load / (1 - load), _listed(np.array([1 - load]), load)


def require_few_phases(phases: int, what: str) -> None:
    if phases > MOST_PHASES:
        raise OutOfReachError(
            f"The law of the {what} has {phases:,} phases; the exact solver takes {MOST_PHASES}. Use "
            "`estimate`."
        )


def jobs(load: float, start: Floats, matrix: Floats, exits: Floats, limit: int) -> tuple[float, Floats]:
    """Mean and distribution of the jobs under Poisson arrivals, for service that starts by `start` and moves
    by `matrix`."""
    phases = len(start)
    longest_wait = float(np.linalg.solve(-matrix, np.ones(phases)).max())
    if phases == 1 or load**limit * limit * longest_wait / (1 - load) ** 2 < 1e-17:
        return processor_sharing(load)  # the limit makes no difference, or is never reached

    states, dense_seconds = require_few_states(phases, limit), _dense_seconds(phases, limit, 1)
    sweep_seconds = lips_sweeps.nominal_seconds(load, matrix + np.outer(exits, start), limit, states)
    if min(dense_seconds, sweep_seconds) > MOST_SECONDS / 2:
        raise _too_slow(states)

    built = levels(start, matrix, exits, limit)
    if sweep_seconds < dense_seconds:
        mean, chances = _from_ratios(lips_sweeps.level_ratios(load, built, MOST_SECONDS))
    else:
        mean, chances, *_ = _matrix_geometric(np.array([[-load]]), np.array([[load]]), built)
    _require_digits(chances[0], load)
    return mean, chances


def under_a_process(
    C: Floats, D: Floats, load: float, start: Floats, matrix: Floats, exits: Floats, limit: int
) -> Steady:
    """As `jobs`, for a Markovian arrival process."""
    phases, limit = len(start), limit if len(start) > 1 else 1  # exponential jobs are all alike
    states = require_few_states(phases, limit)
    if _dense_seconds(phases, limit, len(C)) > MOST_SECONDS / 2:
        raise _too_slow(states * len(C))
    found = _matrix_geometric(C, D, levels(start, matrix, exits, limit))
    _require_digits(found.chances[0], load)
    return found


def _dense_seconds(phases: int, limit: int, arrival_phases: int) -> float:
    sizes = arrival_phases * np.array(
        [math.comb(served + phases - 1, served) for served in range(1, limit + 1)], float
    )
    fits = (sizes**2).sum() + 16 * sizes[-1] ** 2 <= _MOST_DENSE_ENTRIES
    return float(_SECONDS_A_FLOP * (100 * sizes[-1] ** 3 + 5 * (sizes**3).sum())) if fits else math.inf


def _too_slow(states: int) -> OutOfReachError:
    return OutOfReachError(
        f"The phase space is too large to solve: it has {states:,} states a level. Use `estimate`."
    )


def _require_digits(idle: float, load: float) -> None:
    """No method is told that the server idles 1 - load of the time."""
    if not abs(idle / (1 - load) - 1) < 1e-7:
        raise OutOfReachError(qbd.ILL_CONDITIONED)


def _matrix_geometric(C: Floats, D: Floats, built: list[Level]) -> Steady:
    """A state is that of the jobs in service, and then the phase of the arrivals."""
    same_phase, full = np.eye(len(C)), built[-1]

    def staying(level: Level) -> Floats:
        return np.asarray(
            np.kron(level.change.toarray(), same_phase) + np.kron(np.eye(level.change.shape[0]), C), float
        )

    restart = np.kron((full.end @ full.begin).toarray(), same_phase).astype(float)
    rate = qbd.rate_matrix(np.kron(np.eye(full.change.shape[0]), D).astype(float), staying(full), restart)

    # Below the limit each level has its own rate matrix, found from the one above it.
    rates, returns = [], rate @ restart
    for level in reversed(built):
        rates.append(np.kron(level.begin.toarray(), D) @ np.linalg.inv(-staying(level) - returns))
        returns = rates[-1] @ np.kron(level.end.toarray(), same_phase)
    vector = empty = markov.stationary(sparse.csr_array(np.maximum(C + returns, 0) * (1 - same_phase))).law
    # The work in a state is the time to serve its jobs, with no others to come.
    head, work, workload = [1.0], np.zeros(1), 0.0
    for level, step in zip(built, reversed(rates), strict=True):
        vector, work = vector @ step, np.linalg.solve(-level.change.toarray(), 1 + level.end @ work)
        head.append(vector.sum())
        workload += vector @ np.repeat(work, len(C))

    beyond = np.linalg.solve(np.eye(len(rate)) - rate, rate)  # the mass above a level, by the states of both
    onward = beyond.sum(axis=1)
    above, waiting = vector @ onward, vector @ (onward + beyond @ onward)
    total = math.fsum(head) + above
    mean = (np.arange(len(head)) @ head + len(built) * above + waiting) / total
    workload = (workload + vector @ beyond @ np.repeat(work, len(C)) + waiting) / total
    busy_period = (math.fsum(head[1:]) + above) / (empty @ D.sum(axis=1))
    while vector @ onward > qbd.NEGLIGIBLE * total and len(head) < qbd.MOST_ENTRIES:
        vector = vector @ rate
        head.append(vector.sum())
    return Steady(float(mean), np.array(head) / total, float(workload), float(busy_period))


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
