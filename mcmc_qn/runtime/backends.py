"""Tasks on a joblib back end that the user has chosen, such as Dask, with their outputs in order."""

import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator, Sized
from typing import Any

from mcmc_qn.core.errors import AbandonedError, InputError

# A hand-over costs about 10 ms, so tasks go in groups of this length. Longer ones would delay Ctrl-C.
_GROUP_SECONDS = 0.2


def chosen_backend() -> Any:
    """The back end of `joblib.parallel_config`, or None. One that cannot stream its outputs counts as
    none."""
    if "joblib" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    # joblib follows a preference only where the user has chosen no back end.
    threads, others = (get_active_backend(prefer=kind)[0] for kind in ("threads", "processes"))
    return threads if type(threads) is type(others) and threads.supports_return_generator else None


def _run_group(task: Callable[[Any], Any], items: list[Any]) -> tuple[list[Any], float]:
    started = time.perf_counter()
    return [task(item) for item in items], (time.perf_counter() - started) / len(items)


def map_on_backend(task: Callable[[Any], Any], items: Any, workers: int | None) -> Iterator[Any]:
    import joblib

    most = math.inf
    if isinstance(items, Sized):  # a few groups for each worker, so that all finish together
        most = len(items) / (4 * joblib.effective_n_jobs(workers or -1))
    size, wanted, waiting = 1 if most == math.inf else math.ceil(most / 2), True, iter(items)

    def groups() -> Iterator[Any]:
        while wanted and (group := list(itertools.islice(waiting, size))):
            yield joblib.delayed(_run_group)(task, group)

    outputs = joblib.Parallel(n_jobs=workers or -1, return_as="generator", batch_size=1)(groups())
    try:
        for group, seconds in outputs:
            size = math.ceil(min(_GROUP_SECONDS / max(seconds, 1e-6), 2 * size, most))
            yield from group
    except GeneratorExit:
        wanted = False  # to close `outputs` instead would make joblib warn of abandoned tasks
        with contextlib.suppress(AbandonedError, InputError):  # from a block that nobody asked for
            for _ in outputs:
                pass
