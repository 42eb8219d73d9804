"""Running blocks and points on a Dask cluster, through joblib's back end."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

import joblib

from mcmc_qn.core.errors import InputError, printable, shown
from mcmc_qn.core.version import __version__

_CONNECT_SECONDS = 3.0
_WORKER_SECONDS = 3.0


@contextlib.contextmanager
def connected(address: str) -> Iterator[None]:
    """Within the block, this thread's parallel work goes to the workers of the scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed. Install the extra: pip install 'mcmc-qn[dask]'.") from None
    scheduler = f"The Dask scheduler at {shown(address)}"
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"The Dask address is {shown(address)}; it must be such as tcp://127.0.0.1:8786.")
    with _without_dask_logs():
        client = _client(address, scheduler)
        try:
            _require_workers(client, scheduler)
            with joblib.parallel_config(backend="dask", client=client):
                _mend(joblib.parallel.get_active_backend()[0])
                yield
        except distributed.KilledWorker:
            raise InputError(
                "One piece of the work killed several Dask workers in turn. They may have too little memory."
            ) from None
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError) and client.status == "running":
                raise
            raise InputError(f"{scheduler} was lost before the work was done.") from None
        finally:
            with contextlib.suppress(OSError, TimeoutError):
                client.close(timeout=0.3)


def _client(address: str, scheduler: str) -> Any:
    """In a thread, because Dask waits for ever on a port that accepts a connection and then says nothing."""
    import distributed

    outcome: Future[Any] = Future()

    def connect() -> None:
        try:
            outcome.set_result(distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    try:
        return outcome.result(timeout=1.2 * _CONNECT_SECONDS)
    except (OSError, TimeoutError):
        outcome.add_done_callback(lambda late: late.exception() or late.result().close())
        raise InputError(
            f"{scheduler} did not answer within {_CONNECT_SECONDS:g} s. Check the address, and that "
            "`dask scheduler` is running there."
        ) from None
    except Exception as error:  # Dask has no one exception for an address that it cannot use
        reason = printable(str(error)[:200])
        raise InputError(f"{scheduler} cannot be used ({reason}). Give it as tcp://HOST:PORT.") from None


def _mend(backend: Any) -> None:
    """Close two gaps in this one instance of joblib's back end."""
    submit, threads = backend.submit, backend.effective_n_jobs

    def submit_and_watch(func: Any, callback: Any = None) -> Any:
        future = submit(func, callback)
        # When Dask gives up on a task, the back end tells nobody, and the caller would wait for ever.
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    backend.submit = submit_and_watch
    # With one thread in the whole cluster, joblib would do the work here.
    backend.effective_n_jobs = lambda n_jobs: max(threads(n_jobs), 2)


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure that it also raises."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def _require_workers(client: Any, scheduler: str) -> None:
    deadline = time.monotonic() + _WORKER_SECONDS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise InputError(f"{scheduler} has no workers. Start some with `dask worker ADDRESS`.")
        time.sleep(0.1)

    # A local function travels by value, so it runs even on a worker that lacks this package.
    def installed_version() -> str:
        try:
            from mcmc_qn import __version__ as version
        except ImportError:
            return "no mcmc_qn"
        return f"mcmc_qn {version}"

    for worker, version in client.run(installed_version, on_error="ignore").items():
        if version != f"mcmc_qn {__version__}":
            raise InputError(f"The Dask worker at {worker} has {version}; it needs mcmc_qn {__version__}.")
