"""Points out, journal lines back: in this process, in worker processes, or on a joblib back end.

Lines come back as their points finish, not in order, so that a slow point holds no finished one unsaved.
"""

import contextlib
import functools
import itertools
import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterator

import threadpoolctl

from mcmc_qn import parallel
from mcmc_qn.sweeps import processes
from mcmc_qn.sweeps.points import Point, evaluate, mishap

Lines = Generator[bytes, None, None]
_POLL_SECONDS = 0.05


def finished(points: Iterator[Point], count: int, run: parallel.Run) -> Lines:
    """The lines of `count` points. It ends early if the run must stop; closing it abandons the rest."""
    if count == 0:
        return
    if run.workers != 1 and _backend_is_configured():
        yield from _on_backend(points, run)
    elif (workers := min(run.workers or _cores(), count)) > 1:
        yield from _in_processes(points, workers, run)
    else:
        yield from _in_this_process(points, run)


def _backend_is_configured() -> bool:
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    # joblib follows a preference only where the user has chosen no back end.
    threads, others = (type(get_active_backend(prefer=kind)[0]) for kind in ("threads", "processes"))
    return threads is others


def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def _in_this_process(points: Iterator[Point], run: parallel.Run) -> Lines:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which the limit below must find loaded)

    # As in a worker. The number of BLAS threads can change a result's last digits.
    with threadpoolctl.threadpool_limits(1):
        for line in parallel.Run(run.seed, workers=1).map(_without_progress, points):
            if line is not None:
                yield line
            if run.must_stop:
                return


def _without_progress(point: Point) -> bytes | None:
    """The bar belongs to the sweep, not to its points."""
    show = getattr(parallel.progress_listener, "show", None)
    parallel.progress_listener.show = None
    try:
        return evaluate(point)
    finally:
        parallel.progress_listener.show = show


def _in_processes(points: Iterator[Point], workers: int, run: parallel.Run) -> Lines:
    busy: set[processes.Worker] = set()
    free: list[processes.Worker] = []
    turn, abandoned = threading.Lock(), threading.Event()
    tell = functools.lru_cache(maxsize=1000)(parallel.log.log)  # each message once, not once for each point

    def lines() -> Iterator[bytes | None]:
        while True:
            with turn:
                point = None if abandoned.is_set() else next(points, None)
                if point is None:
                    return
                worker = free.pop() if free else processes.hire()
                busy.add(worker)
            try:
                line = worker.call(evaluate, point, tell)
            except processes.WorkerDiedError as error:
                line = mishap(point, f"{error} It may have run out of memory.")
            with turn:
                busy.discard(worker)
                if worker.is_alive:
                    free.append(worker)
            yield line

    try:
        yield from _merged([lines] * workers, run)
    finally:
        with turn:
            abandoned.set()
            if run.must_stop:  # the command is about to exit, with no clean-up to dismiss an idle worker
                busy.update(free)
                free.clear()
            while busy:
                busy.pop().stop()
            while free:
                processes.release(free.pop())


def _on_backend(points: Iterator[Point], run: parallel.Run) -> Lines:
    import joblib

    abandoned = threading.Event()
    wanted = itertools.takewhile(lambda _: not abandoned.is_set(), points)
    # Made in this thread, because that is where joblib keeps the user's choice of back end.
    pool = joblib.Parallel(n_jobs=run.workers or -1, return_as="generator_unordered", batch_size=1)
    try:
        yield from _merged([lambda: pool(map(joblib.delayed(evaluate), wanted))], run)
    finally:
        abandoned.set()


def _merged(sources: list[Callable[[], Iterator[bytes | None]]], run: parallel.Run) -> Lines:
    """Each source runs in a thread of its own, so that this one can hear Ctrl-C while they wait."""
    arrivals: queue.SimpleQueue[bytes | BaseException | None] = queue.SimpleQueue()

    def forward(source: Callable[[], Iterator[bytes | None]]) -> None:
        try:
            for line in filter(None, source()):
                arrivals.put(line)
        except BaseException as error:
            arrivals.put(error)
        arrivals.put(None)

    for source in sources:
        threading.Thread(target=forward, args=(source,), daemon=True).start()
    running = len(sources)
    while running and not run.must_stop:
        with contextlib.suppress(queue.Empty):
            arrival = arrivals.get(timeout=_POLL_SECONDS)
            if isinstance(arrival, BaseException):
                raise arrival
            if arrival is None:
                running -= 1
            else:
                yield arrival
