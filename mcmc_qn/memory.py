"""Refusing work that the machine's memory cannot hold, before it starts."""

import contextlib
import os
from pathlib import Path

from mcmc_qn.errors import RefusedError

_ASSUMED_BYTES = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        size = _ASSUMED_BYTES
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
