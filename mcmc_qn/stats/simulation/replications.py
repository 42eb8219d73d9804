"""Independent runs of one simulator, advanced in step."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol

from mcmc_qn.core.arrays import Stream
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import FEWEST_BATCHES, BatchTotals, Totals

# A first batch is at most this share of a block, and otherwise spans the memory, or at least so many events.
_FIRST_SHARE, _FEWEST_EVENTS = 64, 512
# A step of less than this part of a block is not worth handing to workers.
_SHORT_STEP = 1 / 8


class Simulator(Protocol):
    @property
    def block_events(self) -> int:
        """How many events take 5 to 30 ms, judged from the model. No call to `advance` asks for more."""

    def start(self, replication: int, stream: Stream) -> Any:
        """The first state of replication 0, 1, 2, ... It must pickle. The more typical, the less warm-up."""

    def advance(self, state: Any, events: int, stream: Stream) -> tuple[Any, Totals]:
        """The state after so many more events, and their totals. It may change `state` in place."""


@dataclass
class _Path:
    """Where one replication stands."""

    state: Any
    stream: Stream


def _advance(simulator: Simulator, events: int, path: _Path) -> tuple[_Path, Totals]:
    state, totals = simulator.advance(path.state, events, path.stream)
    return _Path(state, path.stream), totals


class Replications:
    """They begin with the fewest batches that can be judged, which is a few blocks' work at most."""

    def __init__(self, simulator: Simulator, run: Run, count: int, memory: float) -> None:
        self.simulator, self.run = simulator, run
        self.totals = BatchTotals(
            min(max(simulator.block_events // _FIRST_SHARE, 1), max(math.ceil(memory), _FEWEST_EVENTS))
        )
        streams = [run.stream(0, replication) for replication in range(count)]
        self.paths = [_Path(simulator.start(index, stream), stream) for index, stream in enumerate(streams)]
        for _ in range(FEWEST_BATCHES):
            self._step(may_stop=False)

    @property
    def blocks(self) -> float:
        """The work so far."""
        return len(self.paths) * self.totals.events / self.simulator.block_events

    def extend(self, events: int) -> None:
        """Advance each to the end of the batch that holds its event number `events`, unless told to stop."""
        while self.totals.events < events or self.totals.events % self.totals.batch_events:
            if not self._step(may_stop=True):
                return

    def _step(self, *, may_stop: bool) -> bool:
        """One block for each replication. A step that is cut short counts for nothing, and ends the run."""
        room, most = self.totals.room, self.simulator.block_events
        events = math.ceil(room / math.ceil(room / most))
        task = functools.partial(_advance, self.simulator, events)
        short = events < _SHORT_STEP * most
        blocks = []
        for index, (path, block) in enumerate((map if short else self.run.map)(task, list(self.paths))):
            if may_stop and self.run.must_stop:
                return False
            self.paths[index] = path
            blocks.append(block)
        self.totals.add(blocks, events)
        return True
