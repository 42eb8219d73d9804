"""`solve` for a finite-buffer model."""

import math

import numpy as np

from exact import finite_buffer
from exact.finite_buffer import Flow, System
from mcmc_qn.core.result import Result, exact
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer, Route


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
        "loss_probability": exact(min(found.lost / math.fsum(route.weight for route in model.arrivals), 1.0)),
        "mean_jobs": exact(found.jobs.sum()),
        "response_time": exact(found.jobs.sum() / found.admitted),
        "queue_length": exact(found.jobs, by_station),
        "utilization": exact(np.minimum(found.busy / model.servers, 1), by_station),
        "full_probability": exact(np.minimum(found.full, 1), by_station),
    }
    return Result(measures, details={} if found.residual is None else {"residual": found.residual})
