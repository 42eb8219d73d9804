"""The meeting times of coupled paths, which `coalescence`, `mixing` and the pilots of perfect samplers rest
on."""

import functools
import math
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import specialised
from mcmc_qn.runtime.parallel import Run, log

MOST_RUNS = 10**7
_RUN_STAGE, _MOST_A_BLOCK, _CALLS_A_BLOCK = 0, 256, 4
# In horizons: a miss pays for a doubled run, and now and then for more.
_MISS_PRICE = 2.1
# Some seconds of work.
_CALLS_WORTH_A_WARNING = 200


class Coupling(NamedTuple):
    #: A kernel `meet(*arguments, stream, paths, done, most)`. It goes on from `done` updates until the paths
    #: agree or it has made `most`, and returns that number.
    meet: Any
    arguments: tuple[Any, ...]
    starts: Any
    #: A rough meeting time, only to size a block; and the updates that take some milliseconds.
    typical_updates: int
    updates_a_call: int
    #: Where no path is extreme: gives a run's paths from the starts, or None if the run must stop.
    prepare: Callable[[Any, Stream, Run], Any] | None = None


class PaperBound(NamedTuple):
    """For a chain with no extreme states: a proved mixing time, and what its simulated couplings are."""

    updates: float
    details: dict[str, int]
    #: The starts tried, and how far from stationary the path that they must meet may be.
    starts: int
    partner_distance: float


class Chain(Protocol):
    """What a system's `chain_of(model, name, choices, level)` gives."""

    def details(self, in_order: bool | None = None) -> dict[str, str | int]: ...

    def paper_bound(self, epsilon: float) -> PaperBound | None: ...

    def coupling(self, run: Run, in_order: bool) -> Coupling: ...


def meeting_times(coupling: Coupling, run: Run, runs: int) -> Ints:
    """Independent first meeting times. Fewer come back if the run must stop."""
    size = min(
        max(_CALLS_A_BLOCK * coupling.updates_a_call // (coupling.typical_updates + 1), 1),
        _MOST_A_BLOCK,
        math.ceil(runs / 16),
    )
    blocks = (range(first, min(first + size, runs)) for first in range(0, runs, size))
    # A kernel would pickle as its source, and be compiled again by every worker.
    named = coupling._replace(meet=f"{coupling.meet.__module__}:{coupling.meet.__name__}")
    times: list[int] = []
    for block in run.map(functools.partial(_block, named, run), blocks):
        if block is None:  # to keep its finished runs, or later blocks, would favour the quick ones
            break
        times += block
        run.report(len(times) / runs)
    return np.array(times, dtype=np.int64)


@functools.cache
def _quick_runs(meet: Any) -> Any:
    def runs(arguments: Any, stream: Stream, starts: Any, paths: Any, most: int, times: Ints) -> int:
        """Fill `times` until about `most` updates are spent. Returns how many runs were begun; the last may
        be unfinished."""
        spent = 0
        for run in range(len(times)):
            for entry in range(starts.size):
                paths.flat[entry] = starts.flat[entry]
            times[run] = meet(*(arguments + (stream, paths, 0, most)))  # noqa: RUF005, since numba takes one star
            spent += times[run] + starts.size
            if spent >= _CALLS_A_BLOCK * most or times[run] == most:
                return run + 1
        return len(times)

    return specialised(runs, meet)


def _block(coupling: Coupling, run: Run, numbers: range) -> list[int] | None:
    stream, step, meet = (
        run.stream(_RUN_STAGE, numbers.start),
        coupling.updates_a_call,
        pkgutil.resolve_name(coupling.meet),
    )
    grace = max(step, 1000)  # so that a short run of the first block is not lost to the time spent compiling
    times, paths, begun = np.zeros(len(numbers), np.int64), coupling.starts.copy(), 0
    while begun < len(times):
        if numbers.start > 1 and run.must_stop:
            return None
        most = step
        if coupling.prepare is None:
            begun += _quick_runs(meet)(
                coupling.arguments, stream, coupling.starts, paths, step, times[begun:]
            )
        elif (paths := coupling.prepare(coupling.starts, stream, run)) is None:
            return None
        else:
            begun, most = begun + 1, 0
        while times[begun - 1] == most:
            if most >= grace and run.must_stop:
                return None
            if (numbers.start, begun, most) == (0, 1, _CALLS_WORTH_A_WARNING * step):
                log.warning(
                    f"This chain coalesces slowly: its first paths have not met after {most:,} updates. "
                    "Fewer `runs` or a `max_time` would shorten the work."
                )
            times[begun - 1], most = meet(*coupling.arguments, stream, paths, most, most + step), most + step
    found: list[int] = times.tolist()
    return found


def best_first_horizon(meetings: Floats) -> int:
    """For coupling from the past with doubling, from a pilot's meeting times. Those past its horizon are
    infinite."""
    horizons = np.sort(meetings)[len(meetings) // 2 :]
    misses = np.mean(meetings > horizons[:, None], axis=1)
    return int(horizons[np.argmin(horizons * (1 + _MISS_PRICE * misses))])
