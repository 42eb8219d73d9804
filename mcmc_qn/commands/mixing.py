"""`mixing`: how long a chain takes to forget its start."""

import math
from dataclasses import replace

import numpy as np

from exact import mixing as exact_mixing
from exact.support import OutOfReachError
from mcmc_qn import methods
from mcmc_qn.core import checks, options
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Measure, Result, exact
from mcmc_qn.runtime.attendance import interruptible
from mcmc_qn.runtime.parallel import Run, seed_from
from mcmc_qn.stats import couplings
from mcmc_qn.stats.couplings import Chain, PaperBound
from mcmc_qn.stats.order_statistics import rank_above
from mcmc_qn.stats.target import Target

# A pointwise bound needs its times fixed before the data are seen.
_CURVE_TIMES = np.unique((2 ** np.arange(-1, 50, 1 / 16)).astype(np.int64))
# With the fewest runs allowed, the bound would be the very largest time. A few times as many tighten it.
_FEWEST_BY_DEFAULT, _SPARE = 200, 4


@interruptible
@options.documented
def mixing(
    model: Model,
    *,
    level: options.Level = None,
    epsilon: options.Epsilon = 0.25,
    chain: options.AnyChain = "pair",
    method: options.MixingMethod = None,
    runs: options.MixingRuns = None,
    confidence: options.Confidence = 0.95,
    max_time: options.MaxTime = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
) -> Result:
    """`mixing_time`: the fewest single updates that bring every start within `epsilon` in total variation.

    Also gives the curve `distance`, and for M_M^h the paper's `mixing_bound`. The method "exact" adds
    `spectral_gap` for a client-server chain, each of which uses the random scan. A finite-buffer model's
    updates are its uniformized events.
    """
    measured = methods.chain_of("mixing", model, chain, ("pair", "adjacent", "site"), level)
    mixing_solver = methods.module_of(model.kind, "mixing_solver")
    epsilon = checks.number(epsilon, "epsilon", least=1e-10, below=1, error=InputError)
    target, run = Target(confidence=confidence), Run(seed_from(rng), workers, max_time)
    if runs is not None:
        runs = checks.count(runs, "runs", least=1, most=couplings.MOST_RUNS, error=InputError)
    if method is None:
        method = "exact" if mixing_solver.is_small(measured) else "coupling"
    name = checks.choice(method, "method", ("exact", "coupling"), error=InputError)
    bound = measured.paper_bound(epsilon)
    if name == "exact":
        result = _exactly(mixing_solver.listed(measured), epsilon)
    else:
        result = _by_coupling(measured, epsilon, bound, runs, run, target)
    measures = {"mixing_time": result["mixing_time"]}
    details = {**measured.details(), "epsilon": epsilon}
    if bound is not None:
        measures["mixing_bound"] = exact(bound.updates)
        details |= bound.details
    return replace(
        result,
        measures=measures | dict(result),
        model=model.kind,
        method=name,
        seconds=run.seconds,
        details=details,
    )


def _exactly(chain: exact_mixing.Chain, epsilon: float) -> Result:
    try:
        time, times, distances = exact_mixing.distance_curve(chain, epsilon)
    except OutOfReachError as error:
        raise RefusedError(str(error)) from None
    # Otherwise the eigenvalues say little, and cannot be found accurately.
    gap = {"spectral_gap": exact(exact_mixing.spectral_gap(chain))} if chain.is_reversible else {}
    curve = exact(distances, {"updates": times.tolist()})
    return Result({"mixing_time": exact(time), **gap, "states": exact(len(chain.law)), "distance": curve})


def _by_coupling(
    chain: Chain, epsilon: float, bound: PaperBound | None, runs: int | None, run: Run, target: Target
) -> Result:
    """The distance at time t is at most the chance that the coupled paths have not met by then."""
    from scipy.special import betaincinv

    slack = 0.0 if bound is None else bound.partner_distance
    fewest = math.ceil(math.log(target.risk) / math.log1p(slack - epsilon))
    runs = runs or min(max(_FEWEST_BY_DEFAULT, _SPARE * fewest), couplings.MOST_RUNS)
    if runs < fewest:
        raise RefusedError(
            f"A bound at epsilon {epsilon:g} and confidence {target.confidence:g} needs at least "
            f"{fewest:,} runs, not {runs:,}. The most allowed is {couplings.MOST_RUNS:,}."
        )
    times = np.sort(couplings.meeting_times(chain.coupling(run, False), run, runs))
    # Counting a run that was cut short as one that never meets keeps the bound valid.
    met = np.r_[times, np.full(runs + 1 - times.size, math.inf)]
    upper = met[rank_above(runs, 1 - epsilon + slack, target.risk) - 1]
    last = int(times[-1]) if times.size else 0
    points = _CURVE_TIMES[min(last, 1.5 * upper) >= _CURVE_TIMES]
    apart = runs - np.searchsorted(met, points, side="right")
    ceiling = np.where(
        apart < runs, betaincinv(apart + 1, np.maximum(runs - apart, 1), target.confidence), 1.0
    )
    curve = Measure(
        apart / runs,
        0 * ceiling,
        np.clip(ceiling + slack, apart / runs, 1),
        "guaranteed",
        {"updates": points.tolist()},
    )
    measures = {"mixing_time": Measure(upper, 0, upper, "guaranteed"), "distance": curve}
    note = "mixing_time is an upper bound, and holds from any start."
    if bound is not None:
        upper = min(upper, math.ceil(bound.updates))
        measures = {
            "mixing_time": Measure(upper, 0, math.ceil(bound.updates), "guaranteed"),
            "mixing_time_from_starts": Measure(upper, 0, upper, "guaranteed"),
            "distance": curve,
        }
        note = (
            "M_M^h has no extreme states, so the simulated bound and curve hold from the "
            f"{bound.starts} starts tried. From any start, only the paper's bound holds; "
            "it is the high end of mixing_time."
        )
    return Result(
        measures,
        seed=run.seed,
        confidence=target.confidence,
        converged=times.size == runs,
        draws=times.size,
        notes=[note],
    )
