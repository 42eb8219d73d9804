"""A command that is called from Python: its progress in a notebook, and what an interrupt leaves."""

import _thread
import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from mcmc_qn.core.durations import TimeLeft
from mcmc_qn.core.result import Result
from mcmc_qn.runtime.parallel import caller

Function = TypeVar("Function", bound=Callable[..., Any])

# How long the work has to hand over what it has. A solver or the compiler hears of no interrupt.
_GRACE_SECONDS = 1.0
_REDRAW_SECONDS = 0.25
_kept: list[Result] = []


def partial_result() -> Result | None:
    """What the run that was last interrupted had found, or None if it had nothing yet."""
    return _kept[0] if _kept else None


def with_progress(function: Function) -> Function:
    """Within another command, or under the command line, progress already has its place."""

    @functools.wraps(function)
    def attended(*arguments: Any, **options: Any) -> Any:
        if hasattr(caller, "show"):
            return function(*arguments, **options)
        bar = _NotebookBar() if _is_in_a_notebook() else None
        caller.show = bar and bar.show
        try:
            return function(*arguments, **options)
        finally:
            del caller.show
            if bar is not None:
                bar.close()

    return cast(Function, attended)


def interruptible(function: Function) -> Function:
    """With progress, and an interrupt ends the run as `max_time` does before it is raised."""
    shown = with_progress(function)

    @functools.wraps(function)
    def attended(*arguments: Any, **options: Any) -> Any:
        is_ours = threading.current_thread() is threading.main_thread() and not hasattr(caller, "show")
        if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return shown(*arguments, **options)
        with _deferred_interrupt() as heard:
            try:
                result = shown(*arguments, **options)
            except Exception:
                if not heard.is_set():
                    raise
                raise KeyboardInterrupt from None
        if heard.is_set():
            _kept.append(result)
            raise KeyboardInterrupt("mcmc_qn.partial_result() gives what the run had found.")
        return result

    return cast(Function, attended)


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    heard, timer = threading.Event(), threading.Timer(_GRACE_SECONDS, _thread.interrupt_main)

    def hear(*_: object) -> None:
        if heard.is_set():
            raise KeyboardInterrupt
        heard.set()
        _kept.clear()
        timer.start()

    caller.stop = heard
    signal.signal(signal.SIGINT, hear)
    try:
        yield heard
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        timer.cancel()
        del caller.stop


def _is_in_a_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class _NotebookBar:
    """Plain HTML, which needs no widgets."""

    def __init__(self) -> None:
        self._left = TimeLeft()
        self._display: Any = None
        self._drawn = 0.0

    def show(self, fraction: float) -> None:
        self._left.note(fraction)
        if self._left.is_worth_showing and time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._drawn, text = time.monotonic(), f"{fraction:.0%} {self._left.in_words()}"
            self._draw(
                {"text/plain": text, "text/html": f'<progress value="{fraction:.3f}"></progress> {text}'}
            )

    def close(self) -> None:
        if self._display is not None:
            self._draw({"text/plain": "", "text/html": ""})

    def _draw(self, content: dict[str, str]) -> None:
        if self._display is None:
            self._display = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._display.update(content, raw=True)
