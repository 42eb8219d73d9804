"""The RWQ and two-layer models in plain SimPy: a process for each job, and a resource for each server pool.

Each returns the services that ended, which are what our simulators count as events, and the throughput.
"""

import itertools
import random

import simpy

from mcmc_qn import Rwq, TwoLayer


def _chooser(rng: random.Random, chances):
    outcomes, cumulative = range(len(chances)), list(itertools.accumulate(map(float, chances)))
    return lambda: rng.choices(outcomes, cum_weights=cumulative)[0]


class _Nodes:
    def __init__(self, rates, seed: int) -> None:
        self.env, self.rng, self.rates = simpy.Environment(), random.Random(seed), rates.tolist()
        self.servers = [simpy.Resource(self.env) for _ in rates]
        self.services = self.finished = 0

    def visit(self, node: int):
        with self.servers[node].request() as turn:
            yield turn
            yield self.env.timeout(self.rng.expovariate(self.rates[node]))
        self.services += 1

    def run(self, job, jobs: int, until: float) -> tuple[int, float]:
        for _ in range(jobs):
            self.env.process(job())
        self.env.run(until)
        return self.services, self.finished / until


def rwq(model: Rwq, until: float, seed: int) -> tuple[int, float]:
    nodes = _Nodes(model.node_rates, seed)
    lock = simpy.Resource(nodes.env)
    free, holding = _chooser(nodes.rng, model.routing_free), _chooser(nodes.rng, model.routing_holding)

    def job():
        while True:
            yield from nodes.visit(0)
            if nodes.rng.random() < model.request_probability:
                with lock.request() as turn:
                    yield turn
                    while True:
                        yield from nodes.visit(1 + holding())
                        yield from nodes.visit(0)
                        if nodes.rng.random() < model.release_probability:
                            break
            if node := free():
                yield from nodes.visit(node)
            else:
                nodes.finished += 1

    return nodes.run(job, model.jobs, until)


def two_layer(model: TwoLayer, until: float, seed: int) -> tuple[int, float]:
    """The throughput is the first station's. A returning job may pass the one that it lets in."""
    nodes = _Nodes(model.node_rates, seed)
    pools = [simpy.Resource(nodes.env, int(servers)) for servers in model.usable_servers]
    lower = [[_chooser(nodes.rng, row) for row in matrix] for matrix in model.routing]
    upper = [_chooser(nodes.rng, row) for row in model.station_routing]

    def job():
        station = 0
        while True:
            with pools[station].request() as turn:
                yield turn
                place = 0
                while place := lower[station][place]():
                    yield from nodes.visit(place - 1)
            nodes.finished += station == 0
            station = upper[station]()

    return nodes.run(job, model.jobs, until)
