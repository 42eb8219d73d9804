"""How long a simulation runs, and which part of it counts (docs/explanations/simulation.md)."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcmc_qn.runtime import parallel
from mcmc_qn.stats.simulation.batches import FEWEST_BATCHES, Batches
from mcmc_qn.stats.simulation.ratios import Ratio
from mcmc_qn.stats.simulation.replications import Replications
from mcmc_qn.stats.simulation.settling import Settling, judge

# Without `max_time`, a run that cannot succeed must still end. Work is counted in blocks, of about 15 ms.
_BLOCKS_BEFORE_JUDGING = 1_000
_BLOCKS_WORTH_A_WARNING = 20_000
_MOST_BLOCKS = 10**7
# A pilot gives up at this many times the length that the model itself asks for, within these limits.
_PATIENCE, _FEWEST_BLOCKS_UNSETTLED, MOST_BLOCKS_UNSETTLED = 200, 1_000, 20_000
# The factors by which a run grows between looks: in the pilot, and the least and the most after it.
_PILOT_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 1.5, 1.1, 2
# The counted stage runs at first for this margin over the pilot's forecast, within these multiples of the
# pilot. It then seldom has to go on, which would favour the runs whose variance came out low.
_MARGIN, _FEWEST_PILOTS, _MOST_PILOTS = 1.2, 3, 24
_FEWEST_TO_JUDGE = 8


class Stages:
    """A pilot runs until it has settled. It then fixes the length of a fresh stage, which alone is counted.

    To count the pilot would favour the runs that settled early, which are those with no long excursion.
    """

    batches: Batches
    settling: Settling
    warm_up_events: int
    warm_up_time: float

    def __init__(self, runs: Replications, watched: Sequence[Ratio], memory: float) -> None:
        self._runs, self._watched, self._memory = runs, watched, memory
        asked = FEWEST_BATCHES * runs.count * memory / runs.simulator.block_events
        self._patience = min(max(_PATIENCE * asked, _FEWEST_BLOCKS_UNSETTLED), MOST_BLOCKS_UNSETTLED)
        self._settled_at = 0
        self.is_counted = self._warned = False

    def _look(self) -> None:
        totals, is_fresh = self._runs.totals, self._settled_at > 0
        self.settling = judge(self._watched, totals.after(0, 0), is_fresh=is_fresh)
        if self.settling.failure is None and totals.batch_events < self._memory:
            self.settling = replace(
                self.settling, failure="its batches are shorter than the model's own relaxation time"
            )
        self.batches = totals.after(
            self.settling.warm_up, self._settled_at or max(totals.batch_events, math.ceil(self._memory))
        )
        self.warm_up_events = self._runs.earlier_events + self.settling.warm_up * totals.batch_events
        self.warm_up_time = float(np.mean(totals.time_before(self.settling.warm_up)))

    def run(self, shortfall: Callable[[], float], may_never_converge: bool) -> bool:
        """Run until the target is met or the run must stop. Returns whether it gave up."""
        runs, run = self._runs, self._runs.run
        planned = 0.0
        while True:
            if (
                runs.totals.batches < _FEWEST_TO_JUDGE
            ):  # cut short just after a fresh start, so the last look stands
                return False
            self._look()
            has_settled, events = self.settling.failure is None, runs.totals.events
            self.is_counted = self._settled_at > 0 and events >= planned
            growth = min(shortfall(), 1e100) ** 2
            if (self.is_counted and has_settled and growth <= 1) or run.must_stop:
                return False
            if self._is_hopeless(growth, has_settled, may_never_converge):
                return True
            wanted = events * max(
                growth, self._memory / runs.totals.batch_events, 1 if self._settled_at else _FEWEST_PILOTS
            )
            if has_settled and self._settled_at:
                length = events * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
            elif has_settled or self._settled_at:  # the pilot is over, or the counted stage proved to be one
                length = planned = events * min(
                    max(_MARGIN * growth * has_settled, _FEWEST_PILOTS), _MOST_PILOTS
                )
                self._settled_at = runs.totals.batch_events
                runs.begin_afresh(length)
            else:
                length = events * (
                    _PILOT_GROWTH if self._memory <= runs.totals.batch_events else _MOST_GROWTH
                )
            runs.extend(length, functools.partial(self._report, max(wanted, length)))

    def _report(self, wanted: float) -> None:
        earlier = self._runs.earlier_events
        self._runs.run.report((earlier + self._runs.totals.events) / (earlier + wanted))

    def _is_hopeless(self, growth: float, has_settled: bool, may_never_converge: bool) -> bool:
        blocks = self._runs.events / self._runs.simulator.block_events
        if self._runs.run.max_time is not None or blocks < _BLOCKS_BEFORE_JUDGING:
            return False
        if not has_settled:
            return may_never_converge or blocks >= self._patience
        if may_never_converge or blocks * growth > _MOST_BLOCKS:
            return True
        if not self._warned and blocks * growth > _BLOCKS_WORTH_A_WARNING:
            self._warned = True
            parallel.log.warning(
                f"This run needs about {growth:,.0f} times as long as it has had. "
                "A larger `rel_error` or a `max_time` would shorten it."
            )
        return False
