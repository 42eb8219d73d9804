"""`solve` for a finite-buffer model."""

import numpy as np

from exact import finite_buffer
from exact.finite_buffer import Flow, System
from mcmc_qn.core.result import Result, exact, exact_above
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer, Route

# About a tenth of a second's work.
_QUICK_STATES = 5000


def system_of(model: FiniteBuffer) -> System:
    position = model.positions
    moves: list[tuple[int | None, float, Route]] = [(None, 1.0, route) for route in model.arrivals]
    moves += [
        (k, time, route)
        for k, time in enumerate(model.service_time.tolist())
        for route in model.routes[k]
        if route.weight
    ]
    flows = [
        Flow(
            k,
            route.weight / time,
            [position[name] for name in route.to],
            route.choose == "shortest",
            route.when_full == "wait",
        )
        for k, time, route in moves
    ]
    flows += [Flow(k, rate, []) for k, rate in enumerate((model.exits / model.service_time).tolist()) if rate]
    return System(model.servers, model.capacity, flows)


def solve(model: FiniteBuffer) -> Result:
    system, by_station = system_of(model), {"station": model.station_names}
    found = finite_buffer.one_station(system) if len(model.capacity) == 1 else finite_buffer.by_chain(system)
    measures = {
        "states": exact(found.states),
        "throughput": exact(found.leaving),
        "loss_probability": exact_above(found.floor, min(found.lost / model.arrival_rate, 1.0)),
        "mean_jobs": exact(found.jobs.sum()),
        "response_time": exact(found.jobs.sum() / found.admitted),
        "queue_length": exact_above(found.floor, found.jobs, by_station),
        "utilization": exact_above(found.floor, np.minimum(found.busy / model.servers, 1), by_station),
        "full_probability": exact_above(found.floor, np.minimum(found.full, 1), by_station),
    }
    return Result(measures, details={} if found.residual is None else {"residual": found.residual})


def is_quick(model: FiniteBuffer) -> bool:
    return len(model.capacity) == 1 or finite_buffer.count_states(system_of(model)) <= _QUICK_STATES
