"""`estimate`, `solve` and `check`."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from exact.support import OutOfReachError
from mcmc_qn import methods
from mcmc_qn.commands.comparison import FALSE_ALARM, Check, compare
from mcmc_qn.core import options
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Result
from mcmc_qn.runtime.attendance import interruptible
from mcmc_qn.runtime.blas import one_blas_thread
from mcmc_qn.runtime.parallel import Run, seed_from
from mcmc_qn.stats.target import Target


@interruptible
@options.documented
def estimate(
    model: Model,
    *,
    method: options.Method = None,
    rel_error: options.RelError = 0.01,
    confidence: options.Confidence = 0.95,
    measure: options.MeasureName = None,
    max_time: options.MaxTime = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
    level: options.Level = None,
    scan: options.Scan = None,
    bound: options.Bound = None,
    times: options.Times = None,
    quantiles: options.Quantiles = None,
    found: options.Found = None,
    max_waits: options.MaxWaits = None,
    lengths: options.Lengths = None,
    phases: options.Phases = None,
    at: options.At = None,
) -> Result:
    """Monte Carlo measures with intervals. The run stops by itself when `measure` meets `rel_error`.

    By default that measure is `log_g`; where there is none, `mean_jobs` for an open model and `throughput`
    for a closed one. `rng` may also be a NumPy Generator.
    """
    given = options.for_the_method(locals())
    target = Target(rel_error, confidence, measure)
    return estimated(model, method, given, Run(seed_from(rng), workers, max_time), target)


def estimated(model: Model, method: str | None, given: Mapping[str, Any], run: Run, target: Target) -> Result:
    name, run_method = methods.bind("estimate", model, method, **given)
    with one_blas_thread():
        result: Result = run_method(run, target)
    return _of(model, result, method=name, seed=run.seed, confidence=target.confidence, seconds=run.seconds)


def _of(model: Model, result: Result, **header: Any) -> Result:
    unit = {"time_unit": model.time_unit} if model.time_unit else {}
    return replace(result, model=model.kind, details={**result.details, **unit}, **header)


@options.documented
def solve(
    model: Model,
    *,
    method: options.SolveMethod = None,
    level: options.Level = None,
    times: options.Times = None,
    quantiles: options.Quantiles = None,
    found: options.Found = None,
    max_waits: options.MaxWaits = None,
    tolerance: options.Tolerance = None,
    lengths: options.Lengths = None,
    phases: options.Phases = None,
    at: options.At = None,
) -> Result:
    """The ground truth, or with `method="approx"` the approximation from the model's paper."""
    name, run_method = methods.bind("solve", model, method, **options.for_the_method(locals()))
    started = time.perf_counter()
    try:
        result: Result = run_method()
    except OutOfReachError as error:
        raise RefusedError(str(error)) from None
    return _of(model, result, method=name, seconds=time.perf_counter() - started)


@interruptible
@options.documented
def check(
    model: Model,
    *,
    method: options.Method = None,
    rel_error: options.RelError = 0.01,
    confidence: options.Confidence = 0.95,
    measure: options.MeasureName = None,
    max_time: options.MaxTime = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
    level: options.Level = None,
    scan: options.Scan = None,
    bound: options.Bound = None,
    times: options.Times = None,
    quantiles: options.Quantiles = None,
    found: options.Found = None,
    max_waits: options.MaxWaits = None,
    lengths: options.Lengths = None,
    phases: options.Phases = None,
    at: options.At = None,
) -> Check:
    """Estimate and solve the same model, and compare every measure that both give.

    Each interval's confidence is raised, if need be, so that all of them together miss with chance at most
    0.001.
    """
    arguments = dict(locals())
    target, given = Target(rel_error, confidence, measure), options.for_the_method(arguments)
    methods.bind("estimate", model, method, **given)  # fail before the solver's work
    exact, approximation = _solve_with(model, "exact", given), None
    if "approx" in methods.methods_for("solve", model):
        with contextlib.suppress(
            InputError
        ):  # the approximation is only for display, and serves fewer models
            approximation = _solve_with(model, "approx", given)
    comparisons = sum(np.size(truth.value) for truth in exact.values())
    arguments["confidence"] = max(target.confidence, 1 - FALSE_ALARM / comparisons)
    return compare(estimate(**arguments), exact, approximation)


def _solve_with(model: Model, method: str, given: Mapping[str, Any]) -> Result:
    accepted = methods.options_of(methods.find("solve", model, method)[1])
    return solve(model, method=method, **{name: value for name, value in given.items() if name in accepted})
