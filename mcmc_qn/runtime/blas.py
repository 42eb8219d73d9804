"""One BLAS thread while we work.

Our workers fill the cores already, idle BLAS threads spin for a while after each call, and the number of
threads can change a result's last digits.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# OpenBLAS's limit belongs to the process, so the last of the callers' threads to finish lifts it.
_turn = threading.Lock()
_users: list[None] = []
_shared_limit = contextlib.ExitStack()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _turn:
        if not _users:
            # Only the thread that set the limit may lift it, and the first caller may not be the last.
            keeper = _shared_limit.enter_context(ThreadPoolExecutor(1))
            limit = keeper.submit(_limit).result()
            _shared_limit.callback(keeper.submit, limit.restore_original_limits)
        _users.append(None)
    try:
        with _limit():  # MKL and OpenMP keep a limit for each thread.
            yield
    finally:
        with _turn:
            _users.pop()
            if not _users:
                _shared_limit.close()


def _limit() -> Any:
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Finding them is slow, but must be done again once SciPy has brought a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
