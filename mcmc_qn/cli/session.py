"""Running one command's work: its messages, progress bar, Ctrl-C and exit status."""

import contextlib
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, NoReturn, TypeVar

import typer

from mcmc_qn.core.durations import TimeLeft
from mcmc_qn.core.errors import InputError

Output = TypeVar("Output")

CHECK_FAILED, BAD_INPUT, OUT_OF_TIME, INTERRUPTED, CLOSED_PIPE = 1, 2, 3, 130, 141
# How long the work has to hand over what it has, after Ctrl-C.
_GRACE_SECONDS = 0.7
# The library names an argument as `rel_error`, or with a value as `method='approx'`.
_ARGUMENT = re.compile(r"`(\w+)(?:='(\w+)')?`")

#: The present command's flags, by their names in Python.
flags: dict[str, str] = {}


def say(text: str) -> None:
    """Print a result. A reader that has gone away is not an error."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os._exit(CLOSED_PIPE)
    except OSError as error:
        warn(f"Error: the output cannot be written: {error.strerror}.")
        os._exit(BAD_INPUT)


def _as_flag(found: re.Match[str]) -> str:
    return f"{flags[found[1]]} {found[2] or ''}".strip() if found[1] in flags else found[0]


def warn(text: str) -> None:
    with contextlib.suppress(OSError):
        print(_ARGUMENT.sub(_as_flag, text), file=sys.stderr, flush=True)


def leave_now(status: int) -> NoReturn:
    """Exit without waiting for a kernel that is still running."""
    os._exit(status)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextlib.contextmanager
def _messages() -> Iterator[None]:
    """Send the library's messages to stderr, and turn bad input into one line and exit 2."""
    logger, handler = logging.getLogger("mcmc_qn"), _ToStderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    except InputError as error:
        warn(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        warn("Error: this machine has too little memory for the work.")
        raise typer.Exit(BAD_INPUT) from None
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Bar:
    """A progress bar with the time left, on a terminal only."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self.left = TimeLeft()
        self._progress: Any = None

    def refresh(self) -> None:
        if not (self.left.is_worth_showing and sys.stderr.isatty()):
            return
        if self._progress is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn

            columns = (BarColumn(), TaskProgressColumn(), "{task.description}")
            bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False)
            self._progress = self._stack.enter_context(bar)
            self._progress.add_task("", total=1.0)
        self._progress.update(0, completed=self.left.fraction, description=self.left.in_words(), refresh=True)


def run(
    work: Callable[[], Output], *, dask: str | None = None, on_interrupt: Callable[[], None] = lambda: None
) -> Output:
    """Do the work in a thread, so that Ctrl-C is heard even inside a kernel, a solver or the compiler.

    After Ctrl-C this returns what the work hands over in time; `was_interrupted` then tells the caller.
    Otherwise it calls `on_interrupt`, and the command ends.
    """
    outcome: futures.Future[Output] = futures.Future()
    with _messages(), contextlib.ExitStack() as stack:
        bar = _Bar(stack)
        threading.Thread(target=_fulfil, args=(outcome, work, bar.left.note, dask), daemon=True).start()
        try:
            while not futures.wait([outcome], timeout=0.1).done:
                bar.refresh()
        except KeyboardInterrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            _ctrl_c.set()
            # Importing it here could wait on the other thread's imports; if it is not loaded, no run began.
            if runner := getattr(sys.modules.get("mcmc_qn.runtime.parallel"), "interrupted", None):
                runner.set()
                futures.wait([outcome], timeout=_GRACE_SECONDS)
            stack.close()
            if not outcome.done() or outcome.exception() is not None:
                on_interrupt()
                warn("Interrupted.")
                leave_now(INTERRUPTED)
        stack.close()
        return outcome.result()


_ctrl_c = threading.Event()
was_interrupted = _ctrl_c.is_set


def _fulfil(
    outcome: "futures.Future[Output]",
    work: Callable[[], Output],
    show: Callable[[float], None],
    dask: str | None,
) -> None:
    try:
        from mcmc_qn.runtime import parallel

        parallel.caller.show = show
        with contextlib.ExitStack() as stack:
            if dask is not None:
                from mcmc_qn.runtime.cluster import connected

                stack.enter_context(connected(dask))
            output = work()
    except BaseException as error:
        outcome.set_exception(error)
    else:
        outcome.set_result(output)


def finish(status: int = 0) -> NoReturn:
    """End the command. Ctrl-C outranks any other status."""
    if was_interrupted():
        warn("Interrupted.")
        leave_now(INTERRUPTED)
    raise typer.Exit(status)
