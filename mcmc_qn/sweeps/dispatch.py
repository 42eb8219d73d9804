"""Points out, journal lines back: in this process, in worker processes, or on a joblib back end.

Lines come back as their points finish, not in order, so that a slow point holds no finished one unsaved.
"""

import contextlib
import functools
import itertools
import queue
import threading
from collections.abc import Generator, Iterator
from concurrent import futures

from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.backends import chosen_backend
from mcmc_qn.runtime.blas import one_blas_thread
from mcmc_qn.sweeps.points import Point, evaluate, retryable_failure

Lines = Generator[bytes, None, None]
_POLL_SECONDS = 0.05


def finished(points: Iterator[Point], count: int, run: parallel.Run) -> Lines:
    """The lines of `count` points. It ends early if the run must stop; closing it abandons the rest."""
    if count == 0:
        return
    if run.workers != 1 and chosen_backend() is not None:
        yield from _on_backend(points, run)
    elif (workers := min(run.workers or parallel.cores(), count)) > 1:
        yield from _in_processes(points, workers, run)
    else:
        yield from _in_this_process(points, run)


def _in_this_process(points: Iterator[Point], run: parallel.Run) -> Lines:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which the limit below must find loaded)

    # As in a worker.
    with one_blas_thread():
        for line in parallel.Run(run.seed, workers=1).map(_without_progress, points):
            if line is not None:
                yield line
            if run.must_stop:
                return


def _without_progress(point: Point) -> bytes | None:
    """The bar belongs to the sweep, not to its points."""
    with parallel.progress_to(None):
        return evaluate(point)


def _in_processes(points: Iterator[Point], count: int, run: parallel.Run) -> Lines:
    from mcmc_qn.sweeps.processes import Worker, idle

    busy: dict[futures.Future[bytes | None], tuple[Worker, Point]] = {}
    tell = functools.lru_cache(maxsize=1000)(parallel.log.log)  # each message once, not once for each point

    def start(point: Point) -> None:
        while True:
            worker = idle.pop() if idle else Worker()
            with contextlib.suppress(futures.BrokenExecutor):  # it died while it was idle
                busy[worker.submit(evaluate, point)] = worker, point
                return

    try:
        for point in itertools.islice(points, count):
            start(point)
        while busy and not run.must_stop:
            done = futures.wait(busy, _POLL_SECONDS, futures.FIRST_COMPLETED).done
            for worker, _ in busy.values():
                for message in worker.messages():
                    tell(*message)
            for future in done:
                worker, point = busy.pop(future)
                try:
                    line = future.result()
                    idle.append(worker)
                except futures.BrokenExecutor:
                    line = retryable_failure(
                        point, "The worker process ended. It may have run out of memory."
                    )
                for following in itertools.islice(points, 1):
                    start(following)
                yield from filter(None, [line])
    finally:
        while busy:
            busy.popitem()[1][0].stop()


def _on_backend(points: Iterator[Point], run: parallel.Run) -> Lines:
    """joblib waits in a thread of its own, so that this one can hear Ctrl-C meanwhile."""
    import joblib

    abandoned = threading.Event()
    arrivals: queue.SimpleQueue[bytes | BaseException | None] = queue.SimpleQueue()
    wanted = itertools.takewhile(lambda _: not abandoned.is_set(), points)
    # Made in this thread, because that is where joblib keeps the user's choice of back end.
    pool = joblib.Parallel(n_jobs=run.workers or -1, return_as="generator_unordered", batch_size=1)

    def forward() -> None:
        try:
            for line in filter(None, pool(map(joblib.delayed(evaluate), wanted))):
                arrivals.put(line)
        except BaseException as error:
            arrivals.put(error)
        arrivals.put(None)

    threading.Thread(target=forward, daemon=True).start()
    try:
        while not run.must_stop:
            with contextlib.suppress(queue.Empty):
                arrival = arrivals.get(timeout=_POLL_SECONDS)
                if isinstance(arrival, BaseException):
                    raise arrival
                if arrival is None:
                    return
                yield arrival
    finally:
        abandoned.set()
