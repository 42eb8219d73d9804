"""Open and mixed networks: the exact answer at size, and what open classes add to a closed network's time."""

import functools

import numpy as np

import mcmc_qn
from experiments.timing import case, markdown_table, race
from mcmc_qn import Network


def open_only() -> str:
    random = np.random.default_rng(1)
    many = {"demand": random.random((10_000, 3)) / 4, "servers": random.integers(1, 17, 10_000)}
    models = {
        "10,000 stations of 1 to 16 servers, 3 classes": Network(arrival_rate=[1, 1, 1], **many),
        "one station of 100,000 servers": Network(arrival_rate=99_500, demand=1, servers=100_000),
    }
    rows = []
    for name, model in models.items():
        times = race(
            {each.__name__: functools.partial(each, model) for each in (mcmc_qn.solve, mcmc_qn.estimate)}, 3
        )
        rows.append([name, *(seconds for seconds, _ in times.values())])
    return markdown_table("Open classes alone", ["network", "`solve` (s)", "`estimate` (s)"], rows)


def _pair(name: str) -> tuple[Network, mcmc_qn.ClosedNetwork]:
    """Two open classes take a fifth of every station, and the closed classes' demands shrink to match."""
    closed = case(name)
    shares = np.random.default_rng(1).dirichlet([1, 1], len(closed.demand))
    mixed = Network(
        users=[*closed.users, None, None],
        arrival_rate=[None] * len(closed.users) + [1, 1],
        think_time=[*closed.think_time, 0, 0],
        demand=np.hstack([0.8 * closed.demand, 0.2 * shares * closed.servers[:, None]]),
        servers=closed.servers,
    )
    return mixed, closed


def mixed() -> str:
    rows = []
    jobs = [
        (name, mcmc_qn.estimate)
        for name in ("net-8x4", "net-64x32-sparse", "net-multiserver", "cluster-200x20", "cluster-1000x10")
    ]
    for name, command in [*jobs, ("net-8x4", mcmc_qn.solve), ("net-multiserver", mcmc_qn.solve)]:
        options = {"rng": 1, "workers": 1} if command is mcmc_qn.estimate else {}
        times = race({model.kind: functools.partial(command, model, **options) for model in _pair(name)})
        with_open, alone = (seconds for seconds, _ in times.values())
        rows.append([name, f"`{command.__name__}`", 1e3 * alone, 1e3 * with_open, with_open / alone])
    header = ["network", "command", "closed (ms)", "with two open classes", "ratio"]
    return markdown_table("What open classes add, on one core", header, rows)


def run() -> list[str]:
    return [open_only(), mixed()]
