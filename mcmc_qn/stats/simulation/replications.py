"""Independent runs of one simulator, advanced in step."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcmc_qn.core.arrays import Stream
from mcmc_qn.core.errors import AbandonedError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import FEWEST_BATCHES, BatchTotals, Totals

# A first batch is at most this share of a block, and otherwise spans the memory, or at least so many events.
_FIRST_SHARE, _FEWEST_EVENTS = 64, 512
# A step of less than this part of a block is not worth handing to workers.
_SHORT_STEP = 1 / 32
# A path is forked only while its part of a batch is still many times as long as the pilot's batches.
_MOST_FORKS, _MEMORIES_A_FORK, _MOST_BLOCKS_A_TASK = 16, 4, 16


class Simulator(Protocol):
    @property
    def block_events(self) -> int:
        """How many events take 5 to 30 ms, judged from the model. No call to `advance` asks for more."""

    def start(self, replication: int, stream: Stream) -> Any:
        """The first state of replication 0, 1, 2, ... It must pickle.

        In a closed model they must lie far apart, with the full and the empty state among them.
        """

    def advance(self, state: Any, events: int, stream: Stream) -> tuple[Any, Totals]:
        """The state after so many more events, and their totals. It may change `state` in place."""


@dataclass
class _Path:
    """Where one replication stands."""

    state: Any
    stream: Stream


def _advance(simulator: Simulator, run: Run | None, events: int, path: _Path) -> tuple[_Path, Totals]:
    """In blocks, between which it gives up if the run must stop."""
    state, sums = path.state, None
    while events:
        if run is not None and run.must_stop:
            raise AbandonedError
        block = math.ceil(events / math.ceil(events / simulator.block_events))
        state, totals = simulator.advance(state, block, path.stream)
        sums, events = totals if sums is None else _added([sums, totals]), events - block
    assert sums is not None
    return _Path(state, path.stream), sums


def _added(parts: Sequence[Totals]) -> Totals:
    if len(parts) == 1:
        return parts[0]
    return {name: functools.reduce(np.add, (part[name] for part in parts)) for name in parts[0]}


class Replications:
    """They begin with the fewest batches that can be judged, which is a few blocks' work at most.

    In a long run each replication forks into several paths, so that many workers have work. Their totals are
    added up, so the replications stay independent of each other.
    """

    def __init__(self, simulator: Simulator, run: Run, count: int, memory: float) -> None:
        self.simulator, self.run, self.count = simulator, run, count
        self.totals = BatchTotals(
            min(max(simulator.block_events // _FIRST_SHARE, 1), max(math.ceil(memory), _FEWEST_EVENTS))
        )
        #: The events of each replication before those in `totals`.
        self.earlier_events = 0
        self._shortest_batch = math.inf
        streams = [run.stream(0, replication) for replication in range(count)]
        self._paths = [_Path(simulator.start(index, stream), stream) for index, stream in enumerate(streams)]
        for _ in range(FEWEST_BATCHES):
            self._step(may_stop=False)

    @property
    def events(self) -> int:
        """So far, in all."""
        return self.count * (self.earlier_events + self.totals.events)

    def begin_afresh(self, events: float) -> None:
        """Forget the totals but keep the states, with batches for a stage of so many events."""
        self._shortest_batch = max(_MEMORIES_A_FORK * self.totals.batch_events, self.simulator.block_events)
        self.earlier_events += self.totals.events
        batch_events = _MOST_FORKS * math.ceil(events / FEWEST_BATCHES / _MOST_FORKS)
        self.totals = BatchTotals(batch_events, self.totals.time_before(self.totals.batches))

    def extend(self, events: float, report: Callable[[], None]) -> None:
        """Advance each to the end of the batch that holds its event number `events`, unless told to stop."""
        with contextlib.suppress(AbandonedError):  # a step that is cut short counts for nothing
            while self.totals.events < events or self.totals.events % self.totals.batch_events:
                report()
                self._step(may_stop=True)

    def _step(self, *, may_stop: bool) -> None:
        forks, totals = len(self._paths) // self.count, self.totals
        has_room = (
            forks < _MOST_FORKS and self.count >= FEWEST_BATCHES
        )  # fewer are taken where states are huge
        if has_room and totals.room == totals.batch_events >= 2 * forks * self._shortest_batch:
            forks *= 2
            twins = [
                _Path(copy.deepcopy(path.state), self.run.stream(forks, i))
                for i, path in enumerate(self._paths)
            ]
            self._paths = [path for pair in zip(self._paths, twins, strict=True) for path in pair]
        events = min(totals.room // forks, _MOST_BLOCKS_A_TASK * self.simulator.block_events)
        task = functools.partial(_advance, self.simulator, self.run if may_stop else None, events)
        is_short = events < _SHORT_STEP * self.simulator.block_events
        paths, blocks = zip(*(map if is_short else self.run.map)(task, self._paths), strict=True)
        self._paths = list(paths)
        totals.add(
            [_added(blocks[first : first + forks]) for first in range(0, len(blocks), forks)], events * forks
        )
