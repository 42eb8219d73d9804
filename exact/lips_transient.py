"""Limited processor sharing from an empty start, by uniformization. The unit is the mean service time."""

from typing import Any

import numpy as np
from scipy import sparse

from exact import poisson
from exact.lips_levels import Level, levels, require_few_states
from exact.support import Floats, Ints, OutOfReachError

#: What the cut of the levels, and that of the Poisson sum, may each lose.
_LOSS = 1e-12
_FIRST_CUT, _MOST_ENTRIES = 16, 2e7
# About half a minute's work, in rates visited. A step costs as much as some thousands of them.
_MOST_WORK, _WORK_A_STEP = 2e10, 2e4


def laws_at(
    times: Floats,
    C: Floats,
    D: Floats,
    first_phase: Floats,
    service: tuple[Floats, Floats, Floats],
    limit: float,
) -> tuple[Floats, Floats, Floats]:
    """By time: lower bounds on the chances of 0, 1, ... jobs, and the most that any of them, or their mean,
    lacks. `service` is the start, the matrix and the exits of its phases."""
    cut, phases = _FIRST_CUT, len(service[0])
    while True:
        served = int(min(limit, cut)) if phases > 1 else 1  # exponential jobs are all alike
        if require_few_states(phases, served) * len(C) * cut > _MOST_ENTRIES / 10:
            raise _too_long()
        generator, jobs = _generator(C, D, levels(*service, served), cut)
        laws = _uniformized(generator, jobs, first_phase, times)
        lost = np.maximum(1 - laws.sum(axis=1), 0)
        # Rounding alone loses a little in each step.
        rounding = 4 * np.finfo(float).eps * (1 - generator.diagonal().min() * times)
        if np.all(lost <= 2 * _LOSS + rounding):
            # A path that passes the cut has at most the arrivals of the whole time to come on top.
            return laws, lost + rounding, (lost + rounding) * (cut + 1 + D.sum(axis=1).max() * times)
        cut = cut * 3 // 2


def _generator(C: Floats, D: Floats, built: list[Level], cut: int) -> tuple[Any, Ints]:
    """The chain up to `cut` jobs, which loses whatever would go beyond; and each state's jobs."""
    full, same_phase = built[-1], sparse.eye_array(len(C))
    waiting = Level(
        sparse.csr_array(sparse.eye_array(full.change.shape[0])), full.change, full.end @ full.begin
    )

    def blocks(level: Level) -> list[Any]:
        same_jobs = sparse.eye_array(level.change.shape[0])
        within = sparse.kron(level.change, same_phase) + sparse.kron(same_jobs, sparse.csr_array(C))
        up, down = sparse.kron(level.begin, sparse.csr_array(D)), sparse.kron(level.end, same_phase)
        return [sparse.coo_array(block) for block in (up, within, down)]

    placed, sizes, below, here = [(sparse.coo_array(C), 0, 0)], [len(C)], 0, len(C)
    for up, within, down in [*map(blocks, built), *[blocks(waiting)] * (cut - len(built))]:
        placed += [(up, below, here), (within, here, here), (down, here, below)]
        sizes.append(within.shape[0])
        below, here = here, here + sizes[-1]
    entries = [(block.data, block.row + row, block.col + column) for block, row, column in placed]
    rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((rates, (rows, columns)), shape=(here, here)), np.repeat(
        np.arange(cut + 1), sizes
    )


def _uniformized(generator: Any, jobs: Ints, first_phase: Floats, times: Floats) -> Floats:
    rate = float(-generator.diagonal().min())
    if (
        rate * times.max() * (generator.nnz + _WORK_A_STEP) > _MOST_WORK
        or times.size * jobs[-1] > _MOST_ENTRIES
    ):
        raise _too_long()
    step = sparse.csr_array((sparse.eye_array(len(jobs)) + generator / rate).T)
    law, laws, now = (
        np.pad(first_phase, (0, len(jobs) - len(first_phase))),
        np.zeros((times.size, jobs[-1] + 1)),
        0.0,
    )
    for row in np.argsort(times).tolist():
        if (mean := rate * (times[row] - now)) > 0:
            first, weights = (
                poisson.window(mean, _LOSS / times.size)[0],
                poisson.weights(mean, _LOSS / times.size),
            )
            for _ in range(first):
                law = step @ law
            term, law = law, weights[0] * law
            for weight in weights[1:]:
                term = step @ term
                law += weight * term
        laws[row], now = np.bincount(jobs, law), times[row]
    return laws


def _too_long() -> OutOfReachError:
    return OutOfReachError("These times are too late to solve for. Ask for earlier ones, or use `estimate`.")
