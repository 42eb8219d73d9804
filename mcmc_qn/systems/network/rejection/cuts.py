"""Where to cut a sum of the u_k so that next to nothing of its mean is lost (Lemma 9 of the proofs)."""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.systems.network.envelopes.vectors import Sparse

# Chernoff's parameter is tried at halving values, and then in finer steps about the best of those.
_COARSE_STEPS, _FINE_STEPS = 40, 16


@kernel
def cuts(
    rows: Sparse, onset: Floats, rate: Floats, shape: Floats, most_shape: Floats, excess: Floats
) -> Floats:
    """For each row y = sum_k a_k u_k, a level c with E (y - c)+ <= `excess`.

    Each u_k - onset grows no faster than a gamma law of the given rate and shape, nor than one of rate 1 and
    `most_shape`. The bound holds for any parameter, so the search needs no care.
    """
    starts, columns, values = rows
    levels = np.zeros(len(excess))
    for row in range(len(excess)):
        largest = 0.0
        for cell in range(starts[row], starts[row + 1]):
            largest = max(largest, values[cell])
        best, best_theta, around = np.inf, 0.0, 0.0
        step = 0
        while largest > 0 and step < _COARSE_STEPS + _FINE_STEPS:
            around = best_theta if step == _COARSE_STEPS else around
            fine = 2 * (step - _COARSE_STEPS + 0.5) / _FINE_STEPS - 1
            theta = 0.5 ** (step + 1) / largest if step < _COARSE_STEPS else around * 2.0**fine
            floor = -1 - math.log(theta * excess[row])
            growth = floor
            for cell in range(starts[row], starts[row + 1]):
                k, tilt = columns[cell], theta * values[cell]
                light = -shape[k] * math.log1p(-tilt / rate[k]) if tilt < rate[k] else np.inf
                if light > most_shape[k] * tilt:
                    light = min(light, -most_shape[k] * math.log1p(-tilt))
                growth += light + tilt * onset[k]
            if growth / theta < best:
                best, best_theta = growth / theta, theta
            # A smaller parameter cannot do better once its first term alone is too large.
            step = _COARSE_STEPS if step < _COARSE_STEPS and floor / theta > best else step + 1
        levels[row] = max(best, 0.0) if largest > 0 else 0.0
    return levels
