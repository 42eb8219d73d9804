"""ArviZ's statistics over a (chain, draw) array. Each is None where it is not defined.

This is the one place that calls them. ArviZ takes seconds to import, so it loads on first use.
"""

import contextlib
import functools
import importlib
import importlib.util
import logging
import math
import os
import tempfile
import types
import warnings
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core.arrays import Floats

_FEWEST_DRAWS = 4


def r_hat(draws: ArrayLike) -> float | None:
    """Rank-normalised split R-hat. It needs two chains."""
    return _statistic("rhat", draws, fewest_chains=2, method="rank")


def rank_r_hat(draws: Floats) -> float | None:
    """The same as `r_hat` (Vehtari et al., 2021), for simulations, which take less time than ArviZ's
    import."""
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    if half < 2 or not np.isfinite(halves).all() or np.ptp(halves) == 0:
        return None
    found = []
    for values in (halves, np.abs(halves - np.median(halves))):
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        scores = np.array(list(map(NormalDist().inv_cdf, (ranks - 3 / 8) / (values.size + 1 / 4))))[
            places.reshape(values.shape)
        ]
        if between := scores.mean(axis=1).var(ddof=1):
            found.append(
                math.sqrt(between / max(scores.var(axis=1, ddof=1).mean(), 1e-12) + (half - 1) / half)
            )
    return max(found, default=None)


def bulk_ess(draws: ArrayLike) -> float | None:
    """The effective sample size in the bulk of the distribution."""
    return _statistic("ess", draws, method="bulk")


def tail_ess(draws: ArrayLike) -> float | None:
    """The effective sample size at the 5% and 95% quantiles, whichever is less."""
    return _statistic("ess", draws, method="tail", prob=(0.05, 0.95))


def mcse(draws: ArrayLike) -> float | None:
    """The Monte Carlo standard error of the mean."""
    error = _statistic("mcse", draws, method="mean")
    return None if error is None else error * float(np.ptp(np.asarray(draws, dtype=float)))


def _statistic(name: str, draws: ArrayLike, *, fewest_chains: int = 1, **options: Any) -> float | None:
    """The statistic of the draws rescaled to [0, 1]: ArviZ takes any tiny spread for a constant."""
    chains = np.atleast_2d(np.asarray(draws, dtype=float))
    if len(chains) < fewest_chains or chains.shape[1] < _FEWEST_DRAWS:
        return None
    if not np.isfinite(chains).all() or np.ptp(chains) == 0:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"), _uncompiled(_statistics()) as statistics:
        warnings.simplefilter("ignore")
        value = float(
            np.squeeze(getattr(statistics, name)((chains - chains.min()) / np.ptp(chains), **options))
        )
    return value if math.isfinite(value) else None


@functools.cache
def _statistics() -> Any:
    """An object with `rhat`, `ess` and `mcse`. ArviZ 1.x offers one without its plotting half."""
    if importlib.util.find_spec("arviz_stats") is not None:
        return importlib.import_module("arviz_stats.base").array_stats
    return import_arviz()


@contextlib.contextmanager
def _uncompiled(statistics: Any) -> Iterator[Any]:
    """ArviZ 0.23 would spend a second compiling a variance."""
    switch = getattr(statistics, "Numba", types.SimpleNamespace(numba_flag=False))
    before, switch.numba_flag = switch.numba_flag, False
    try:
        yield statistics
    finally:
        switch.numba_flag = before


def import_arviz() -> Any:
    """The whole of ArviZ, imported in silence, even where the home folder cannot be written."""
    with warnings.catch_warnings(), _logs_muted():
        warnings.simplefilter("ignore")
        try:
            return importlib.import_module("arviz")
        except OSError:  # 0.23 insists on writing a date stamp to the user's cache folder
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch.dict(os.environ, HOME=folder, XDG_CACHE_HOME=folder),
            ):
                return importlib.import_module("arviz")


@contextlib.contextmanager
def _logs_muted() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
