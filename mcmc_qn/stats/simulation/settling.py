"""Where a simulation's warm-up ends, and whether the run has settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.stats.convergence import rank_r_hat
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.ratios import ROUNDING, Ratio, quotient, residuals

#: Neighbouring batches that correlate less than this are a few times longer than the system's memory.
_MOST_CORRELATION = 0.2
#: A counted stage fails only on gross evidence. A sharp test would pick the runs with no long excursion.
_GROSS_CORRELATION, MOST_R_HAT = 0.5, 1.1
#: A batch belongs to the warm-up if it lies this many standard errors from the later ones.
_MOST_DRIFT = 3.0
#: Elements seen in a smaller share of the batches are too rare to tell anything.
_LEAST_PRESENCE = 0.5


@dataclass(frozen=True)
class Settling:
    #: How many batches to drop from each replication.
    warm_up: int
    #: Of the element that forgets most slowly.
    r_hat: float | None
    #: The test that failed, in words, or None if the run has settled.
    failure: str | None


def judge(watched: Sequence[Ratio], batches: Batches, *, is_fresh: bool) -> Settling:
    """Judge a stage by every element of the watched measures. A fresh one follows a stage that had
    settled."""
    tops, bottoms = zip(*(_flat_parts(ratio, batches) for ratio in watched), strict=True)
    top, bottom = np.concatenate(tops, axis=2), np.concatenate(bottoms, axis=2)
    replications, length, _ = top.shape
    present = np.count_nonzero(top, (0, 1)) >= _LEAST_PRESENCE * replications * length
    if not present.all():
        top, bottom = top[..., present], bottom[..., present]
    if top.size == 0:
        return Settling(1 - is_fresh, None, "most batches saw no event of the kinds that are watched")
    # The largest of many noisy statistics is high by chance, by about this many standard errors.
    allowance = math.sqrt(2 * math.log(top.shape[2]))

    for warm_up in [0] if is_fresh else range(1, length // 2 + 1):
        errors = residuals(top[:, warm_up:], bottom[:, warm_up:])
        errors[..., np.abs(errors).max((0, 1)) * replications * length < ROUNDING] = 0
        gap = np.abs(errors[:, 0].mean(0) - errors[:, 1:].mean((0, 1)))
        if steady := (gap <= (_MOST_DRIFT + allowance) * errors[:, 1:].std((0, 1)) / replications**0.5).all():
            break

    pairs = errors[:, 1:] * errors[:, :-1]
    correlation = quotient(pairs.mean((0, 1)), np.square(errors).mean((0, 1)))
    most = (_GROSS_CORRELATION if is_fresh else _MOST_CORRELATION) + allowance / math.sqrt(pairs[..., 0].size)
    r_hat, failure = rank_r_hat(errors[..., correlation.argmax()]), None
    if r_hat is not None and r_hat > MOST_R_HAT:
        failure = f"the replications disagree (R-hat is {r_hat:.2f}, above {MOST_R_HAT})"
    elif correlation.max() > most:
        failure = f"neighbouring batches correlate by {correlation.max():.2f}, above {most:.2f}"
    elif not (steady or is_fresh):
        failure = "it still drifts after half of its length"
    return Settling(warm_up, r_hat, failure)


def _flat_parts(ratio: Ratio, batches: Batches) -> list[Floats]:
    return [part.reshape(*part.shape[:2], -1) for part in np.broadcast_arrays(*ratio.parts(batches))]
