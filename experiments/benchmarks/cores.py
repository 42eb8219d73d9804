"""What a second core gives each method, beside what it gives two separate processes."""

import contextlib
import functools
import importlib.util
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import mcmc_qn
from experiments.timing import case, markdown_table, race
from mcmc_qn.runtime.cluster import connected
from mcmc_qn.runtime.parallel import Run

#: A command, its case and its options. Each takes about a second of one core.
_JOBS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "cftp": ("estimate", "cs-100x1-critical", {"rel_error": 0.003}),
    "pair": ("estimate", "cs-20x500-heavy", {"method": "pair", "rel_error": 0.025}),
    "rejection": ("estimate", "net-64x32-sparse", {"rel_error": 0.002}),
    "rejection, response time": (
        "estimate",
        "net-32x16-sparse",
        {"measure": "response_time", "rel_error": 0.001},
    ),
    "simulation, lips": ("estimate", "lips-h2", {"rel_error": 0.012}),
    "simulation, rwq": ("estimate", "rwq-12", {"rel_error": 0.0015}),
    "simulation, network": ("estimate", "net-8x4", {"method": "simulation", "rel_error": 0.003}),
    "sample": ("sample", "cs-100x1-critical", {"draws": 30_000}),
    "coalescence": ("coalescence", "cs-100x1-critical", {"runs": 20_000}),
}
_SHORT_JOBS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "cftp": ("estimate", "cs-office", {}),
    "pair": ("estimate", "cs-8x50-critical", {"method": "pair"}),
    "rejection, small": ("estimate", "net-8x4", {}),
    "rejection, response time": ("estimate", "net-32x16-sparse", {"measure": "response_time"}),
    "simulation": ("estimate", "rwq-6", {}),
    "sample": ("sample", "cs-office", {}),
    "coalescence": ("coalescence", "cs-office", {}),
}
_DASK_JOB = ("estimate", "cs-100x1-critical", {"rel_error": 0.0007})
_LONG_RUN = 0.5  # the target's factor, which makes a run four times as long

_case = functools.cache(case)


def _do(job: tuple[str, str, dict[str, Any]], workers: int | None, **more: Any) -> None:
    command, name, options = job
    getattr(mcmc_qn, command)(_case(name), rng=1, workers=workers, **options | more)


@contextlib.contextmanager
def _two_processes() -> Iterator[Callable[[Any], Any]]:
    """Gives a function that does a job once in each, at the same time."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as first, ProcessPoolExecutor(1, spawn) as second:
        yield lambda job: [each.result() for each in [pool.submit(_do, job, 1) for pool in (first, second)]]


def two_workers() -> str:
    rows = []
    with _two_processes() as in_both:
        for name, job in _JOBS.items():
            entrants = {str(workers): functools.partial(_do, job, workers) for workers in (1, 2)}
            times = race(entrants | {"both": functools.partial(in_both, job)}, rounds=5)
            one, two, both = (seconds for seconds, _ in times.values())
            rows.append([name, job[1], one, one / two, 2 * one / both, f"{both / two / 2:.0%}"])
    header = ["method", "case", "one worker (s)", "gain of two workers", "of two processes", "share"]
    return markdown_table("Two workers over one", header, rows)


def short_runs() -> str:
    rows = []
    for name, job in _SHORT_JOBS.items():
        times = race({str(workers): functools.partial(_do, job, workers) for workers in (1, None)}, rounds=21)
        one, default = (seconds for seconds, _ in times.values())
        rows.append([name, job[1], 1e3 * one, default / one])
    header = ["method", "case", "one worker (ms)", "the default's time over that"]
    return markdown_table("Short runs with the default workers", header, rows)


def _serial_share(job: tuple[str, str, dict[str, Any]]) -> tuple[float, float]:
    """A run's seconds, and the share of them outside the tasks that workers would take."""
    shared = []

    def timed_map(run: Run, task: Any, items: Any) -> Iterator[Any]:
        for item in items:
            started, output = time.perf_counter(), task(item)
            shared.append(time.perf_counter() - started)
            yield output

    with mock.patch.object(Run, "map", timed_map):
        started = time.perf_counter()
        _do(job, 1, rel_error=_LONG_RUN * job[2]["rel_error"])
        seconds = time.perf_counter() - started
    return seconds, 1 - sum(shared) / seconds


def serial_shares() -> str:
    rows = []
    for name, job in _JOBS.items():
        if job[0] == "estimate":
            _do(job, 1, rel_error=0.2)
            seconds, share = _serial_share(job)
            rows.append([name, seconds, f"{share:.1%}", 1 / (share + (1 - share) / 32)])
    header = ["method", "seconds", "serial", "gain on 32 cores, by Amdahl's law"]
    return markdown_table("The serial share of a one-core run", header, rows)


def dask() -> str:
    title = "A long estimate on two Dask workers on loopback"
    if importlib.util.find_spec("distributed") is None:
        return f"### {title}\n\nThe extra `dask` is missing.\n"
    from experiments import loopback

    def seconds(call: Callable[[Any], Any]) -> float:
        call(_JOBS["cftp"])  # loads the kernels in every process
        started = time.perf_counter()
        call(_DASK_JOB)
        return time.perf_counter() - started

    with _two_processes() as in_both:
        both = seconds(in_both)
    with loopback.cluster(workers=2) as cluster, connected(cluster.address):
        shared = seconds(functools.partial(_do, workers=None))
    header = ["case", "each of two processes (s)", "Dask (s)", "share of the processes' rate"]
    return markdown_table(title, header, [[_DASK_JOB[1], both, shared, f"{both / shared / 2:.0%}"]])


def run() -> list[str]:
    return [two_workers(), short_runs(), serial_shares(), dask()]
