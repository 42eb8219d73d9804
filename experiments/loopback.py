"""A real Dask scheduler with worker processes, all on 127.0.0.1, for the benchmark and the tests."""

import contextlib
import os
import signal
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import distributed

_LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}


@dataclass(frozen=True)
class Cluster:
    address: str
    client: Any

    def kill_a_worker(self) -> None:
        os.kill(min(self.client.run(os.getpid).values()), signal.SIGKILL)


@contextlib.contextmanager
def cluster(workers: int) -> Iterator[Cluster]:
    """Each worker has one thread. The client is not the default one, so no other work lands on it."""
    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, scheduler_kwargs=scheduler, silence_logs=50, **_LOCAL
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield Cluster(local.scheduler_address, client)
