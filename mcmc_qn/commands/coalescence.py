"""`coalescence`: how long a monotone chain's extreme paths take to meet."""

import math

from mcmc_qn import methods
from mcmc_qn.core import checks, options
from mcmc_qn.core.arrays import Ints
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Kind, Measure, Result, unknown
from mcmc_qn.core.tails import quantile_levels
from mcmc_qn.runtime.attendance import interruptible
from mcmc_qn.runtime.parallel import Run, seed_from
from mcmc_qn.stats import couplings
from mcmc_qn.stats.order_statistics import quantile_intervals
from mcmc_qn.stats.target import Target


@interruptible
@options.documented
def coalescence(
    model: Model,
    *,
    runs: options.Runs = 200,
    chain: options.MonotoneChain = "site",
    scan: options.ChainScan = "random",
    level: options.Level = None,
    quantiles: options.Quantiles = None,
    confidence: options.Confidence = 0.95,
    max_time: options.MaxTime = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
) -> Result:
    """The first time, in single updates or uniformized events, at which the two extreme paths agree.

    Gives its mean `coalescence_time`, its `coalescence_quantiles`, and each run's time in `details["times"]`.
    """
    coupled = methods.chain_of("coalescence", model, chain, ("site", "adjacent"), level)
    in_order = checks.choice(scan, "scan", ("sweep", "random"), error=InputError) == "sweep"
    runs = checks.count(runs, "runs", least=1, most=couplings.MOST_RUNS, error=InputError)
    probabilities, target = quantile_levels(quantiles), Target(confidence=confidence)
    run = Run(seed_from(rng), workers, max_time)
    times = couplings.meeting_times(coupled.coupling(run, in_order), run, runs)
    # Order statistics need a number of runs fixed beforehand.
    kind: Kind = "guaranteed" if times.size == runs else "asymptotic"
    return Result(
        {
            "coalescence_time": _mean(times, target.risk),
            "coalescence_quantiles": quantile_intervals(times, probabilities, target.risk, kind),
        },
        model=model.kind,
        method="coupling",
        seed=run.seed,
        confidence=target.confidence,
        converged=times.size == runs,
        draws=times.size,
        seconds=run.seconds,
        details={**coupled.details(in_order), "times": times.tolist()},
    )


def _mean(times: Ints, risk: float) -> Measure:
    from scipy.special import stdtrit

    if not times.size:  # the time ran out before the first paths had met
        return unknown("asymptotic")
    half_width = math.inf
    if times.size > 1:
        half_width = -stdtrit(times.size - 1, risk / 2) * times.std(ddof=1) / math.sqrt(times.size)
    return Measure(times.mean(), max(times.mean() - half_width, 0.0), times.mean() + half_width, "asymptotic")
