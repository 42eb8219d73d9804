"""Refusing work that the machine's memory cannot hold, before it starts."""

import contextlib
from pathlib import Path

from mcmc_qn.core.errors import RefusedError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    import psutil

    size: int = psutil.virtual_memory().total  # of the host, even inside a container
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            size = min(size, int(Path(limit).read_text()))
    return size


def require_room(size: int, what: str) -> None:
    """Allow half the memory, since saving and diagnosing make copies."""
    if size > machine_bytes() // 2:
        raise RefusedError(
            f"{what} would take {size / 1e9:,.1f} GB; the limit is half of this machine's memory, "
            f"{machine_bytes() / 2e9:,.1f} GB. Ask for fewer."
        )
