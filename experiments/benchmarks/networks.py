"""Closed networks: the time to a guaranteed 1%, and how time and memory grow."""

import functools
import time

import numpy as np

import mcmc_qn
from experiments.networks import with_servers
from experiments.timing import case, in_fresh_process, markdown_table, race
from mcmc_qn import ClosedNetwork
from tests.harness import EXPECTED

_TARGET_SECONDS = {"net-32x16-sparse": 1, "net-clw-50x11": 2, "net-64x32-sparse": 20, "net-64x32-crowded": 30}


def sparse(stations: int, classes: int, users: int) -> ClosedNetwork:
    """Each class uses about a third of the stations, and alone would load an average one to 60% / classes."""
    random = np.random.default_rng(1)
    demand = random.random((stations, classes)) * (random.random((stations, classes)) < 0.3)
    return ClosedNetwork([users] * classes, users * classes / 4, demand)


def repeated(copies: int) -> ClosedNetwork:
    """The ten distinct stations of net-clw-50x11, with 20,000 jobs."""
    small = case("net-clw-50x11")
    users = small.users * 42
    users[0] += 20_000 - users.sum()
    return ClosedNetwork(users, small.think_time, np.repeat(np.unique(small.demand, axis=0), copies, axis=0))


_GROWTH = {
    "32 stations, 16 classes of 100": functools.partial(sparse, 32, 16, 100),
    "ten times the users": functools.partial(sparse, 32, 16, 1000),
    "ten times the classes": functools.partial(sparse, 32, 160, 100),
    "ten times the stations": functools.partial(sparse, 320, 16, 100),
    "10 stations, 11 classes, 20,000 jobs": functools.partial(repeated, 1),
    "100 copies of each of those stations": functools.partial(repeated, 100),
    "1,000 distinct stations, 11 classes, 20,000 jobs": functools.partial(sparse, 1000, 11, 1818),
}


def _timed(name: str) -> tuple[float, int]:
    model = _GROWTH[name]()
    mcmc_qn.estimate(model, rel_error=0.5, rng=0, workers=1)
    started = time.perf_counter()
    result = mcmc_qn.estimate(model, rng=1, workers=1)
    return time.perf_counter() - started, result.draws or 0


def targets() -> str:
    models = {name: case(name) for name in _TARGET_SECONDS}
    models["net-32x16-sparse, 1 to 8 servers"] = with_servers(models["net-32x16-sparse"])
    entrants = {
        name: functools.partial(mcmc_qn.estimate, model, rng=1, workers=2) for name, model in models.items()
    }
    rows = []
    for name, (seconds, result) in race(entrants, rounds=3).items():
        error = f"{result['log_g'].value - EXPECTED[name]['log_g']:+.4f}" if name in EXPECTED else ""
        rows.append([name, seconds, _TARGET_SECONDS.get(name, ""), f"{result.draws:,}", error])
    header = ["network", "seconds", "aim", "draws", "error in log G"]
    return markdown_table("Closed networks: log G guaranteed to 1% at 95%, two cores", header, rows)


def growth() -> str:
    rows = []
    for name in _GROWTH:
        (seconds, draws), megabytes = in_fresh_process(_timed, name)
        rows.append([name, seconds, f"{draws:,}", seconds / draws * 1e6, megabytes])
    header = ["network", "seconds", "draws", "microseconds a draw", "peak MB"]
    return markdown_table("Closed networks: growth of a guaranteed 1%, one core", header, rows)


def run() -> list[str]:
    return [targets(), growth()]
