"""A simulation's totals by replication and batch, in constant memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Totals: TypeAlias = Mapping[str, ArrayLike]

#: A replication holds from this many batches to twice as many. Then neighbours merge.
FEWEST_BATCHES = 16


@dataclass(frozen=True)
class Batches:
    """The batches after the warm-up. Each total has the axes (replication, batch, ...)."""

    totals: Mapping[str, NDArray[Any]]
    #: The share of these events over which the system remembers its past. Rare events come in clusters,
    #: and a cluster is taken to last no longer than this.
    memory_share: float
    #: The longest time that any replication spent before these batches, or 0 with no total "time".
    warm_up_time: float = 0.0


class BatchTotals:
    """Sums blocks into batches of `batch_events` events, and doubles that length as the run grows."""

    def __init__(self, batch_events: int, earlier_time: Any = 0.0) -> None:
        self._earlier_time = earlier_time
        self.batch_events = batch_events
        #: Events so far in each replication.
        self.events = 0
        self._totals: dict[str, NDArray[Any]] = {}

    @property
    def batches(self) -> int:
        """How many batches are complete."""
        return self.events // self.batch_events

    @property
    def room(self) -> int:
        """The events that would complete the batch in hand."""
        return self.batch_events - self.events % self.batch_events

    def add(self, blocks: Sequence[Totals], events: int) -> None:
        """One block from each replication, of at most `room` events."""
        for name, first in blocks[0].items():
            if name not in self._totals:
                # Single precision is kept where it was chosen: it halves a fine histogram.
                precision = np.float32 if np.asarray(first).dtype == np.float32 else np.float64
                self._totals[name] = np.zeros((len(blocks), 2 * FEWEST_BATCHES, *np.shape(first)), precision)
            self._totals[name][:, self.batches] += np.array([block[name] for block in blocks])
        self.events += events
        if self.batches == 2 * FEWEST_BATCHES:
            for total in self._totals.values():
                for replication in total:
                    replication[:FEWEST_BATCHES] = replication[0::2] + replication[1::2]
                    replication[FEWEST_BATCHES:] = 0
            self.batch_events *= 2

    def after(self, warm_up: int, memory: int) -> Batches:
        """The complete batches but the first `warm_up`, for a system that remembers `memory` events."""
        totals = {name: total[:, warm_up : self.batches] for name, total in self._totals.items()}
        replications, kept = next(iter(totals.values())).shape[:2]
        return Batches(
            totals,
            memory / (replications * kept * self.batch_events),
            float(np.max(self.time_before(warm_up))),
        )

    def time_before(self, batches: int) -> Any:
        """By replication, the total "time" up to the end of so many batches."""
        return self._earlier_time + (
            self._totals["time"][:, :batches].sum(axis=1) if "time" in self._totals else np.zeros(1)
        )
