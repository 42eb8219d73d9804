"""`coalescence`: how long a monotone chain's extreme paths take to meet."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mcmc_qn.arrays import Floats, Ints
from mcmc_qn.diagnostics import couplings
from mcmc_qn.errors import InputError, RefusedError
from mcmc_qn.estimators.target import Target
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model
from mcmc_qn.parallel import Run, Seed, seed_from
from mcmc_qn.points import quantile_levels
from mcmc_qn.result import Kind, Measure, Result
from mcmc_qn.samplers.site import SCANS


def coalescence(
    model: Model,
    *,
    runs: int = 200,
    chain: Literal["site", "adjacent"] = "site",
    scan: Literal["random", "sweep"] = "random",
    level: int | None = None,
    quantiles: Sequence[float] | None = None,
    confidence: float = 0.95,
    max_time: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
) -> Result:
    """The first time, in single updates, at which the two extreme paths agree.

    Gives its mean `coalescence_time`, its `coalescence_quantiles`, and each run's time in `details["times"]`.

    Args:
        chain: "site" for M_S, or "adjacent" for the monotone pair chain at `level`.
        scan: "random" as in the paper, or "sweep" to update in order of rising alpha.
    """
    coupled = couplings.chain_of(model, "coalescence", chain, ("site", "adjacent"), level)
    scan_name = checks.choice(scan, "scan", SCANS, error=InputError)
    runs = checks.count(runs, "runs", least=1, most=couplings.MOST_RUNS, error=InputError)
    probabilities, target = quantile_levels(quantiles), Target(confidence=confidence)
    run = Run(seed_from(rng), workers, max_time)
    times = couplings.meeting_times(coupled, run, runs, in_order=scan_name == "sweep")
    if not times.size:
        raise RefusedError("The time ran out before the first paths had met. Allow more time.")
    # Order statistics need a number of runs fixed beforehand.
    kind: Kind = "guaranteed" if times.size == runs else "asymptotic"
    return Result(
        {
            "coalescence_time": _mean(times, target.risk),
            "coalescence_quantiles": _quantiles(times, probabilities, target.risk, kind),
        },
        model=model.kind,
        method="coupling",
        seed=run.seed,
        confidence=target.confidence,
        converged=times.size == runs,
        draws=times.size,
        seconds=run.seconds,
        details={**coupled.details(), "scan": scan_name, "times": times.tolist()},
    )


def _mean(times: Ints, risk: float) -> Measure:
    from scipy.special import stdtrit

    half_width = math.inf
    if times.size > 1:
        half_width = -stdtrit(times.size - 1, risk / 2) * times.std(ddof=1) / math.sqrt(times.size)
    return Measure(times.mean(), max(times.mean() - half_width, 0.0), times.mean() + half_width, "asymptotic")


def _quantiles(times: Ints, probabilities: Floats, risk: float, kind: Kind) -> Measure:
    ordered = np.r_[0.0, np.sort(times), math.inf]
    high = [couplings.rank_above(times.size, p, risk / 2) for p in probabilities]
    low = [times.size + 1 - couplings.rank_above(times.size, 1 - p, risk / 2) for p in probabilities]
    values = np.quantile(times, probabilities, method="inverted_cdf")
    return Measure(values, ordered[low], ordered[high], kind, {"probability": probabilities.tolist()})
