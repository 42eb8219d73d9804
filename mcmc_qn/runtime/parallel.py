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
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mcmc_qn.core.arrays import Stream
from mcmc_qn.core.checks import count, number
from mcmc_qn.core.errors import AbandonedError, InputError, shown
from mcmc_qn.core.options import Seed
from mcmc_qn.runtime.backends import chosen_backend, map_on_backend
from mcmc_qn.runtime.threads import Helpers

Item = TypeVar("Item")
Output = TypeVar("Output")

#: Set by the command line on Ctrl-C. Open-ended runs then end as they do at `max_time`.
interrupted = threading.Event()

#: What the calling thread has set up: `show`, which takes the fraction done, and the event `stop`.
caller = threading.local()

log = logging.getLogger("mcmc_qn")

_MOST_WORKERS = 4096
# What starting the helpers costs in seconds, with joblib loaded and without. They start once the work left
# looks several times as long, or the work done is many times as long.
_START_SECONDS, _IMPORT_SECONDS, _TIMES_LEFT, _TIMES_DONE = 0.003, 0.1, 4, 12


def seed_from(rng: Seed) -> int:
    """The integer seed that a run reports. A fresh one stays below 2^53, so that JSON keeps it whole."""
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**53))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise InputError(f"The seed is {shown(rng)}; it must be a whole number of 0 or more, or a Generator.")
    return int(rng)


@dataclass(eq=False)
class Run:
    """One call's seed, workers and clock."""

    seed: int
    workers: int | None = None
    max_time: float | None = None
    started: float = field(default_factory=time.perf_counter)
    # By the wall clock, so that a task on another machine can heed it too.
    deadline: float = field(init=False, default=math.inf)
    _helpers: Helpers = field(init=False, default_factory=Helpers)
    _stop: threading.Event | None = field(init=False, default_factory=lambda: getattr(caller, "stop", None))
    # The seconds spent in `map`, and the fraction last reported.
    _worked: float = field(init=False, default=0.0)
    _done: float = field(init=False, default=1.0)

    def __getstate__(self) -> dict[str, Any]:
        """A task takes the seed and the deadline with it."""
        return vars(self) | {"_helpers": None, "_stop": None, "workers": 1}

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
        """Whether the time is up, or the user has pressed Ctrl-C. For a task, also whether nobody wants its
        output."""
        is_unwanted = self._helpers is not None and self._helpers.is_closing
        is_interrupted = interrupted.is_set() or (self._stop is not None and self._stop.is_set())
        return is_unwanted or is_interrupted or time.time() >= self.deadline

    def stream(self, *path: int) -> Stream:
        """The random stream at this path. Different paths give independent streams."""
        words = np.random.SeedSequence(self.seed, spawn_key=path).generate_state(4, np.uint64)
        return np.asarray(words, dtype=np.uint64)

    def report(self, fraction: float) -> None:
        """Say how much of the work is done, from 0 to 1."""
        self._done = max(fraction, 1e-9)
        listener = getattr(caller, "show", None)
        if listener is not None:
            listener(min(max(fraction, 0.0), 1.0))

    def map(self, task: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
        """`task(item)` for each item, in parallel and in order. The caller may leave the loop early.

        Tasks may run in other processes: they must pickle, and must return whatever they change.
        """
        if self.workers == 1:
            yield from map(task, items)
        elif (backend := chosen_backend()) is not None and not getattr(backend, "supports_sharedmem", False):
            yield from map_on_backend(task, items, self.workers)
        else:
            last = time.perf_counter()
            for output in self._helpers.map(task, iter(items)):
                yield output
                self._worked -= last - (last := time.perf_counter())
                self._start_helpers_if_they_pay()

    def _start_helpers_if_they_pay(self) -> None:
        cost = _START_SECONDS if "joblib" in sys.modules else _IMPORT_SECONDS
        left = self._worked * (1 - self._done) / self._done
        pays = (
            left > _TIMES_LEFT * cost and self._worked > _START_SECONDS
        ) or self._worked > _TIMES_DONE * cost
        if pays and not self._helpers.are_present and (count := (self.workers or cores()) - 1):
            self._helpers.start(count)

    def blocks(self, task: Callable[[int, Stream], Output], *, stage: int = 0) -> Iterator[Output]:
        """`task(index, stream)` for index 0, 1, 2, ... until the caller leaves or the run must stop.

        The first block always arrives. A pilot and the run that it tunes need different stages.
        """
        arrived = False
        try:
            for output in self.map(functools.partial(self._block, task, stage), itertools.count()):
                arrived = True
                yield output
                if self.must_stop:
                    return
        except AbandonedError:
            if not arrived:
                raise

    def _block(self, task: Callable[[int, Stream], Output], stage: int, index: int) -> Output:
        return task(index, self.stream(stage, index))


@contextlib.contextmanager
def progress_to(show: Callable[[float], None] | None) -> Iterator[None]:
    """For a command within a command, whose progress is not that of the whole."""
    before, caller.show = vars(caller).copy(), show
    try:
        yield
    finally:
        vars(caller).clear()
        vars(caller).update(before)


@functools.cache
def cores() -> int:
    """Those that this process may use."""
    import joblib

    return int(joblib.cpu_count())
