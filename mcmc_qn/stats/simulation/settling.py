"""Where a simulation's warm-up ends, and whether the run has settled."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime import parallel
from mcmc_qn.stats import convergence
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.ratios import ROUNDING, Ratio, quotient, residuals

#: Neighbouring batches that correlate less than this are a few times longer than the system's memory.
_MOST_CORRELATION = 0.2
#: A batch belongs to the warm-up if it lies this many standard errors from the later ones.
_MOST_DRIFT = 3.0
#: Elements seen in a smaller share of the batches are too rare to tell anything.
_LEAST_PRESENCE = 0.5


@dataclass(frozen=True)
class Settling:
    #: How many batches to drop from each replication.
    warm_up: int
    settled: bool
    #: The later batches of the element that forgets most slowly, by replication and batch.
    slowest: Floats

    @functools.cached_property
    def r_hat(self) -> float | None:
        """None after Ctrl-C, when there is no time to import ArviZ."""
        return None if parallel.interrupted.is_set() else convergence.r_hat(self.slowest)


def judge(watched: Sequence[Ratio], batches: Batches) -> Settling:
    """Judge a whole run, from its first batch on, by every element of the watched measures."""
    tops, bottoms = zip(*(_flat_parts(ratio, batches) for ratio in watched), strict=True)
    top, bottom = np.concatenate(tops, axis=2), np.concatenate(bottoms, axis=2)
    replications, length, _ = top.shape
    present = np.count_nonzero(top, (0, 1)) >= _LEAST_PRESENCE * replications * length
    if not present.all():
        top, bottom = top[..., present], bottom[..., present]
    if top.size == 0:
        return Settling(1, False, np.zeros((replications, length - 1)))
    # The largest of many noisy statistics is high by chance, by about this many standard errors.
    allowance = math.sqrt(2 * math.log(top.shape[2]))

    for warm_up in range(1, length // 2 + 1):
        errors = residuals(top[:, warm_up:], bottom[:, warm_up:])
        errors[..., np.abs(errors).max((0, 1)) * replications * length < ROUNDING] = 0
        gap = np.abs(errors[:, 0].mean(0) - errors[:, 1:].mean((0, 1)))
        if steady := (gap <= (_MOST_DRIFT + allowance) * errors[:, 1:].std((0, 1)) / replications**0.5).all():
            break

    pairs = errors[:, 1:] * errors[:, :-1]
    correlation = quotient(pairs.mean((0, 1)), np.square(errors).mean((0, 1)))
    forgetful = correlation.max() <= _MOST_CORRELATION + allowance / math.sqrt(pairs[..., 0].size)
    return Settling(warm_up, bool(steady and forgetful), errors[..., correlation.argmax()])


def _flat_parts(ratio: Ratio, batches: Batches) -> list[Floats]:
    return [part.reshape(*part.shape[:2], -1) for part in np.broadcast_arrays(*ratio.parts(batches))]
