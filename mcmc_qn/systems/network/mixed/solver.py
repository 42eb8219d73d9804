"""The exact solution of a network: the closed classes by themselves, and the open jobs given theirs."""

import math
from collections.abc import Sequence

import numpy as np

from exact import network_open
from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Result, exact
from mcmc_qn.systems.network import solver as closed_solver
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.mixed.model import Network

#: Speeds, times the closed jobs that can meet them, times lengths: about half a minute's work.
MOST_TERMS = 1e9
MOST_SPEEDS = 2e7


def solve(model: Network, *, lengths: Sequence[int] | None = None) -> Result:
    at, closed, load = tails.queue_lengths(lengths), model.closed, model.open_load
    reach, is_curved = (
        (model.closed.demand > 0) @ model.closed.users,
        np.array([curve is not None for curve in model.rates]),
    )
    is_queue = (load > 0) & ~closed.is_delay
    least = np.column_stack([np.where(is_queue, closed.jobs_to_fill, 0), np.tile(at, (len(load), 1))]).astype(
        np.int64
    )
    _require_reach(
        least[is_queue, 0], reach[is_queue] * ((least[is_queue, 0] > 1) | (at.size > 0)), least.shape[1]
    )
    speeds = {k: np.array(closed.speeds(k, least[k, 0])) for k in np.flatnonzero(is_queue).tolist()}

    # By station: log F(b), an open job's time there and in service over its demand, and the tails.
    log_f, stretch, served, reached = (
        load.copy(),
        np.ones(len(load)),
        np.ones(len(load)),
        np.zeros(least.shape),
    )
    if speeds:
        starts = np.cumsum([0, *map(len, speeds.values())])
        found = network_open.alone(
            np.concatenate([*speeds.values()]), starts, load[is_queue], least[is_queue]
        )
        log_f[is_queue], stretch[is_queue], served[is_queue], reached[is_queue] = found

    # To the closed classes, one server is just slower, and any other queue has other speeds.
    is_single = is_queue & ~is_curved & (model.servers == 1)
    rates, per_job, logs = list(model.rates), {}, {}
    for k in np.flatnonzero(is_queue & (reach > 0) & (~is_single | (at.size > 0))).tolist():
        logs[k] = network_open.log_coefficients(speeds[k], load[k], 0, reach[k] + 2)
        if not is_single[k]:
            rates[k] = np.exp(-np.diff(logs[k][: len(speeds[k]) + 1]))
            per_job[k] = _shares(speeds[k], load[k], logs[k])
    demand = model.closed.demand / np.where(is_single, 1 - load, 1)[:, None]
    servers = np.where([curve is None for curve in rates], model.servers, 1)
    rest, laws = closed_solver.solution(
        closed.changed(demand=demand, servers=servers, rates=tuple(rates)),
        at,
        {k: each[0] for k, each in per_job.items()},
    )
    jobs, throughput = rest["queue_length"].value, rest["throughput"].value + model.arrivals
    stretch[is_single] *= 1 + jobs[is_single].sum(axis=1)
    for k, coefficients in logs.items():
        law = np.pad(laws[k], (0, reach[k]))[: reach[k] + 1]
        stretch[k] = law @ (np.arange(1, reach[k] + 2) * np.exp(np.diff(coefficients)))
        served[k] = law @ per_job[k][1] if k in per_job else 1.0
        parts = (
            network_open.log_coefficients(speeds[k], load[k], each, reach[k] + 1)
            for each in least[k].tolist()
        )
        reached[k] = [law @ np.exp(part - coefficients[:-1]) for part in parts]
    for k in np.flatnonzero((load > 0) & closed.is_delay & (at.size > 0)).tolist():
        reached[k, 1:] = network_open.poisson_tail(load[k], at[:, None] - np.arange(len(laws[k]))) @ laws[k]

    work = model.closed.demand * model.arrivals
    jobs = jobs + work * stretch[:, None]
    busy = model.closed.demand * throughput / np.where(closed.is_delay, 1, model.servers)[:, None]
    busy[is_curved] = (rest["utilization"].value + work * served[:, None])[is_curved]
    full = np.where(closed.is_delay, np.inf, 1.0)
    stays = np.divide(jobs, throughput, out=np.zeros_like(jobs), where=throughput > 0)
    reached[is_single, 0] = busy[is_single].sum(axis=1)
    reached = np.where(least > 0, np.minimum(reached, 1), 1)
    by_class, by_station = {"class": model.names}, {"station": model.station_names}
    measures = {
        "log_g": exact(rest["log_g"].value + math.fsum(log_f.tolist())),
        "throughput": exact(throughput, by_class),
        "response_time": exact(stays.sum(axis=0), by_class),
        "station_throughput": exact(model.visit_counts @ throughput, by_station),
        "station_utilization": exact(np.minimum(busy.sum(axis=1), full), by_station),
        "station_queue_length": exact(jobs.sum(axis=1), by_station),
        "utilization": exact(np.minimum(busy, full[:, None]), by_station | by_class),
        "queue_length": exact(jobs, by_station | by_class),
        "residence_time": exact(stays, by_station | by_class),
        "visits": exact(model.visit_counts * model.is_active, by_station | by_class),
        "all_busy_probability": exact(
            np.where(is_queue, reached[:, 0], rest["all_busy_probability"].value), by_station
        ),
    }
    if at.size:
        chances = np.where((load > 0)[:, None], reached[:, 1:], rest["queue_tail"].value)
        measures["queue_tail"] = exact(chances, by_station | {"length": at.tolist()})
    return Result(measures, details=bottleneck(closed, measures))


def is_quick(model: Network, *, lengths: Sequence[int] | None = None) -> bool:
    return closed_solver.is_quick(model.closed, lengths=lengths)


def _shares(speeds: Floats, load: float, logs: Floats) -> tuple[Floats, Floats]:
    """By the closed jobs n: the mean of 1 / (all jobs), and of the open jobs' share over their load.

    Both come from the series with one job fewer, whose speeds begin at the second.
    """
    fewer = network_open.log_coefficients(
        speeds[min(len(speeds) - 1, 1) :], load, 0, len(logs) - 1
    ) - math.log(speeds[0])
    return np.append(0.0, np.exp(fewer[:-1] - logs[1:-1]) / np.arange(1, len(fewer))), np.exp(
        fewer - logs[:-1]
    )


def _require_reach(speeds: Ints, closed_jobs: Ints, series: int) -> None:
    if speeds.sum(dtype=float) > MOST_SPEEDS or (series + 2) * (speeds @ (closed_jobs + 2.0)) > MOST_TERMS:
        raise RefusedError(
            f"The stations with open classes have {speeds.sum(dtype=float):,.0f} servers and rates, which "
            "with their closed jobs is past the limit of the exact solution. A station that never fills "
            "can be a delay."
        )
