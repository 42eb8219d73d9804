"""Worker processes that cannot outlive their parent, and can be stopped in the middle of a point.

Threads do not serve sweeps, because a small point spends most of its time holding the GIL. A worker reads
pickled calls from its standard input, and exits the moment that the pipe closes, whatever closed it.
"""

import atexit
import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

# Starting a worker and loading its kernels takes a second, so it waits this long for another sweep.
_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class WorkerDiedError(Exception):
    """The process ended without an answer."""


def _send(pipe: IO[bytes], message: object) -> None:
    pickled = pickle.dumps(message)
    pipe.write(len(pickled).to_bytes(8) + pickled)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    length = int.from_bytes(pipe.read(8))
    pickled = pipe.read(length)
    if not length or len(pickled) < length:
        raise EOFError
    return pickled


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(_search_path())},
            # A terminal's Ctrl-C then reaches only the parent, which decides what happens.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, task: Callable[[Any], Any], item: object, tell: Callable[[int, str], None]) -> Any:
        """`task(item)`. What the task logs goes to `tell`, with its level."""
        calls, answers = self._process.stdin, self._process.stdout
        assert calls is not None and answers is not None
        try:
            _send(calls, (task, item))
            while True:
                level, content = pickle.loads(_receive(answers))
                if level is None:
                    return content
                tell(level, content)
        except (EOFError, OSError, ValueError):
            self.stop()
            raise WorkerDiedError(
                f"The worker process ended with status {self._process.returncode}."
            ) from None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


def _search_path() -> list[str]:
    return [str(entry) or os.curdir for entry in sys.path]


_idle: dict[Worker, threading.Timer] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def hire() -> Worker:
    """An idle worker if there is one, else a new one."""
    for worker in list(_idle):
        if timer := _idle.pop(worker, None):
            timer.cancel()
            if worker.is_alive:
                return worker
            worker.stop()
    return Worker()


def release(worker: Worker) -> None:
    _idle[worker] = timer = threading.Timer(_IDLE_SECONDS, _dismiss, [worker])
    timer.daemon = True
    timer.start()


def _dismiss(worker: Worker) -> None:
    if _idle.pop(worker, None):
        worker.stop()


@atexit.register
def dismiss_idle() -> None:
    for worker in list(_idle):
        _dismiss(worker)


def serve() -> None:
    """The worker's whole life."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray `print` must not get among the answers
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError), os.fdopen(0, "rb") as pipe:
            while True:
                calls.put(_receive(pipe))
        os._exit(0)

    def answer(level: int | None, content: object) -> None:
        try:
            _send(answers, (level, content))
        except OSError:
            os._exit(0)

    class ToParent(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            answer(record.levelno, record.getMessage())

    threading.Thread(target=listen, daemon=True).start()
    logging.getLogger("mcmc_qn").addHandler(ToParent())
    logging.getLogger("mcmc_qn").setLevel(logging.INFO)
    while True:
        task, item = pickle.loads(calls.get())
        answer(None, task(item))
