"""The output analysis that all simulators share: warm-up, run length and intervals
(docs/explanations/simulation.md).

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

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import FEWEST_BATCHES, Batches
from mcmc_qn.stats.simulation.ratios import Ratio
from mcmc_qn.stats.simulation.replications import Replications, Simulator
from mcmc_qn.stats.simulation.stages import MOST_BLOCKS_UNSETTLED, Stages
from mcmc_qn.stats.target import Target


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
    if run.max_time is None and needed > MOST_BLOCKS_UNSETTLED * simulator.block_events:
        raise RefusedError(
            f"This system forgets its past so slowly that a simulation would need over {needed:.1e} events "
            "to settle. Give a `max_time` to simulate it for that long."
        )
    runs = Replications(simulator, run, replications, memory)
    stages = Stages(runs, watched, memory)

    def shortfall() -> float:
        return target.shortfall(name, measures[name].measure(stages.batches, target.risk))

    gave_up = stages.run(shortfall, may_never_converge)
    found = {key: estimand.measure(stages.batches, target.risk) for key, estimand in measures.items()}
    settling = stages.settling
    details = {
        "replications": replications,
        "warm_up_events": stages.warm_up_events,
        "r_hat": settling.r_hat,
        "settled": settling.failure is None,
    }
    if stages.batches.warm_up_time:
        details["warm_up_time"] = stages.warm_up_time * time_unit
    caveats = list(notes)
    if settling.failure is not None:
        caveats.append(
            f"The run has not settled: {settling.failure}. It was too short for the system to forget "
            "its start, or the system has several modes, so the intervals may miss."
        )
    if unbounded := [key for key, measure in found.items() if np.isinf(measure.high).any()]:
        caveats.append(f"Too little was seen to bound every element of {', '.join(unbounded)}.")
    if gave_up:
        caveats.append(
            f"The run gave up: the target for {name} is out of reach. Ask for a larger `rel_error` or "
            "another `measure`, or give a `max_time` to run for that long."
        )
    converged = stages.is_counted and settling.failure is None and target.shortfall(name, found[name]) <= 1
    return Result(found, converged=converged, draws=runs.events, notes=caveats, details=details)
