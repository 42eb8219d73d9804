"""`mixing`: how long a chain takes to forget its start."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from mcmc_qn.diagnostics import couplings
from mcmc_qn.diagnostics.couplings import Chain
from mcmc_qn.errors import InputError, RefusedError
from mcmc_qn.estimators.target import Target
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model
from mcmc_qn.parallel import Run, Seed, seed_from
from mcmc_qn.result import Measure, Result, exact
from mcmc_qn.samplers.pair import mixing_bound
from mcmc_qn.solvers import mixing as solver

# A pointwise bound needs its times fixed before the data are seen.
_CURVE_TIMES = np.unique((2 ** np.arange(-1, 50, 1 / 16)).astype(np.int64))


def mixing(
    model: Model,
    *,
    level: int | None = None,
    epsilon: float = 0.25,
    chain: Literal["pair", "adjacent", "site"] = "pair",
    method: Literal["exact", "coupling"] | None = None,
    runs: int | None = None,
    confidence: float = 0.95,
    max_time: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
) -> Result:
    """`mixing_time`: the fewest single updates that bring every start within `epsilon` in total variation.

    Also gives the curve `distance`, and for M_M^h the paper's `mixing_bound`.

    Args:
        chain: "pair" (M_M^h) or "adjacent", both at `level`; or "site" (M_S). All use the random scan.
        method: "exact", which adds `spectral_gap`, or "coupling" for an upper bound by simulation.
            By default "exact" on up to 2,500 states.
        runs: The couplings to simulate. By default enough for `epsilon` and `confidence`, and 200 or more.
    """
    measured = couplings.chain_of(model, "mixing", chain, ("pair", "adjacent", "site"), level)
    epsilon = checks.number(epsilon, "epsilon", least=1e-10, below=1, error=InputError)
    target, run = Target(confidence=confidence), Run(seed_from(rng), workers, max_time)
    if runs is not None:
        runs = checks.count(runs, "runs", least=1, most=couplings.MOST_RUNS, error=InputError)
    if method is None:
        method = "exact" if solver.is_small(measured) else "coupling"
    name = checks.choice(method, "method", ("exact", "coupling"), error=InputError)
    bound = mixing_bound(measured.population.users.size, measured.population.total, epsilon)
    if name == "exact":
        result = Result(solver.solve(measured, epsilon))
    else:
        result = _by_coupling(measured, epsilon, bound, runs, run, target)
    measures = {"mixing_time": result["mixing_time"]}
    details = {**measured.details(), "epsilon": epsilon}
    if measured.name == "pair":
        measures["mixing_bound"] = exact(bound)
        details["pairs"] = math.comb(measured.population.users.size, 2)
    return replace(
        result,
        measures=measures | dict(result),
        model=model.kind,
        method=name,
        seconds=run.seconds,
        details=details,
    )


def _by_coupling(
    chain: Chain, epsilon: float, bound: float, runs: int | None, run: Run, target: Target
) -> Result:
    """The distance at time t is at most the chance that the coupled paths have not met by then."""
    from scipy.special import betaincinv

    slack = couplings.PARTNER_DISTANCE if chain.name == "pair" else 0.0
    fewest = math.ceil(math.log(target.risk) / math.log1p(slack - epsilon))
    runs = runs or min(max(200, 4 * fewest), couplings.MOST_RUNS)
    if runs < fewest:
        raise RefusedError(
            f"A bound at epsilon {epsilon:g} and confidence {target.confidence:g} needs at least "
            f"{fewest:,} runs, not {runs:,}. The most allowed is {couplings.MOST_RUNS:,}."
        )
    times = np.sort(couplings.meeting_times(chain, run, runs))
    # Counting a run that was cut short as one that never meets keeps the bound valid.
    met = np.r_[times, np.full(runs + 1 - times.size, math.inf)]
    upper = met[couplings.rank_above(runs, 1 - epsilon + slack, target.risk) - 1]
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
    if chain.name == "pair":
        upper = min(upper, math.ceil(bound))
        measures = {
            "mixing_time": Measure(upper, 0, math.ceil(bound), "guaranteed"),
            "mixing_time_from_starts": Measure(upper, 0, upper, "guaranteed"),
            "distance": curve,
        }
        note = (
            "M_M^h has no extreme states, so the simulated bound and curve hold from the "
            f"{couplings.PAIR_STARTS} starts tried. From any start, only the paper's bound holds; "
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
