"""What is known of a network's measures for certain, before any draw.

By the arrival theorem, a class's residence time is its demand times a mean of n / speed(n), over some law of
the n jobs that are then at the station. The rest follows from Little's law.
"""

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.systems.network.model import ClosedNetwork


def job_range(model: ClosedNetwork) -> tuple[Ints, Ints]:
    """By station, the fewest and the most jobs that can be there."""
    visits = model.demand > 0
    never_leave = (visits.sum(axis=0) == 1) & (model.think_time == 0)
    return visits @ (model.users * never_leave), visits @ model.users


def ranges(model: ClosedNetwork) -> dict[str, Floats]:
    """For each measure of a mean, its lowest and its highest value, stacked."""
    users, demand = model.users, model.demand * (model.users > 0)
    fewest, most = (np.maximum(jobs, 1) for jobs in job_range(model))
    stretch = np.maximum(np.array([fewest, most]) / model.servers, 1.0)
    # By station: the fastest that it works, and the least and the most utilization for each unit of work.
    fastest, per_work = model.servers.copy(), np.tile(1 / np.where(model.is_delay, 1, model.servers), (2, 1))
    for k in [k for k, curve in enumerate(model.rates) if curve is not None]:
        curve = model.speeds(k, most[k])
        jobs = np.r_[fewest[k], np.arange(fewest[k], len(curve) + 1), most[k]]
        speeds = curve[np.minimum(jobs, len(curve)) - 1]
        stretch[:, k] = (jobs / speeds).min(), (jobs / speeds).max()
        fastest[k], per_work[:, k] = speeds.max(), (1 / speeds.max(), 1 / speeds.min())
    residence = stretch[:, :, None] * demand
    response = residence.sum(axis=1)
    busiest = users * (demand / fastest[:, None]).max(axis=0)  # no cycle is shorter
    cycle = np.maximum(response + model.think_time, np.maximum(busiest, users == 0))
    response[0] = np.clip(busiest * (1 - 1e-12) - model.think_time, response[0], response[1])
    throughput = users / cycle[::-1]
    # The time at all other places, as sums from both ends: a difference would lose a small one.
    padded = np.pad(residence, ((0, 0), (1, 1), (0, 0)))
    elsewhere = (
        model.think_time + padded.cumsum(axis=1)[:, :-2] + padded[:, ::-1].cumsum(axis=1)[:, ::-1][:, 2:]
    )
    jobs_there = users * (residence / np.maximum(residence + elsewhere[::-1], 1e-300))
    busy = per_work[:, :, None] * demand * throughput[:, None]
    full = np.where(model.is_delay, np.inf, 1.0)
    return {
        "throughput": throughput,
        "response_time": response,
        "station_utilization": np.minimum(busy.sum(axis=2), full),
        "station_queue_length": jobs_there.sum(axis=2),
        "utilization": np.minimum(busy, full[:, None]),
        "queue_length": jobs_there,
        "residence_time": residence,
    }
