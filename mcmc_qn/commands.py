"""`estimate` and `solve`."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from exact.support import OutOfReachError
from mcmc_qn import methods
from mcmc_qn.errors import RefusedError
from mcmc_qn.estimators.target import Target
from mcmc_qn.models.base import Model
from mcmc_qn.parallel import Run, Seed, one_blas_thread, seed_from
from mcmc_qn.result import Result


def estimate(
    model: Model,
    *,
    method: str | None = None,
    rel_error: float = 0.01,
    confidence: float = 0.95,
    measure: str | None = None,
    max_time: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    level: int | None = None,
    scan: Literal["sweep", "random"] | None = None,
    bound: Literal["guaranteed", "asymptotic"] | None = None,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    found: Sequence[int] | None = None,
    max_waits: int | None = None,
) -> Result:
    """Monte Carlo measures with intervals. The run stops by itself when `measure` meets `rel_error`.

    Args:
        method: "cftp", "pair", "rejection" or "simulation". Each model has a default.
        rel_error: The half-width wanted: absolute for `log_g`, relative for any other measure.
        confidence: The chance that each interval, by itself, holds the truth.
        measure: What `rel_error` applies to. By default `log_g`; in a simulation, `mean_jobs` for an open
            model and `throughput` for a closed one.
        max_time: Seconds after which to stop with a wider interval and `converged=False`.
        rng: A seed, or a NumPy Generator to take one from. It fixes the result for any `workers`.
        workers: How many blocks run at once. By default, one for each core.
        level: With "pair": estimate `log_g_level`, the log of G^h at this h.
        scan: With "cftp": "sweep" (default), or the paper's "random" scan.
        bound: With "rejection": "guaranteed" (default) or "asymptotic".
        times: The points of `sojourn_tail`.
        quantiles: The probabilities of the sojourn or response-time quantiles.
        found: For MAP/M/1-PS: the numbers of jobs found on arrival, for `sojourn_tail_given_found`.
        max_waits: For RWQ: the largest number of waits for the lock that is listed. By default 5.
    """
    target = Target(rel_error, confidence, measure)
    name, run_method = methods.bind(
        "estimate",
        model,
        method,
        level=level,
        scan=scan,
        bound=bound,
        times=times,
        quantiles=quantiles,
        found=found,
        max_waits=max_waits,
    )
    run = Run(seed_from(rng), workers, max_time)
    with one_blas_thread():
        result: Result = run_method(run, target)
    return replace(
        result,
        model=model.kind,
        method=name,
        seed=run.seed,
        confidence=target.confidence,
        seconds=run.seconds,
    )


def solve(
    model: Model,
    *,
    method: str | None = None,
    level: int | None = None,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    found: Sequence[int] | None = None,
    max_waits: int | None = None,
    tolerance: float | None = None,
) -> Result:
    """The ground truth, or with `method="approx"` the approximation from the model's paper.

    Args:
        level: For a client-server model: also give `log_g_level`, the log of G^h at this h.
        times: The points of `sojourn_tail`.
        quantiles: The probabilities of the sojourn quantiles.
        found: For MAP/M/1-PS: the numbers of jobs found on arrival, for `sojourn_tail_given_found`.
        max_waits: For RWQ: the largest number of waits for the lock that is listed. By default 5.
        tolerance: The widest that the enclosure of a truncated series may be.
    """
    name, run_method = methods.bind(
        "solve",
        model,
        method,
        level=level,
        times=times,
        quantiles=quantiles,
        found=found,
        max_waits=max_waits,
        tolerance=tolerance,
    )
    started = time.perf_counter()
    try:
        result: Result = run_method()
    except OutOfReachError as error:
        raise RefusedError(str(error)) from None
    return replace(result, model=model.kind, method=name, seconds=time.perf_counter() - started)
