"""Bounds on a quantile from a fixed number of independent draws, of any law
(docs/proofs/client-server.md)."""

import math

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.result import Kind, Measure


def rank_above(runs: int, probability: float, risk: float) -> int:
    """The least k for which the k-th smallest of `runs` draws is below that quantile with chance <= `risk`.

    It is `runs + 1` where even the largest will not do.
    """
    from scipy.special import bdtrc

    return 1 + int(np.count_nonzero(bdtrc(np.arange(runs), runs, probability) > risk))


def quantile_intervals(times: Ints, probabilities: Floats, risk: float, kind: Kind) -> Measure:
    ordered = np.r_[0.0, np.sort(times), math.inf]
    high = [rank_above(times.size, p, risk / 2) for p in probabilities]
    low = [times.size + 1 - rank_above(times.size, 1 - p, risk / 2) for p in probabilities]
    values = (
        np.quantile(times, probabilities, method="inverted_cdf") if times.size else probabilities + math.nan
    )
    return Measure(values, ordered[low], ordered[high], kind, {"probability": probabilities.tolist()})
