"""The RWQ and two-layer chains written the plain way, with tuples for queues: a truth for small models."""

import numpy as np


def explore(start, moves):
    """The states, and a matrix of rates for each kind of move."""
    index, states, entries = {start: 0}, [start], []
    for state in states:
        for target, rate, kind in moves(state):
            if rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries.append((kind, index[state], index[target], rate))
    rates = np.zeros((3, len(states), len(states)))
    for kind, source, target, rate in entries:
        rates[kind, source, target] += rate
    return states, rates


def stationary(rates):
    equations = (rates - np.diag(rates.sum(axis=1))).T
    equations[-1] = 1
    return np.linalg.solve(equations, np.eye(len(rates))[-1])


def _put(queues, queue, job):
    return (*queues[:queue], (*queues[queue], job), *queues[queue + 1 :])


def _take(queues, queue):
    return queues[queue][0], (*queues[:queue], queues[queue][1:], *queues[queue + 1 :])


def _rwq_moves(model, queues):
    """A job is (holds the lock, is tagged). Moves of the tagged job have kind 1 for a wait, 2 for its end."""

    def lock_and_go(queues, tagged):
        return [(_put(queues, 1 + m, (True, tagged)), p) for m, p in enumerate(model.routing_holding)]

    for node, rate in enumerate(model.node_rates):
        if not queues[node]:
            continue
        (holds, tagged), rest = _take(queues, node)
        if node:
            yield _put(rest, 0, (holds, tagged)), rate, 0
            continue
        wants = 1 - model.release_probability if holds else model.request_probability
        if any(job[0] for queue in rest for job in queue):
            yield _put(rest, len(rest) - 1, (False, tagged)), rate * wants, int(tagged)
        else:
            yield from ((after, rate * wants * p, 0) for after, p in lock_and_go(rest, tagged))
        for target, chance in enumerate(model.routing_free):
            outcomes = [(_put(rest, target, (False, tagged)), 1)]
            if holds and rest[-1]:
                woken, after = _take(outcomes[0][0], len(rest) - 1)
                outcomes = lock_and_go(after, woken[1])
            kind = 2 * (tagged and target == 0)
            yield from ((after, rate * (1 - wants) * chance * p, kind) for after, p in outcomes)


def rwq(model):
    """One job, and each that replaces it, stays tagged for ever. So no tagged job is ever made to start."""
    nodes = model.node_rates.size
    start = (((False, False),) * model.jobs, *((),) * nodes)
    states, rates = explore(start, lambda state: _rwq_moves(model, state))
    law = stationary(rates[0])
    present = np.array([[[sum(job[0] == h for job in queue) for h in (0, 1)] for queue in s] for s in states])
    served = np.array([[[bool(queue) and queue[0][0] == h for h in (0, 1)] for queue in s] for s in states])
    found = {
        "states": len(states),
        "queue_length": np.tensordot(law, present, 1)[:-1],
        "utilization": np.tensordot(law, served, 1)[:-1],
        "lock_queue_length": law @ present[:, -1, 0],
    }
    # Flows out of each place, by the queues' heads. A request is a CPU service that a free job ends so.
    departures = found["utilization"] * model.node_rates[:, None]
    held = present[:, :, 1].sum(axis=1)
    requests = law * served[:, 0, 0] * model.cpu_rate * model.request_probability
    conflicts = requests @ held
    found |= {
        "conflict_probability": conflicts / (requests.sum() or 1),
        "time_per_visit": found["queue_length"] / np.where(departures > 0, departures, np.inf),
        "lock_utilization": law @ held,
        "node_throughput": departures,
        "lock_queue_throughput": conflicts,
        "lock_wait_time": found["lock_queue_length"] / (conflicts or 1),
    }
    start = ((*start[0][1:], (False, True)), *start[1:])
    _, (plain, waits, ends) = explore(start, lambda state: _rwq_moves(model, state))
    total = plain + waits + ends
    births = stationary(total) @ ends
    spent = np.linalg.inv(np.diag(total.sum(axis=1)) - plain)
    time, moment, chances, means = births / births.sum() @ spent, 0 * births, [], []
    for _ in range(6):
        moment = (time + moment @ waits) @ spent
        chances.append(time @ ends.sum(axis=1))
        means.append(moment @ ends.sum(axis=1) / chances[-1] if chances[-1] > 1e-15 else 0)
        time = time @ waits @ spent
    return found | {
        "throughput": model.jobs * births.sum(),
        "response_time": 1 / births.sum(),
        "mean_waits": conflicts / (model.jobs * births.sum()),
        "waits_pmf": chances,
        "response_given_waits": means,
    }


def _two_layer_moves(model, state):
    def enter(queues, station, admitted):
        entry = enumerate(model.routing[station, 0, 1:])
        return [(_put(queues, node, station), p) for node, p in entry] if admitted else [(queues, 1)]

    counts, queues = state
    for node, rate in enumerate(model.node_rates):
        if not queues[node]:
            continue
        station, rest = _take(queues, node)
        returns, *onward = rate * model.routing[station, 1 + node]
        yield from (((counts, _put(rest, target, station)), flow, 0) for target, flow in enumerate(onward))
        for refilled, p in enter(rest, station, counts[station] > model.servers[station]):
            for target, q in enumerate(model.station_routing[station]):
                after = tuple(n - (s == station) + (s == target) for s, n in enumerate(counts))
                for arrived, r in enter(refilled, target, after[target] <= model.servers[target]):
                    yield (after, arrived), returns * p * q * r, 0


def two_layer(model):
    stations, nodes = model.servers.size, model.node_rates.size
    entry = np.argmax(model.routing[0, 0, 1:])
    queues = tuple((0,) * int(model.usable_servers[0] * (node == entry)) for node in range(nodes))
    states, rates = explore(
        ((model.jobs, *(0,) * (stations - 1)), queues), lambda s: _two_layer_moves(model, s)
    )
    law, counts = stationary(rates[0]), np.array([counts for counts, _ in states])
    served = [[[queue[:1] == (s,) for queue in queues] for s in range(stations)] for _, queues in states]
    flows = np.tensordot(law, served, 1) * model.node_rates
    returns = (flows * model.routing[:, 1:, 0]).sum(axis=1)
    return {
        "states": len(states),
        "node_throughput": flows,
        "throughput": returns,
        "response_time": law @ counts / returns,
        "utilization": law @ [list(map(bool, queues)) for _, queues in states],
        "station_jobs": law @ counts,
        "node_jobs": law @ [list(map(len, queues)) for _, queues in states],
        "busy_servers": law @ np.minimum(counts, model.servers),
        "station_not_empty": law @ (counts > 0),
        "station_jobs_pmf": np.transpose([law @ (counts == jobs) for jobs in range(model.jobs + 1)]),
    }
