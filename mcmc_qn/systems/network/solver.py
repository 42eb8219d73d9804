"""The exact solution of a closed network."""

import math

import numpy as np

from exact import network_convolution, network_mva
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Result, exact
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.model import ClosedNetwork

#: Each is about half a minute's work.
MOST_MVA_TERMS, MOST_CONVOLUTION_TERMS = 1e10, 4e9
MOST_BYTES = 1e9


def solve(model: ClosedNetwork) -> Result:
    classes = np.flatnonzero(model.users)
    users, demand = model.users[classes], model.demand[:, classes]
    reach = (demand > 0) @ users
    load_dependent = np.array([rates is not None for rates in model.rates])
    queues = np.flatnonzero(np.where(load_dependent, reach > 0, model.servers < reach))
    delay = model.think_time[classes] + np.delete(demand, queues, axis=0).sum(axis=0)

    log_g, throughput = 0.0, np.zeros(len(model.names))
    queued, served = np.zeros((2, len(queues), len(classes)))
    if load_dependent[queues].any() or (model.servers[queues] > 1).any():
        log_g, throughput[classes], queued, served = _by_convolution(model, users, delay, demand, queues)
    elif len(queues):
        log_g, throughput[classes], queued = _by_mva(users, delay, demand[queues])
    else:
        log_g = float(users @ np.log(delay)) - math.fsum(math.lgamma(n + 1) for n in users.tolist())
        throughput[classes] = users / delay

    cells = np.ix_(queues, classes)
    jobs = throughput * model.demand
    jobs[cells] = queued
    busy = throughput * model.demand  # the mean number of busy servers
    busy[cells] = np.where(load_dependent[queues, None], served, busy[cells])
    busy[~model.is_delay] /= model.servers[~model.is_delay, None]
    full = np.where(model.is_delay, np.inf, 1.0)  # rounding must not take a saturated station past this
    stays = np.divide(jobs, throughput, out=np.zeros_like(jobs), where=throughput > 0)
    by_class, by_station = {"class": model.names}, {"station": model.station_names}
    measures = {
        "log_g": exact(log_g),
        "throughput": exact(throughput, by_class),
        "response_time": exact(stays.sum(axis=0), by_class),
        "station_utilization": exact(np.minimum(busy.sum(axis=1), full), by_station),
        "station_queue_length": exact(jobs.sum(axis=1), by_station),
        "utilization": exact(np.minimum(busy, full[:, None]), by_station | by_class),
        "queue_length": exact(jobs, by_station | by_class),
        "residence_time": exact(stays, by_station | by_class),
    }
    return Result(measures, details=bottleneck(model, measures))


def _by_mva(users: Ints, delay: Floats, demand: Floats) -> tuple[float, Floats, Floats]:
    _require_reach(users, *network_mva.size(users, 1), MOST_MVA_TERMS)  # before the sort below
    distinct, row, copies = np.unique(demand, axis=0, return_inverse=True, return_counts=True)
    _require_reach(users, *network_mva.size(users, len(distinct)), MOST_MVA_TERMS)
    log_g, throughput, queued = network_mva.solve(users, delay, distinct, copies)
    return log_g, throughput, queued[row.ravel()]


def _by_convolution(
    model: ClosedNetwork, users: Ints, delay: Floats, demand: Floats, queues: Ints
) -> tuple[float, Floats, Floats, Floats]:
    reach = ((demand > 0) @ users).tolist()
    counts = [
        int(model.servers[k]) if model.rates[k] is None else len(model.speeds(k, reach[k])) for k in queues
    ]
    _require_reach(users, *network_convolution.size(users, counts), MOST_CONVOLUTION_TERMS)
    speeds = [np.array(model.speeds(k, reach[k])) for k in queues]
    return network_convolution.solve(users, delay, np.ascontiguousarray(demand[queues]), speeds)


def _require_reach(users: Ints, terms: float, size: float, most_terms: float) -> None:
    if terms <= most_terms and size <= MOST_BYTES:
        return
    digits = float(np.log10(users + 1).sum())
    need = f"{MOST_BYTES / 1e9:g} GB" if terms <= most_terms else f"{most_terms:.0e} terms".replace("e+", "e")
    raise RefusedError(
        f"The exact solution must visit about 10^{digits:.0f} populations, and would pass its limit of "
        f"{need}. Use `estimate`, which gives guaranteed bounds at this size."
    )
