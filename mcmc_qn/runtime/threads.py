"""Tasks shared between the calling thread and some helpers, with their outputs in order.

joblib starts the helpers, but hands them no tasks: its hand-over polls every 10 ms, which is longer than a
block. Each thread takes the next task for itself, so it waits for nobody between two compiled calls.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

# Helpers wait this long for the next map of the same run.
_IDLE_SECONDS = 0.1
# Tasks for each thread that may be done ahead of the one that the caller needs next.
_LEAD = 4
_END = object()


class Helpers:
    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._threads = 0
        self._map: _Map | None = None
        #: Whether the caller has left a map, and waits only for its tasks to end.
        self.is_closing = False

    @property
    def are_present(self) -> bool:
        return self._threads > 0

    def start(self, count: int) -> None:
        import joblib

        def serve() -> None:
            with contextlib.suppress(RuntimeError):  # no thread can be started, so the caller works alone
                pool = joblib.Parallel(n_jobs=count + 1, backend="threading", batch_size=1)
                pool(joblib.delayed(self._help)() for _ in range(count))

        self._threads = count
        threading.Thread(target=serve, daemon=True).start()

    def _help(self) -> None:
        with self._turn:
            while (
                (self._map is not None and self._work(self._map))
                or self._turn.wait(_IDLE_SECONDS)
                or self._map
            ):
                pass
            self._threads -= 1

    def _work(self, shared: "_Map") -> bool:
        """Do the next task, if there is one that is wanted soon. The lock is held before and after."""
        if shared.closed or shared.taken - shared.given >= _LEAD * (self._threads + 1):
            return False
        if (item := next(shared.items, _END)) is _END:
            shared.closed = True
            return False
        index, shared.taken = shared.taken, shared.taken + 1
        outcome: tuple[Any, BaseException | None]
        self._turn.release()
        try:
            outcome = shared.task(item), None
        except BaseException as error:
            outcome = None, error
        finally:
            self._turn.acquire()
        shared.outcomes[index] = outcome
        self._turn.notify_all()
        if isinstance(outcome[1], KeyboardInterrupt):
            raise outcome[1]
        return True

    def map(self, task: Callable[[Any], Any], items: Iterator[Any]) -> Iterator[Any]:
        shared = _Map(task, items)
        try:
            while True:
                with self._turn:
                    self._map = shared
                    self._turn.notify_all()
                    while shared.given not in shared.outcomes:
                        if not self._work(shared):
                            if shared.given == shared.taken:
                                return
                            self._turn.wait()
                    output, error = shared.outcomes.pop(shared.given)
                    shared.given += 1
                if error is not None:
                    raise error
                yield output
        finally:
            with self._turn:  # no task may outlive the run
                shared.closed, self._map, self.is_closing = True, None, True
                self._turn.wait_for(lambda: shared.given + len(shared.outcomes) == shared.taken)
                self.is_closing = False


class _Map:
    def __init__(self, task: Callable[[Any], Any], items: Iterator[Any]) -> None:
        self.task, self.items = task, items
        self.taken = self.given = 0
        self.closed = False
        self.outcomes: dict[int, tuple[Any, BaseException | None]] = {}
