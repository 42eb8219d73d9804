"""The output analysis that all simulators share: warm-up, run length and intervals (docs/simulation.md).

A simulator is an object that pickles, such as a frozen dataclass, and fits `Simulator` (replications.py).
It knows nothing of warm-ups or intervals: it starts a replication, advances it, and returns totals.

Totals are numbers or arrays by name, summed over the events of that one call, never negative, and of the
same shapes in every call: time passed, time-integrals of queue lengths, completions, sums of response times,
counts in a histogram. Count a job in the call in which it ends. Keep the clock of each call near 0, so that
a long run loses no digits. A total named "time" lets the result report its warm-up in time as well.

Each measure is then declared from the totals, in the order in which the result lists them:

    histogram = Histogram.for_target(mean_service, target, "sojourn_quantiles")
    measures = {
        "mean_jobs": Ratio("job_time", "time"),
        "throughput": Ratio("completions", "time", {"class": names}, certain=users == 0),
        "sojourn_tail": Chance("late_jobs", "jobs", {"time": times}),
        "sojourn_variance": Variance("sojourn", "jobs", squares="sojourn_squares"),
        "sojourn_quantiles": Quantiles("sojourn_counts", histogram, levels),
    }
    return simulate(simulator, measures, run, target, default="mean_jobs")

`Ratio`, `Chance` and `Variance` are in ratios.py; `Histogram`, `bin_of` and `Quantiles` in quantiles.py.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import FEWEST_BATCHES, Batches
from mcmc_qn.stats.simulation.ratios import Ratio
from mcmc_qn.stats.simulation.replications import Replications, Simulator
from mcmc_qn.stats.simulation.settling import judge
from mcmc_qn.stats.target import Target, fraction_done

MOST_R_HAT = 1.1
# Without `max_time`, a run that cannot succeed must still end. Work is counted in blocks, of about 15 ms.
_BLOCKS_BEFORE_JUDGING = 1_000
_BLOCKS_WORTH_A_WARNING = 20_000
_MOST_BLOCKS_UNSETTLED = 20_000
_MOST_BLOCKS = 10**7
# The factors by which a run grows between looks: the least, the least while unsettled, and the most.
_LEAST_GROWTH, _UNSETTLED_GROWTH, _MOST_GROWTH = 1.03, 1.5, 2


class Estimand(Protocol):
    def measure(self, batches: Batches, risk: float) -> Measure: ...


def simulate(
    simulator: Simulator,
    measures: Mapping[str, Estimand],
    run: Run,
    target: Target,
    *,
    default: str,
    watch: Sequence[str] = (),
    memory: float = 0,
    replications: int = 16,
    time_unit: float = 1.0,
    notes: Sequence[str] = (),
    may_never_converge: bool = False,
) -> Result:
    """Run until the system has settled and the target is met. The result's `draws` counts all events.

    Args:
        default: The measure that the target applies to, unless the user names another.
        watch: The ratios that decide the warm-up and whether the run has settled; by default, `default`.
            Name those that forget most slowly, such as queue lengths.
        memory: The events that a batch must at least span, where the model has a slow or rare part that a
            short run might not show at all.
        replications: At least 4. Each keeps 32 copies of the totals, so take fewer where those are huge.
        time_unit: The unit of the total "time", in the model's unit.
        notes: The simulator's own caveats.
        may_never_converge: For a model with infinite moments: give up after seconds, not minutes.
    """
    name = target.measure_among(measures, default)
    watched = [ratio for key in watch or [default] if isinstance(ratio := measures[key], Ratio)]
    needed = FEWEST_BATCHES * replications * memory
    if run.max_time is None and needed > _MOST_BLOCKS_UNSETTLED * simulator.block_events:
        raise RefusedError(
            f"This system forgets its past so slowly that a simulation would need over {needed:.1e} events "
            "to settle. Give a --max-time to simulate it for that long."
        )
    runs = Replications(simulator, run, replications, memory)
    totals = runs.totals
    settled_at, warned, hopeless = None, False, False

    while True:
        settling = judge(watched, totals.after(0, 0))
        settled = settling.settled and totals.batch_events >= memory
        settled_at = settled_at or (totals.batch_events if settled else None)
        batches = totals.after(settling.warm_up, settled_at or max(totals.batch_events, math.ceil(memory)))
        shortfall = target.shortfall(name, measures[name].measure(batches, target.risk))
        converged = settled and shortfall <= 1 and (settling.r_hat or 1) <= MOST_R_HAT
        if converged or run.must_stop:
            break

        growth = max(
            min(shortfall, 1e100) ** 2, memory / totals.batch_events, 1 if settled else _UNSETTLED_GROWTH
        )
        run.report(fraction_done(math.sqrt(growth)))
        if run.max_time is None and runs.blocks >= _BLOCKS_BEFORE_JUDGING:
            stuck = settled_at is None and runs.blocks >= _MOST_BLOCKS_UNSETTLED
            if hopeless := stuck or may_never_converge or runs.blocks * growth > _MOST_BLOCKS:
                break
            if not warned and (warned := runs.blocks * growth > _BLOCKS_WORTH_A_WARNING):
                parallel.log.warning(
                    f"This run needs about {growth:,.0f} times as long as it has had. "
                    "A larger --rel-error or a --max-time would shorten it."
                )
        # The length is fixed before the data that will judge it are seen, and looks are few: a run that
        # looked after every block would stop at the first dip of its variance.
        runs.extend(math.ceil(totals.events * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)))

    found = {key: estimand.measure(batches, target.risk) for key, estimand in measures.items()}
    r_hat = settling.r_hat
    details = {
        "replications": replications,
        "warm_up_events": settling.warm_up * totals.batch_events,
        "r_hat": r_hat,
        "settled": settled and (r_hat or 1) <= MOST_R_HAT,
    }
    caveats = [*notes, *_caveats(found, bool(details["settled"]), r_hat)]
    if hopeless:
        caveats.append(
            f"The run gave up: the target for {name} is out of reach. Ask for a larger --rel-error or "
            "another --measure, or give a --max-time to run for that long."
        )
    if (warm_up_time := totals.mean_before("time", settling.warm_up)) is not None:
        details["warm_up_time"] = warm_up_time * time_unit
    draws = replications * totals.events
    return Result(found, converged=converged, draws=draws, notes=caveats, details=details)


def _caveats(measures: Mapping[str, Measure], settled: bool, r_hat: float | None) -> list[str]:
    caveats = []
    if not settled:
        evidence = "" if r_hat is None else f" (R-hat across replications is {r_hat:.2f})"
        caveats.append(
            f"The run has not settled{evidence}: it was too short for the system to forget its start, "
            "so the intervals may miss."
        )
    if unbounded := [name for name, measure in measures.items() if np.isinf(measure.high).any()]:
        caveats.append(f"Too little was seen to bound every element of {', '.join(unbounded)}.")
    return caveats
