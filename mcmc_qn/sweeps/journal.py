"""The record of finished points: a file that only ever grows, by one line of JSON for each point.

A line starts with its own checksum. One that a kill or a full disk cut short counts as never written.
"""

import json
import os
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_SYNC_SECONDS = 1.0


def _start(rest: bytes) -> bytes:
    return b'{"crc32": "%08x", ' % zlib.crc32(rest)


_START_LENGTH = len(_start(b""))


def line(record: Mapping[str, Any]) -> bytes:
    rest = json.dumps(record, allow_nan=False).encode()[1:]
    return _start(rest) + rest + b"\n"


class Journal:
    """Only each line's place is kept in memory. The caller must hold the folder's lock."""

    def __init__(self, path: Path) -> None:
        self._places: dict[str, tuple[int, int]] = {}
        self._to_retry: set[str] = set()
        self._end = 0
        self._synced = time.monotonic()
        #: How many whole lines failed their checksum.
        self.damaged = 0
        path.touch()
        with path.open("rb") as lines:
            for stored in lines:
                if stored.endswith(b"\n"):
                    self._take(stored)
        self._file = path.open("rb+", buffering=0)
        self._file.truncate(self._end)

    def _take(self, stored: bytes) -> None:
        if stored[:_START_LENGTH] == _start(stored[_START_LENGTH:].rstrip(b"\r\n")):
            record = json.loads(stored)
            self._places[record["id"]] = (self._end, len(stored))
            (self._to_retry.add if record.get("retry") else self._to_retry.discard)(record["id"])
        else:
            self.damaged += 1
        self._end += len(stored)

    def is_settled(self, point_id: str) -> bool:
        return point_id in self._places and point_id not in self._to_retry

    def get(self, point_id: str) -> dict[str, Any] | None:
        if point_id not in self._places:
            return None
        start, length = self._places[point_id]
        self._file.seek(start)
        return dict(json.loads(self._file.read(length)))

    def append(self, new: bytes) -> None:
        """The line outlives this process at once. Syncing, against a power cut, is too slow for each line."""
        self._file.seek(self._end)
        written = 0
        while written < len(new):
            written += self._file.write(new[written:])
        self._take(new)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()
