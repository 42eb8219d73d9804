"""What the simulators of a single open queue share: from stretches of arrivals to totals and measures.

An event is one job. The unit of time inside is the mean service time.
"""

import functools
import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.dynamics.queue_block import CONTROLS, POSITION, SUMS, Counts, Plan, block_kernel
from mcmc_qn.dynamics.server import PHASE_CODES
from mcmc_qn.dynamics.times import Times, first_phase
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import Estimand
from mcmc_qn.stats.simulation.quantiles import Histogram, Quantiles
from mcmc_qn.stats.simulation.ratios import Chance, Controlled, Variance

MOST_TAIL_POINTS = 20_000
_MOST_JOBS_LISTED = 2_000
#: A sojourn that equals a time but for rounding, as under fixed service times, does not exceed it.
_TIE = 1 + 1e-9
#: A block, in the cost of exponential variates: some 15 ms.
_BLOCK_WORK = 4e6

_block_kernel = functools.cache(block_kernel)


class _State(NamedTuple):
    position: Any
    jobs: Floats
    pending: Floats


@dataclass(frozen=True)
class OpenQueue:
    gaps: Times
    sizes: Times
    #: The mean gap, its mean square, and the mean square of a size. A square is NaN where it is of no use as
    #: a control: if it has too heavy a tail, or if the gaps are not independent.
    moments: tuple[float, float, float]
    #: The server's kernel, as "module:function" so that it pickles by name; and its table.
    server: str
    rule: Floats
    #: About how many exponential variates the server's work on one job costs.
    server_cost: float
    histogram: Histogram
    #: The points of the tail, in the model's unit, and those that every job is known to exceed.
    times: Floats
    always_late: Bools
    #: A guess at the mean number of jobs. It sets only the length of `jobs_pmf`.
    typical_jobs: float
    #: The numbers of jobs found on arrival, and the phases just after it, that get a tail of their own.
    found: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    phases: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if (points := self.times.size * (1 + self.found.size) * (1 + self.phases.size)) > MOST_TAIL_POINTS:
            raise RefusedError(f"The tails have {points:,} points; a simulation takes {MOST_TAIL_POINTS:,}.")

    @property
    def block_events(self) -> int:
        tails = self.times.size * (0.3 if self.found.size else 0.05)
        return math.ceil(_BLOCK_WORK / (self.gaps.cost + self.sizes.cost + self.server_cost + tails))

    @functools.cached_property
    def jobs_listed(self) -> int:
        """Up to where a geometric law of the typical mean has 1e-4 left."""
        return min(math.ceil(math.log(1e4) / math.log1p(1 / self.typical_jobs)) + 1, _MOST_JOBS_LISTED)

    @functools.cached_property
    def _plan(self) -> Plan:
        with np.errstate(over="ignore"):
            deadlines = np.where(self.always_late, -np.inf, self.times / self.histogram.unit * _TIE)
        rows = np.full(self.found.max() + 2 if self.found.size else 0, self.found.size)
        rows[self.found] = np.arange(self.found.size)
        columns = np.full(PHASE_CODES, self.phases.size)
        columns[self.phases] = np.arange(self.phases.size)
        return Plan(
            self.gaps, self.sizes, self.rule, deadlines, self.histogram.precision, rows, columns, self.moments
        )

    def measures(
        self, levels: Floats, unseen: Callable[[int, float], float] | None = None
    ) -> dict[str, Estimand]:
        """`unseen(order, jobs)` is as in `Ratio`, for a measure that grows with that power of a sojourn."""
        of_means, of_squares = (
            None if unseen is None else functools.partial(unseen, order) for order in (1, 2)
        )
        unit, by_time = self.histogram.unit, {"time": self.times.tolist()}
        measures: dict[str, Estimand] = {
            "mean_jobs": Controlled("job_time", "time", controls="controls", unseen=of_means),
            "mean_sojourn": Controlled("sojourn", "jobs", controls="controls", scale=unit, unseen=of_means),
            "sojourn_tail": Chance("late", "jobs", by_time, certain=self.always_late),
            "sojourn_quantiles": Quantiles("sojourn_counts", self.histogram, levels),
            "sojourn_variance": Variance(
                "sojourn", "jobs", squares="sojourn_squares", scale=unit**2, unseen=of_squares
            ),
            "jobs_pmf": Chance("time_with", "time", {"jobs": range(self.jobs_listed)}),
        }
        by_found, by_phase = {"found": self.found.tolist()}, {"phase": (self.phases + 1).tolist()}
        for name, axes in (
            ("found", by_found),
            ("phase", by_phase),
            ("found_and_phase", by_found | by_phase),
        ):
            if all(axes.values()):
                measures[f"sojourn_tail_given_{name}"] = Chance(
                    f"late_by_{name}", f"jobs_by_{name}", axes | by_time, certain=self.always_late
                )
        return measures

    def start(self, replication: int, stream: Stream) -> _State:
        position = np.zeros(1, POSITION)
        position["arrival_phase"] = first_phase(self.gaps, stream)
        position["service_phase"] = first_phase(self.sizes, stream)
        return _State(position, np.zeros((3, 1)), np.zeros(0))

    def advance(self, state: _State, events: int, stream: Stream) -> tuple[_State, Totals]:
        position, size = state.position.copy(), self.times.size
        room = int(position["present"][0]) + events + 2  # most of it is never touched
        jobs, departures = np.empty((3, room)), np.empty(room)
        jobs[:, : state.jobs.shape[1]], departures[: state.pending.size] = state.jobs, state.pending
        by_found, controls = (
            np.zeros((self.found.size + 1, self.phases.size + 1, size + 1)),
            np.zeros(CONTROLS),
        )
        counts = Counts(
            np.zeros(1, SUMS),
            np.zeros(self.jobs_listed + 1),
            np.zeros(size),
            self.histogram.empty(),
            by_found,
            controls,
        )
        _block_kernel(pkgutil.resolve_name(self.server))(
            self._plan, position, jobs, departures, events, stream, counts
        )
        state = _State(
            position, jobs[:, : position["served"][0] + 1].copy(), departures[: position["pending"][0]].copy()
        )
        controls[np.isnan(controls[[1, 1, 2, 4, 4, 4]])] = 0
        parts = {
            "found": by_found[:-1].sum(axis=1),
            "phase": by_found[:, :-1].sum(axis=0),
            "found_and_phase": by_found[:-1, :-1],
        }
        return state, {name: counts.sums[name][0] for name in SUMS.names or ()} | {
            "time": counts.time_with.sum(),
            "time_with": counts.time_with[:-1],
            "late": counts.late,
            "sojourn_counts": counts.histogram,
            "busy_time": counts.time_with[1:].sum(),
            **{f"jobs_by_{name}": part[..., -1:] for name, part in parts.items()},
            **{f"late_by_{name}": part[..., :-1] for name, part in parts.items()},
            "controls": controls,
        }
