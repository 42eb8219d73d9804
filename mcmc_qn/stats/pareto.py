"""ArviZ's Pareto k: how heavy the tail of a set of importance weights is (Vehtari et al., 2024)."""

import importlib
import importlib.util
import math
import warnings

import numpy as np

from mcmc_qn.core.arrays import Floats
from mcmc_qn.stats.convergence import import_arviz

#: Above this, a mean of the weights settles too slowly for its normal interval to be trusted.
MOST_PARETO_K = 0.7


def pareto_k(weights: Floats) -> float | None:
    """None where the weights are too few or too nearly equal to have a tail."""
    logs = np.log(weights[weights > 0])
    if len(logs) < 100 or np.ptp(logs) < 1e-9:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if importlib.util.find_spec("arviz_stats") is None:
            _, k = import_arviz().psislw(logs)
        else:  # ArviZ 1.x takes log likelihoods, whose negatives are the log weights
            try:
                _, k = importlib.import_module("arviz_stats.base").array_stats.psislw(-logs)
            except ValueError:  # the largest weights are all equal
                return None
    return float(k) if math.isfinite(k) else None
