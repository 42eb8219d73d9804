"""Seeds, workers, progress and interruption, for every method.

A method cuts its work into blocks of a few milliseconds. A block's random stream follows from the seed
and the block's index, and blocks come back in index order, so a seed fixes the result whatever the number
of workers and the joblib back end.
"""

import contextlib
import functools
import itertools
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mcmc_qn.core.arrays import Stream
from mcmc_qn.core.checks import count, number
from mcmc_qn.core.errors import InputError, shown
from mcmc_qn.core.options import Seed

Item = TypeVar("Item")
Output = TypeVar("Output")

#: Set by the command line on Ctrl-C. Open-ended runs then end as they do at `max_time`.
interrupted = threading.Event()

#: Where progress goes: a callable that takes the fraction done. The command line puts its bar here.
progress_listener = threading.local()

log = logging.getLogger("mcmc_qn")

_MOST_WORKERS = 4096


class AbandonedError(Exception):
    """A task that cannot be made short raises this after Ctrl-C, so that the run need not wait for it."""


def seed_from(rng: Seed) -> int:
    """The integer seed that a run reports. A fresh one stays below 2^53, so that JSON keeps it whole."""
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**53))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise InputError(f"The seed is {shown(rng)}; it must be a whole number of 0 or more, or a Generator.")
    return int(rng)


@dataclass
class Run:
    """One call's seed, workers and clock."""

    seed: int
    workers: int | None = None
    max_time: float | None = None
    started: float = field(default_factory=time.perf_counter)
    # By the wall clock, so that a task on another machine can heed it too.
    deadline: float = field(init=False, default=math.inf)

    def __post_init__(self) -> None:
        if self.workers is not None:
            self.workers = count(self.workers, "workers", least=1, most=_MOST_WORKERS, error=InputError)
        if self.max_time is not None:
            self.max_time = number(self.max_time, "max_time", above=0, error=InputError)
            self.deadline = time.time() + self.max_time

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def must_stop(self) -> bool:
        """Whether the time is up, or the user has pressed Ctrl-C."""
        return interrupted.is_set() or time.time() >= self.deadline

    def stream(self, *path: int) -> Stream:
        """The random stream at this path. Different paths give independent streams."""
        words = np.random.SeedSequence(self.seed, spawn_key=path).generate_state(4, np.uint64)
        return np.asarray(words, dtype=np.uint64)

    def report(self, fraction: float) -> None:
        """Say how much of the work is done, from 0 to 1."""
        listener = getattr(progress_listener, "show", None)
        if listener is not None:
            listener(min(max(fraction, 0.0), 1.0))

    def map(self, task: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
        """`task(item)` for each item, in parallel and in order. The caller may leave the loop early.

        Tasks may run in other processes: they must pickle, and must return whatever they change.
        """
        if self.workers == 1:
            yield from map(task, items)
            return
        import joblib

        wanted = _WhileWanted(task)
        calls = (joblib.delayed(wanted)(item) for item in itertools.takewhile(lambda _: wanted.still, items))
        pool = joblib.Parallel(
            n_jobs=self.workers or -1, prefer="threads", return_as="generator", batch_size=1
        )
        outputs = pool(calls)
        try:
            # A `yield from` would close `outputs` on the way out, and joblib warns of abandoned tasks.
            for output in outputs:  # noqa: UP028
                yield output
        except GeneratorExit:
            wanted.still = False
            with contextlib.suppress(AbandonedError, InputError):  # from a block that nobody asked for
                for _ in outputs:
                    pass

    def blocks(self, task: Callable[[int, Stream], Output], *, stage: int = 0) -> Iterator[Output]:
        """`task(index, stream)` for index 0, 1, 2, ... until the caller leaves or the run must stop.

        The first block always arrives. A pilot and the run that it tunes need different stages.
        """
        numbered = ((index, self.stream(stage, index)) for index in itertools.count())
        arrived = False
        try:
            for output in self.map(_Unpacked(task), numbered):
                arrived = True
                yield output
                if self.must_stop:
                    return
        except AbandonedError:
            if not arrived:
                raise


@dataclass(eq=False)
class _Unpacked:
    task: Callable[..., Any]

    def __call__(self, arguments: tuple[Any, ...]) -> Any:
        return self.task(*arguments)


@dataclass(eq=False)  # Dask's back end hashes its callables
class _WhileWanted:
    """Lets threads skip the tasks that were queued ahead. Another process has its own copy, and runs them."""

    task: Callable[[Any], Any]
    still: bool = True

    def __call__(self, item: Any) -> Any:
        return self.task(item) if self.still else None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our workers fill the cores already, and idle BLAS threads spin for a while after each call."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
