"""The options that list points: where tails, quantiles and transients are wanted."""

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import InputError, ModelError, RefusedError

MOST_LISTED = 10_000


def tail_times(times: ArrayLike | None, mean_service: float) -> Floats:
    """The points of a tail, in the user's order. By default 1, 5, 20 and 100 mean service times."""
    if times is None:
        return np.array([mean_service * multiple for multiple in (1, 5, 20, 100)])
    return _points(times, "times", least=0)


def quantile_levels(quantiles: ArrayLike | None) -> Floats:
    """The probabilities of quantiles, in the user's order."""
    if quantiles is None:
        return np.array([0.5, 0.9, 0.95, 0.99])
    return _points(quantiles, "quantiles", above=0, below=1)


def time_points(at: ArrayLike | None) -> Floats:
    """The times after an empty start, without repeats. By default there are none."""
    return np.zeros(0) if at is None else np.array(list(dict.fromkeys(_points(at, "at", least=0).tolist())))


def _points(values: ArrayLike, what: str, **bounds: float) -> Floats:
    try:
        points = checks.vector(
            values if np.iterable(values) else [values], what, each="", length=None, **bounds
        )
    except ModelError as error:  # the fault is in an option, not in the model
        raise InputError(str(error)) from None
    if points.size > MOST_LISTED:
        raise RefusedError(f"{what} has {points.size:,} entries; the limit is {MOST_LISTED:,}.")
    return points


def found_counts(found: ArrayLike | None) -> Ints:
    """The numbers of jobs found on arrival for which a tail is wanted, without repeats."""
    if found is None:
        return np.array([0, 1, 2, 5, 10])
    return counts(found, "found", 10**6)


def queue_lengths(lengths: ArrayLike | None) -> Ints:
    """The lengths for `queue_tail`, without repeats. By default there are none."""
    return np.zeros(0, np.int64) if lengths is None else counts(lengths, "lengths", 2**53)


def counts(values: ArrayLike, what: str, most: int) -> Ints:
    listed = _points(values, what).tolist()
    whole = [checks.count(jobs, f"An entry of {what}", most=most, error=InputError) for jobs in listed]
    return np.array(list(dict.fromkeys(whole)))
