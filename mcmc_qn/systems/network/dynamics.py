"""A closed network as the output analysis takes it: where a replication starts, and its totals.

A job thinks, and then visits in order each station at which its class has a demand. Times are exponential,
and a station shares its speed equally among its jobs. Nothing here uses the product form.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.runtime.prefix_tree import leaves_for
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.systems.network.events import CELL, PLACE, Layout, run_events
from mcmc_qn.systems.network.measures import totals_from
from mcmc_qn.systems.network.model import ClosedNetwork

#: The widest spread of the mean times. Past it, the shortest are lost in the rounding of the clock.
MOST_TIME_RATIO = 1e9
_BLOCK_EVENTS = 300_000
# The rough balance is iterated until about so many terms have been added, within these numbers of steps.
_BALANCE_TERMS, _FEWEST_STEPS, _MOST_STEPS = 10**6, 10, 300


@dataclass(frozen=True)
class Dynamics:
    """The places are the stations and, last, the thinking. The state is the jobs by place and class."""

    users: Ints
    #: By place and class: the mean time alone at speed 1, or 0 where the class never goes; and its cell.
    times: Floats
    cell_of: Ints
    places: Any
    cells: Any
    layout: Layout
    #: By station, where its thresholds stand in its row: that for all servers busy, then each length's.
    watched: Ints
    #: The chance of each place for each class in a rough balance, and the places to crowd, likeliest first.
    balance: Floats
    crowded: Ints
    block_events: int = _BLOCK_EVENTS

    @classmethod
    def of(cls, model: ClosedNetwork, lengths: Ints, visit_times: Floats | None = None) -> Self:
        """With `visit_times`, the jobs follow routes of their own, and a cycle has many visits."""
        cycle_times = np.vstack([model.demand, model.think_time]) * (model.users > 0)
        times = cycle_times if visit_times is None else visit_times
        curves = [np.zeros(0) if curve is None else curve for curve in (*model.rates, None)]
        alone = times / np.array([curve[0] if curve.size else 1.0 for curve in curves])[:, None]
        if (ratio := alone.max() / alone[times > 0].min()) > MOST_TIME_RATIO:
            raise RefusedError(
                f"The model's longest mean time is {ratio:.2g} times its shortest; a simulation takes up to "
                f"{MOST_TIME_RATIO:g}. Use the method rejection."
            )
        visits = times > 0
        width = leaves_for(int(visits.sum(axis=1).max()))
        cell_of = width * np.arange(len(times))[:, None] + np.maximum(visits.cumsum(axis=1) - 1, 0)
        onward, following = np.empty(times.shape, np.int64), np.argmax(visits, axis=0)
        for place in reversed(range(len(times))):
            onward[place], following = following, np.where(visits[place], place, following)
        cells = np.zeros(width * len(times), CELL)
        cells["rate"][cell_of[visits]], cells["onward_place"][cell_of[visits]] = (
            1 / times[visits],
            onward[visits],
        )
        cells["onward"][cell_of[visits]] = np.take_along_axis(cell_of, onward, axis=0)[visits]

        places = np.zeros(len(times), PLACE)
        places["servers"], places["speeds"] = np.append(model.servers, np.inf), list(map(len, curves))
        places["least_part"] = np.isinf(places["servers"])  # at a delay, each job counts whole
        places["most_part"] = np.maximum(1 / places["servers"], places["least_part"])
        places["first_speed"] = np.cumsum(places["speeds"]) - places["speeds"]
        wanted = np.column_stack([np.append(model.jobs_to_fill, np.inf), np.tile(lengths, (len(times), 1))])
        rows = np.full((len(times), wanted.shape[1] + 2), np.inf)
        for row, distinct in zip(rows, map(np.unique, wanted), strict=True):
            row[0], row[1 : 1 + len(distinct)] = -np.inf, distinct
        watched = np.array([np.searchsorted(*pair) for pair in zip(rows, wanted, strict=True)])
        layout = Layout(width, leaves_for(len(times)), np.concatenate(curves), rows.ravel())

        balance = _rough_balance(cycle_times, model.users, places, layout.speeds)
        queues = np.flatnonzero(visits[:-1].any(axis=1) & ~model.is_delay)
        crowded = queues[
            np.lexsort((-(balance @ model.users / places["servers"])[queues], ~model.slows_down[queues]))
        ]
        return cls(model.users, times, cell_of, places, cells, layout, watched[:-1], balance, crowded)

    def start(self, replication: int, stream: Stream) -> Ints:
        """Odd replications start with all the jobs that can be at one queue there, and replication 2 with
        none at any queue that it can be kept from. The others start from a rough balance."""
        chances = self.balance.copy()
        if replication % 2 and self.crowded.size:
            place = self.crowded[replication // 2 % self.crowded.size]
            chances[:, self.times[place] > 0] = np.arange(len(chances))[:, None] == place
        elif replication == 2:
            # A class with no delay goes where the balance has the fewest of it.
            order = np.where(np.isinf(self.places["servers"])[:, None], -1.0, chances)
            chances = 1.0 * (
                np.arange(len(chances))[:, None] == np.where(self.times > 0, order, np.inf).argmin(axis=0)
            )
        jobs, random = np.zeros(chances.shape, np.int64), np.random.default_rng(stream)
        for r in np.flatnonzero(self.users):
            visited = self.times[:, r] > 0
            jobs[visited, r] = random.multinomial(self.users[r], chances[visited, r])
        return jobs

    def advance(self, state: Ints, events: int, stream: Stream) -> tuple[Ints, Totals]:
        places, cells, in_band = self.loaded(state)
        time = run_events(stream, events, self.layout, places, cells, in_band.ravel())
        last = len(self.times) - 1 - np.argmax(self.times[::-1] > 0, axis=0)  # leaving it ends a cycle
        cycles = cells["ends"][self.cell_of[last, np.arange(len(last))]] * (self.users > 0)
        return self.outcome(places, cells, in_band, time, cycles)

    def loaded(self, state: Ints) -> tuple[Any, Any, Floats]:
        """The places and the cells with these jobs, and room for the time in each band."""
        places, cells, visits = self.places.copy(), self.cells.copy(), self.times > 0
        thresholds = self.layout.thresholds.reshape(len(places), -1)
        cells["jobs"][self.cell_of[visits]] = state[visits]
        passed = (thresholds <= state.sum(axis=1)[:, None]).sum(axis=1)
        places["band"] = thresholds.shape[1] * np.arange(len(places)) + passed
        return places, cells, np.zeros(thresholds.shape)

    def outcome(
        self, places: Any, cells: Any, in_band: Floats, time: float, cycles: Floats
    ) -> tuple[Ints, Totals]:
        cells["job_time"] += cells["jobs"] * time
        cells["busy_time"] += cells["jobs"] * np.repeat(places["service"], self.layout.width)
        reached = np.take_along_axis(in_band[:-1, ::-1].cumsum(axis=1)[:, ::-1], self.watched + 1, axis=1)
        state, jobs, busy = (
            np.maximum(cells[name], 0)[self.cell_of] * (self.times > 0)
            for name in ("jobs", "job_time", "busy_time")
        )
        return state.astype(np.int64), totals_from(time, cycles, jobs[:-1], busy[:-1], reached)


def _rough_balance(times: Floats, users: Ints, places: Any, speeds: Floats) -> Floats:
    """Each job waits for all that it finds."""
    stretch, varying = np.ones(len(times)), places["speeds"] > 0
    for _ in range(min(_BALANCE_TERMS // times.size + _FEWEST_STEPS, _MOST_STEPS)):
        shares: Floats = times * stretch[:, None]
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        jobs = np.floor(shares @ users + 1)
        speed = np.minimum(jobs, places["servers"])
        speed[varying] = speeds[
            (places["first_speed"] + np.minimum(jobs, places["speeds"]) - 1)[varying].astype(int)
        ]
        stretch = jobs / speed
    return shares
