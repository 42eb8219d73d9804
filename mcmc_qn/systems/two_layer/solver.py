"""`solve` for a two-layer model."""

from collections.abc import Callable

import numpy as np

from exact import two_layer
from exact.two_layer_chain import System
from mcmc_qn.core.result import Measure, Result, approximation, exact, exact_above
from mcmc_qn.systems.two_layer.model import TwoLayer


def solve(model: TwoLayer) -> Result:
    system = _system(model)
    if np.all(model.servers >= model.jobs):
        found, details = two_layer.by_product_form(system), {"solver": "product form"}
    else:
        found, details = two_layer.by_chain(system), {"solver": "chain"}
    size = {} if found.states is None else {"states": exact(found.states)}
    measures, notes = _measures(model, found, exact), []
    if found.station_laws is not None:
        measures["station_jobs_pmf"] = exact_above(
            found.floor, np.minimum(found.station_laws, 1), model.law_labels
        )
    elif found.station_not_empty is not None:
        notes = ["station_jobs_pmf is left out: with so many jobs it is too long, or too slow."]
    else:
        notes = [
            "station_not_empty and station_jobs_pmf are left out: these jobs never fall out of step, so both "
            "depend on how they start."
        ]
    residual = {} if found.residual is None else {"residual": found.residual}
    return Result(size | measures, notes=notes, details=details | residual)


def approximate(model: TwoLayer) -> Result:
    found = two_layer.by_decomposition(_system(model))
    details = {"upper_states": found.states, "residual": found.residual}
    measures = _measures(model, found, approximation)
    if found.station_laws is not None:
        measures["station_jobs_pmf"] = approximation(found.station_laws, model.law_labels)
    return Result(measures, details=details)


def _system(model: TwoLayer) -> System:
    return System(
        model.jobs, model.node_rates, model.usable_servers, model.station_routing, model.used_routing
    )


def _measures(
    model: TwoLayer, found: two_layer.Solution, measure: Callable[..., Measure]
) -> dict[str, Measure]:
    by_station, by_node = {"station": model.station_names}, {"node": model.node_names}
    measures = {
        "node_throughput": measure(found.node_throughput, by_station | by_node),
        "throughput": measure(found.throughput, by_station),
        "station_jobs": measure(found.station_jobs, by_station),
        "node_jobs": measure(found.node_jobs, by_node),
        "utilization": measure(np.minimum(found.node_throughput.sum(axis=0) / model.node_rates, 1), by_node),
        "response_time": measure(found.station_jobs / found.throughput, by_station),
        "busy_servers": measure(found.busy_servers, by_station),
    }
    if found.station_not_empty is not None:
        measures["station_not_empty"] = measure(np.minimum(found.station_not_empty, 1), by_station)
    return measures
