"""Random finite-buffer models, and their dynamics written out plainly."""

import itertools

import numpy as np

from mcmc_qn import FiniteBuffer, ModelError


def random_model(seed, most_stations=3, most_capacity=3):
    """With every kind of route, lists that hold their own station, and stations that nobody visits."""
    random = np.random.default_rng(seed)
    while True:
        names = [f"s{k + 1}" for k in range(random.integers((most_stations + 1) // 2, most_stations + 1))]

        def route(names=names, **keys):
            to = random.permutation(names)[: random.integers(1, len(names) + 1)].tolist()
            return {"to": to, "choose": random.choice(["first", "shortest"]), **keys}

        capacity = random.integers(1, most_capacity + 1, len(names))
        arrivals = [route(rate=random.uniform(0.3, 2)) for _ in range(random.integers(1, 3))]
        routes = [
            [
                route(probability=p, when_full=random.choice(["lose", "wait"]))
                for p in random.dirichlet([1] * 3)[: random.integers(4)]
            ]
            for _ in names
        ]
        try:
            times, servers = random.uniform(0.3, 2, len(names)), random.integers(1, capacity + 1)
            return FiniteBuffer(times, capacity, arrivals, servers=servers, routes=routes)
        except ModelError:  # no way out
            continue


def events(model):
    """Each one's rate, station or None, server and route. No route means leaving."""
    found = [(route.weight, None, 0, route) for route in model.arrivals]
    for k, routes in enumerate(model.routes):
        ways = [(route.weight, route) for route in routes] + [(model.exits[k], None)]
        found += [
            (p / model.service_time[k], k, i, route)
            for p, route in ways
            if p
            for i in range(model.servers[k])
        ]
    return found


def after(model, state, event):
    """The next state, and what became of the job."""
    (_, k, server, route), jobs = event, list(state)
    if k is not None:
        if jobs[k] <= server:
            return state, None
        jobs[k] -= 1
    if route is None:
        return tuple(jobs), "left"
    free = [to for to in map(model.station_names.index, route.to) if jobs[to] < model.capacity[to]]
    if not free:
        return (state, None) if route.when_full == "wait" else (tuple(jobs), "lost")
    jobs[min(free, key=jobs.__getitem__) if route.choose == "shortest" else free[0]] += 1
    return tuple(jobs), "came" if k is None else None


def chain(model):
    """The states, the uniformized moves, and the stationary law."""
    states, found = list(itertools.product(*(range(room + 1) for room in model.capacity))), events(model)
    number, moves = {state: i for i, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, event in itertools.product(states, found):
        moves[number[state], number[after(model, state, event)[0]]] += event[0]
    moves /= sum(rate for rate, *_ in found)
    law = np.linalg.lstsq(
        np.vstack([moves.T - np.eye(len(states)), np.ones(len(states))]),
        np.eye(len(states) + 1)[-1],
        rcond=None,
    )[0]
    return states, moves, np.where(law > 1e-13, law, 0)


def measures(model):
    (states, _, law), rates = chain(model), dict.fromkeys(["left", "lost", "came", None], 0.0)
    for (state, chance), event in itertools.product(zip(states, law, strict=True), events(model)):
        rates[after(model, state, event)[1]] += chance * event[0]
    return {
        "throughput": rates["left"],
        "loss_probability": rates["lost"] / sum(route.weight for route in model.arrivals),
        "mean_jobs": (law @ states).sum(),
        "response_time": (law @ states).sum() / rates["came"],
        "queue_length": law @ states,
        "utilization": law @ np.minimum(states, model.servers) / model.servers,
        "full_probability": law @ (states == model.capacity),
    }
