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
_MOST_WORK, _WORK_A_STEP, _STEPS_A_LOOK = 1e10, 1e4, 64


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
        rate = float(-generator.diagonal().min())
        # Rounding alone loses a little in each step.
        rounding = 4 * np.finfo(float).eps * (1 + rate * times)
        if (
            rate * times.max() * (generator.nnz + _WORK_A_STEP) > _MOST_WORK
            or times.size * cut > _MOST_ENTRIES
        ):
            raise _too_long()
        laws = _uniformized(generator / rate, jobs, first_phase, rate * times, 2 * _LOSS + rounding.max())
        if laws is not None:
            lost = np.maximum(1 - laws.sum(axis=1), 0) + rounding
            # A path that passes the cut has at most the arrivals of the whole time to come on top.
            return laws, lost, lost * (cut + 1 + D.sum(axis=1).max() * times)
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


def _uniformized(
    generator: Any, jobs: Ints, first_phase: Floats, steps: Floats, most_lost: float
) -> Floats | None:
    """The laws after so many steps on average, or None as soon as the cut is seen to lose too much."""
    step = sparse.csr_array((sparse.eye_array(len(jobs)) + generator).T)
    law, laws = np.pad(first_phase, (0, len(jobs) - len(first_phase))), np.zeros((steps.size, jobs[-1] + 1))
    now, loss = 0.0, _LOSS / steps.size
    for row in np.argsort(steps).tolist():
        if (mean := steps[row] - now) > 0:
            for done in range(1, poisson.window(mean, loss)[0] + 1):
                law = step @ law
                # The loss to come is at least at the rate so far, since the queue only grows from empty.
                if (
                    done % _STEPS_A_LOOK == 0
                    and 1 - law.sum() > _LOSS + most_lost * (now + done) / steps.max()
                ):
                    return None
            first, *weights = poisson.weights(mean, loss)
            term, law = law, first * law
            for weight in weights:
                term = step @ term
                law += weight * term
        laws[row], now = np.bincount(jobs, law), steps[row]
    return laws if 1 - law.sum() <= most_lost else None


def _too_long() -> OutOfReachError:
    return OutOfReachError("These times are too late to solve for. Ask for earlier ones, or use `estimate`.")
