"""`solve` for an RWQ model."""

from collections.abc import Callable

import numpy as np

from exact import rwq
from exact.passage import Passage
from exact.rwq_chain import System
from exact.support import OutOfReachError
from mcmc_qn.core.result import Measure, Result, approximation, exact
from mcmc_qn.systems.rwq.model import Rwq, wait_counts


def solve(model: Rwq, *, max_waits: int | None = None) -> Result:
    counts, system = wait_counts(max_waits), _system(model)
    steady = rwq.steady_state(system)
    details = {"residual": steady.solution.residual}
    try:
        waits = rwq.exact_waits(system, steady, counts[-1])
        by_waits, notes = _by_waits(waits, counts, exact)
        details["tagged_residual"] = waits.residual
    except OutOfReachError as reason:
        by_waits = {}
        notes = [
            f"waits_pmf and response_given_waits are left out. {reason} "
            "`solve` with `method='approx'` and `estimate` give them."
        ]
    measures = {
        "states": exact(steady.solution.states),
        "throughput": exact(steady.throughput),
        "response_time": exact(model.jobs / steady.throughput),
        "conflict_probability": exact(steady.conflict_probability),
        **by_waits,
        "mean_waits": exact(steady.mean_waits),
        "utilization": exact(steady.utilization, model.node_labels),
        "queue_length": exact(steady.queue_length, model.node_labels),
        "time_per_visit": exact(steady.time_per_visit, model.node_labels),
        "lock_utilization": exact(min(steady.queue_length[:, 1].sum(), 1.0)),
        "lock_queue_length": exact(steady.lock_queue_length),
        "lock_wait_time": exact(steady.lock_wait_time),
        "node_throughput": exact(steady.node_throughput, model.node_labels),
        "lock_queue_throughput": exact(steady.lock_queue_throughput),
    }
    return Result(measures, notes=notes, details=details)


def approximate(model: Rwq, *, max_waits: int | None = None) -> Result:
    counts, system = wait_counts(max_waits), _system(model)
    steady = rwq.steady_state(system)
    measures, notes = _by_waits(rwq.approximate_waits(system, steady, counts[-1]), counts, approximation)
    if (forms := rwq.closed_forms(system, steady)) is not None:
        names = ("waits_factor", "waits_ratio", "response_intercept", "response_slope")
        measures |= dict(zip(names, map(approximation, forms), strict=True))
    details = {"conflict_probability": steady.conflict_probability, "residual": steady.solution.residual}
    return Result(measures, notes=notes, details=details)


def _system(model: Rwq) -> System:
    return System(
        model.jobs,
        model.node_rates,
        model.request_probability,
        model.release_probability,
        model.routing_free,
        np.r_[0.0, model.routing_holding],
    )


def _by_waits(
    waits: Passage, counts: range, measure: Callable[..., Measure]
) -> tuple[dict[str, Measure], list[str]]:
    measures = {
        "waits_pmf": measure(waits.chances, {"waits": counts}),
        "response_given_waits": measure(waits.mean_times, {"waits": counts}),
    }
    note = "response_given_waits is 0 for a number of waits that no job has."
    return measures, [] if waits.mean_times.all() else [note]
