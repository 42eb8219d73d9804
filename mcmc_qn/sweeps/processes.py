"""Worker processes that cannot outlive their parent, and can be stopped in the middle of a point.

Threads do not serve sweeps, because a small point spends most of its time holding the GIL. Each worker is a
loky pool of its own, since a pool that loses one process fails the calls of all the others too.
"""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from multiprocessing import resource_tracker
from typing import Any

import psutil
from joblib.externals import loky

# Starting a worker and loading its kernels takes a second, so it waits this long for another sweep.
_IDLE_SECONDS = 60
_WATCH_SECONDS = 0.2
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Worker:
    def __init__(self) -> None:
        self._messages, self._outlet = loky.backend.get_context().Pipe(duplex=False)
        self._pool = loky.ProcessPoolExecutor(
            1,
            timeout=_IDLE_SECONDS,
            initializer=_prepare,
            initargs=(os.getpid(), self._outlet),
            env=_ONE_THREAD,
        )

    def submit(self, task: Callable[[Any], Any], item: object) -> Future[Any]:
        """It raises `loky.BrokenProcessPool` if the process has died, and so does a future that it fails."""
        with _deaf_to_ctrl_c():
            future: Future[Any] = self._pool.submit(task, item)
        return future

    def messages(self) -> Iterator[tuple[int, str]]:
        """What its tasks have logged, with the levels."""
        while self._messages.poll():
            yield self._messages.recv()

    def stop(self) -> None:
        self._pool.shutdown(kill_workers=True)


#: Workers that an earlier sweep left for the next.
idle: list[Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=idle.clear)


def dismiss_idle() -> None:
    while idle:
        idle.pop().stop()


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process started here inherits the mask, so even during its imports only the parent hears Ctrl-C."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare(parent: int, outlet: Any) -> None:
    class ToParent(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            outlet.send((record.levelno, record.getMessage()))

    def end_with_parent() -> None:
        with contextlib.suppress(psutil.Error):
            watched = psutil.Process(parent)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.getLogger("mcmc_qn").addHandler(ToParent())
    logging.getLogger("mcmc_qn").setLevel(logging.INFO)
