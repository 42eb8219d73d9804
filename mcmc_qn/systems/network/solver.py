"""The exact solution of a closed network."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from exact import network_convolution, network_mva
from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result, exact
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.model import ClosedNetwork

#: Each is about half a minute's work.
MOST_MVA_TERMS, MOST_CONVOLUTION_TERMS = 1e10, 4e9
MOST_BYTES = 1e9
# With this share of those terms, the exact solution takes no longer than a typical estimate.
_QUICK_SHARE = 0.002


def solve(model: ClosedNetwork, *, lengths: Sequence[int] | None = None) -> Result:
    measures, _ = solution(model, tails.queue_lengths(lengths), {})
    return Result(measures, details=bottleneck(model, measures))


def is_quick(model: ClosedNetwork, *, lengths: Sequence[int] | None = None) -> bool:
    users = model.users[model.users > 0]
    reach = (model.demand > 0) @ model.users
    is_queue = np.where([curve is None for curve in model.rates], model.servers < reach, reach > 0)
    speeds = np.minimum(model.jobs_to_fill, reach)[is_queue].astype(int).tolist()
    if not users.size or not (speeds or lengths):
        return True
    if lengths or max(speeds) > 1:
        times = 1 + np.count_nonzero(~is_queue) * bool(lengths)
        return bool(
            network_convolution.size(users, speeds or [1])[0] * times <= _QUICK_SHARE * MOST_CONVOLUTION_TERMS
        )
    return network_mva.size(users, len(speeds))[0] <= _QUICK_SHARE * MOST_MVA_TERMS


def solution(
    model: ClosedNetwork, at: Ints, per_job: Mapping[int, Floats]
) -> tuple[dict[str, Measure], dict[int, Floats]]:
    """The measures, and the laws of the stations' jobs: all of them with lengths, else those that vary in
    speed.

    `per_job` gives some load-dependent stations another share of their time for each of n jobs than 1 / n.
    """
    reach = (model.demand > 0) @ model.users
    load_dependent = np.array([rates is not None for rates in model.rates])
    classes, throughput = np.flatnonzero(model.users), np.zeros(len(model.names))
    queues = np.flatnonzero(np.where(load_dependent, reach > 0, model.servers < reach))
    log_g, throughput[classes], queued, served, by_queue = _solve(
        model, model.users, queues, at.size > 0, per_job
    )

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
    # Only stations with one server, or with a server for each user, are left without their law.
    laws = dict(zip(queues.tolist(), by_queue, strict=False))
    laws |= dict(_laws_where_nobody_waits(model, queues)) if at.size else {}
    reached = {k: _tail(law) for k, law in laws.items()}
    all_busy, to_fill = np.minimum(busy.sum(axis=1), 1) * (model.servers == 1), model.jobs_to_fill
    for k, tail in reached.items():
        all_busy[k] = tail[int(min(to_fill[k], len(tail) - 1))]
    for k in np.flatnonzero((model.servers == reach) & (reach > 1)).tolist():
        all_busy[k] = min(math.exp(_log_weight_of_all_at(model, k, queues) - log_g), 1)
    measures["all_busy_probability"] = exact(all_busy, by_station)
    if at.size:
        chances = [
            np.where(at == 0, 1, reached[k][np.minimum(at, len(reached[k]) - 1)]) for k in range(len(reach))
        ]
        measures["queue_tail"] = exact(chances, by_station | {"length": at.tolist()})
    return measures, laws


def _tail(law: Floats) -> Floats:
    return np.append(np.minimum(law[::-1].cumsum()[::-1], 1), 0)


def _solve(
    model: ClosedNetwork,
    population: Ints,
    queues: Ints,
    by_law: bool = False,
    per_job: Mapping[int, Floats] = {},
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """As `network_convolution.solve`, for the classes that have users. The laws may be left out."""
    users, demand = population[population > 0], model.demand[:, population > 0]
    delay = model.think_time[population > 0] + np.delete(demand, queues, axis=0).sum(axis=0)
    nothing, no_laws = np.zeros((len(queues), len(users))), np.zeros((0, 0))
    if not len(queues) or not len(users):
        log_g = float(users @ np.log(delay)) - math.fsum(math.lgamma(n + 1) for n in users.tolist())
        return log_g, users / delay, nothing, nothing, no_laws
    if by_law or any(model.rates[k] is not None or model.servers[k] > 1 for k in queues):
        speeds = _speeds_within_reach(model, users, demand, queues)
        shares = [per_job.get(k, np.zeros(0)) for k in queues.tolist()]
        return network_convolution.solve(users, delay, np.ascontiguousarray(demand[queues]), speeds, shares)
    return *_by_mva(users, delay, demand[queues]), nothing, no_laws


def _log_weight_of_all_at(model: ClosedNetwork, station: int, queues: Ints) -> float:
    """Of the states with all its visitors at a station that has a server for each."""
    visits = model.demand[station] > 0
    there = zip(model.users[visits].tolist(), model.demand[station, visits].tolist(), strict=True)
    rest = _solve(model, model.users * ~visits, queues)[0]
    return rest + math.fsum(n * math.log(time) - math.lgamma(n + 1) for n, time in there)


def _laws_where_nobody_waits(model: ClosedNetwork, queues: Ints) -> Iterator[tuple[int, Floats]]:
    users, demand = model.users[model.users > 0], model.demand[:, model.users > 0]
    others = np.setdiff1d(np.arange(len(demand)), queues)
    speeds = _speeds_within_reach(model, users, demand, queues, len(others)) if len(users) else []
    for k in others.tolist():
        if not demand[k].any():
            yield k, np.ones(1)
            continue
        delay = model.think_time[model.users > 0] + demand[others[others != k]].sum(axis=0)
        yield (
            k,
            network_convolution.law_at_delay(
                users, demand[k].copy(), delay, np.ascontiguousarray(demand[queues]), speeds
            ),
        )


def _by_mva(users: Ints, delay: Floats, demand: Floats) -> tuple[float, Floats, Floats]:
    _require_reach(users, *network_mva.size(users, 1), MOST_MVA_TERMS)  # before the sort below
    distinct, row, copies = np.unique(demand, axis=0, return_inverse=True, return_counts=True)
    _require_reach(users, *network_mva.size(users, len(distinct)), MOST_MVA_TERMS)
    log_g, throughput, queued = network_mva.solve(users, delay, distinct, copies)
    return log_g, throughput, queued[row.ravel()]


def _speeds_within_reach(
    model: ClosedNetwork, users: Ints, demand: Floats, queues: Ints, times: int = 1
) -> list[Floats]:
    """The queues' speeds, unless so many convolutions would be too much work."""
    reach = ((demand > 0) @ users).tolist()
    counts = [
        int(model.servers[k]) if model.rates[k] is None else len(model.speeds(k, reach[k])) for k in queues
    ]
    terms, size = network_convolution.size(users, counts or [1])
    _require_reach(users, terms * times, size, MOST_CONVOLUTION_TERMS)
    return [np.array(model.speeds(k, reach[k])) for k in queues]


def _require_reach(users: Ints, terms: float, size: float, most_terms: float) -> None:
    if terms <= most_terms and size <= MOST_BYTES:
        return
    digits = float(np.log10(users + 1).sum())
    need = f"{MOST_BYTES / 1e9:g} GB" if terms <= most_terms else f"{most_terms:.0e} terms".replace("e+", "e")
    raise RefusedError(
        f"The exact solution must visit about 10^{digits:.0f} populations, and would pass its limit of "
        f"{need}. Use `estimate`, which gives guaranteed bounds at this size."
    )
