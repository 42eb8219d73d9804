"""Random closed networks of every kind, and their laws by enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np

from mcmc_qn import ClosedNetwork
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from mcmc_qn.systems.network.envelopes.staged import Staged

KINDS = ("single", "servers", "delay", "rates", "mixed")
LENGTHS = [2, 0, 1, 4, 99]
ENVELOPES = ("pooled", "staged")
# An empty class, a class that never thinks, identical stations, and every kind of station.
EVERY_KIND = ClosedNetwork(
    [3, 0, 2],
    [1.0, 1.0, 0.0],
    [[1.0, 1, 0.1], [0.2, 1, 0.5], [0.2, 1, 0.5], [0.0, 1, 1.5], [0.3, 0, 0.0]],
    servers=[2, 1, 1, 1, math.inf],
    rates=[None, None, None, [1, 1.8, 0.9], None],
)


def random_network(random, kind, *, most_users=6, most_classes=3, most_stations=4, decades=1.0):
    """With zero demands, zero think times, empty classes and identical stations among them."""
    classes, stations = random.integers(1, most_classes + 1), random.integers(1, most_stations + 1)

    def times(*shape):
        return 10 ** random.uniform(-decades, decades, shape) * (random.random(shape) < 0.7)

    users = random.integers(0, most_users + 1, classes)
    users[0] = max(users[0], 2)
    think_time, demand = times(classes), times(stations, classes)
    demand[0] += (think_time == 0) & ~demand.any(axis=0)
    if random.random() < 0.4:
        demand = np.vstack([demand, demand[:1]])
    kinds = [random.choice(KINDS[:-1] if kind == "mixed" else [kind, kind, "single"]) for _ in demand]
    servers = [{"servers": random.integers(2, 6), "delay": math.inf}.get(each, 1) for each in kinds]
    rates = [np.exp(random.normal(0.1, 0.4, random.integers(1, 7)).cumsum()) for _ in kinds]
    rates = [curve if each == "rates" else None for curve, each in zip(rates, kinds, strict=True)]
    return ClosedNetwork(users, think_time, demand, servers=servers, rates=rates)


def speed(model, station, jobs):
    curve = model.rates[station]
    return min(jobs, model.servers[station]) if curve is None else curve[min(jobs, len(curve)) - 1]


def enumerate_states(model):
    """G and the chance of each state, a flat tuple by station and class, in exact fractions."""
    stations = range(len(model.demand))
    by_class = [
        [split for split in itertools.product(range(users + 1), repeat=len(stations)) if sum(split) <= users]
        for users in model.users.tolist()
    ]
    weights = {}
    for splits in itertools.product(*by_class):
        weight = Fraction(1)
        for r, split in enumerate(splits):
            places = zip(
                [*model.demand[:, r], model.think_time[r]], [*split, model.users[r] - sum(split)], strict=True
            )
            weight *= math.prod(Fraction(time) ** int(jobs) / math.factorial(jobs) for time, jobs in places)
        for k in stations:
            present = sum(split[k] for split in splits)
            weight *= math.prod(jobs / Fraction(speed(model, k, jobs)) for jobs in range(1, present + 1))
        if weight:
            weights[tuple(split[k] for k in stations for split in splits)] = weight
    g = sum(weights.values())
    return g, {state: weight / g for state, weight in weights.items()}


def measures_by_enumeration(model, lengths=LENGTHS):
    """Every measure from its definition, over the enumerated law."""
    g, law = enumerate_states(model)
    states = np.reshape(list(law), (-1, *model.demand.shape))
    chances = np.array([float(chance) for chance in law.values()])
    present = np.maximum(states.sum(axis=2, keepdims=True), 1)
    speeds = np.array([[[speed(model, k, n)] for k, (n,) in enumerate(row)] for row in present])
    jobs = np.tensordot(chances, states, 1)
    work = np.tensordot(chances, states / present * speeds, 1)
    busy = np.tensordot(chances, states / present, 1)
    for k in np.flatnonzero([curve is None for curve in model.rates]):
        busy[k] = work[k] / (1 if model.is_delay[k] else model.servers[k])
    to_fill = [
        servers if curve is None else len(curve)
        for servers, curve in zip(model.servers, model.rates, strict=True)
    ]
    # Cycles end as fast as a class leaves any one of its places.
    flows = np.vstack([work, chances @ (model.users - states.sum(axis=1))]).sum(axis=0)
    throughput = flows / np.maximum(model.demand.sum(axis=0) + model.think_time, 1e-300)
    cycle = 1 / np.where(model.users > 0, throughput, np.inf)
    return {
        "log_g": math.log(g.numerator) - math.log(g.denominator),
        "throughput": throughput,
        "response_time": jobs.sum(axis=0) * cycle,
        "station_utilization": busy.sum(axis=1),
        "station_queue_length": jobs.sum(axis=1),
        "utilization": busy,
        "queue_length": jobs,
        "residence_time": jobs * cycle,
        "all_busy_probability": chances @ (states.sum(axis=2) >= to_fill),
        "queue_tail": np.tensordot(chances, states.sum(axis=2)[:, :, None] >= np.array(lengths), 1),
    }


def envelope_of(integrand, name):
    """One kind of envelope, whether or not the search would choose it."""
    point = OperatingPoint.of(integrand, Run(0))
    if name == "pooled":
        return Pooled.fitted(integrand, point.u, point.majorants)
    return Staged.fitted(integrand, point, 0.2, 0.5, bounded=True)
