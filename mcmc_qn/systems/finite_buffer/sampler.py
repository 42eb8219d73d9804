"""Perfect draws by monotone coupling from the past (Propp and Wilson, 1996), each followed by a stretch of
the chain."""

import functools
import itertools
import math
import os
import time
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Ints, Stream
from mcmc_qn.core.durations import in_words
from mcmc_qn.core.errors import AbandonedError, OutOfTimeError
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.parallel import Run, log
from mcmc_qn.runtime.variates import bits
from mcmc_qn.stats.couplings import best_first_horizon
from mcmc_qn.systems.finite_buffer.chain import EVENTS_A_CALL, coupling, meet
from mcmc_qn.systems.finite_buffer.events import Plan, advance, have_met, set_extremes
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer

_PILOT_STAGE = 1
# The pilot has so many meetings, or as few as the second number once it has had the third number of events.
_MOST_PILOT, _FEWEST_PILOT, _PILOT_EVENTS = 64, 3, 4 * EVENTS_A_CALL
_MOST_A_BLOCK = 4096
_SECONDS_WORTH_A_WARNING = 20.0


class Draws(NamedTuple):
    #: By draw, look and station. The first look is the perfect draw itself.
    jobs: Ints
    horizons: Ints


@kernel
def _work(
    plan: Plan,
    stream: Stream,
    first_horizon: int,
    gap: int,
    state: Stream,
    key: Stream,
    place: Ints,
    draws: Draws,
) -> bool:
    """Go on for about `EVENTS_A_CALL` events, and say whether all draws are done.

    `place` has the draw, its horizon, the number of the next event, and the next look. Events before time 0
    have negative numbers, so a restart from further back meets the same ones again.
    """
    draw, horizon, now, look = place
    budget = EVENTS_A_CALL
    while draw < len(draws.jobs) and budget > 0:
        if horizon == 0:
            key[0], horizon, now, look = bits(stream), first_horizon, -first_horizon, 0
            set_extremes(plan, state)
        count = min(look * gap - now, budget)
        advance(plan, state, key[0], now, count)
        now, budget = now + count, budget - count - len(state)
        if now < look * gap:
            break
        if look == 0 and not have_met(plan, state):  # no cap: to drop a slow draw would bias the rest
            horizon, now = 2 * horizon, -2 * horizon
            set_extremes(plan, state)
            continue
        for k in range(draws.jobs.shape[2]):
            draws.jobs[draw, look, k] = state[k] >> np.uint64(32)
        look += 1
        if look == draws.jobs.shape[1]:
            draws.horizons[draw], draw, horizon = horizon, draw + 1, 0
    place[0], place[1], place[2], place[3] = draw, horizon, now, look
    return bool(draw == len(draws.jobs))


@dataclass(frozen=True)
class Sampler:
    plan: Plan
    first_horizon: int
    #: The events of the pilot over its seconds. It only informs the user.
    speed: float

    @classmethod
    def of(cls, model: FiniteBuffer, run: Run) -> Self:
        """With the first horizon from a pilot's meeting times."""
        plan, stream, times = Plan.of(model), run.stream(_PILOT_STAGE), list[int]()
        start = coupling(plan).starts
        meet(plan, stream, start.copy(), 0, 0)  # compiles, before the clock starts
        started, has_warned = time.perf_counter(), False
        while len(times) < _FEWEST_PILOT or (len(times) < _MOST_PILOT and sum(times) < _PILOT_EVENTS):
            state, done = start.copy(), 0
            while (done := meet(plan, stream, state, done, most := done + EVENTS_A_CALL)) == most:
                halves = state[: len(model.capacity)].view(np.uint32).reshape(-1, 2).sum(axis=0, dtype=float)
                closed, seconds = (
                    1 - (halves[1] - halves[0]) / model.capacity.sum(),
                    time.perf_counter() - started,
                )
                run.report((len(times) + closed) / _FEWEST_PILOT / 100)
                if run.must_stop:
                    raise OutOfTimeError(
                        "The time ran out in the pilot: the full and the empty network had not met after "
                        f"{done:,} events."
                    )
                if seconds > _SECONDS_WORTH_A_WARNING / 4 and not (times or has_warned):
                    has_warned = True
                    # The gap closes linearly under a drift, and with the root of the time near balance.
                    least, most_seconds = (seconds / max(closed, 1e-9) ** power for power in (1, 2))
                    log.warning(
                        f"This model coalesces slowly: after {done:,} events the full and the empty network "
                        f"have closed {closed:.2%} of their distance. One draw will take from "
                        f"{in_words(least)} to, near a load of 1, about {in_words(most_seconds)}."
                    )
            times.append(done)
        return cls(
            plan, best_first_horizon(np.array(times, float)), sum(times) / (time.perf_counter() - started)
        )

    def block_size(self, events_a_draw: int) -> int:
        return min(math.ceil(EVENTS_A_CALL / (events_a_draw + len(self.plan.capacity))), _MOST_A_BLOCK)

    def warn_if_long(self, run: Run, events: float, what: str) -> None:
        seconds = events / self.speed / min(run.workers or math.inf, os.cpu_count() or 1)
        if events > 1e9 and seconds > _SECONDS_WORTH_A_WARNING:
            log.warning(
                f"A perfect draw goes back about {self.first_horizon:,} events, so {what} will take about "
                f"{in_words(seconds)}."
            )

    def draw(self, run: Run, count: int, stream: Stream, looks: int = 1, gap: int = 0) -> Draws:
        """Each draw is looked at so many times, `gap` events apart. If the run must stop, none counts."""
        draws = Draws(
            np.empty((count, looks, len(self.plan.capacity) - 2), np.int64), np.empty(count, np.int64)
        )
        progress = (self.plan.new_state(), np.zeros(1, np.uint64), np.zeros(4, np.int64))
        for call in itertools.count():
            if _work(self.plan, stream, self.first_horizon, gap, *progress, draws):
                break
            if call > 1 and run.must_stop:  # a block of the usual length always ends
                raise AbandonedError
        return draws


def _batch(sampler: Sampler, run: Run, count: int, stream: Stream, state: None) -> Batch:
    draws = sampler.draw(run, count, stream)
    return Batch(draws.jobs[:, 0], {"horizon": draws.horizons})


def source(model: FiniteBuffer, run: Run) -> Source:
    sampler = Sampler.of(model, run)
    sampler.warn_if_long(run, 1000 * sampler.first_horizon, "each thousand draws")
    draw, attrs = functools.partial(_batch, sampler, run), {"horizon_unit": "uniformized events"}
    return Source(
        draw, {"station": model.station_names}, sampler.block_size(sampler.first_horizon), attrs=attrs
    )
