"""The envelope that keeps the integrand's curvature at every bottleneck.

Stations that the populations hardly constrain are drawn each by itself. The others, the pivots, are drawn
in stages, each given those before it, much as Botev (2017) draws a truncated normal vector. It needs no
table, so its cost does not grow with the number of jobs.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.runtime.jit import lean
from mcmc_qn.runtime.variates import exponential, gamma
from mcmc_qn.systems.network.envelopes.bell import TABLE_SHAPE, Bell, draw_stage
from mcmc_qn.systems.network.envelopes.frame import Frame
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand, Tails
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.mixtures import Parts, draw_mixture, joined
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.saddle import balance
from mcmc_qn.systems.network.envelopes.vectors import Sparse, add_logs, combine

_MOST_PIVOTS = 500
# At a larger tilt the bell's table would underflow, and the pivot is no bottleneck anyway.
_MOST_TILT = 30
# The relative miss of the balance that is left. The mass changes only with its square.
_TOLERANCE = 0.01


class _Plan(NamedTuple):
    is_pivot: Bools
    copies: Floats
    #: 1 / slack
    means: Floats
    parts: Parts
    thresholds: Floats
    pivots: Ints
    #: U_j
    scales: Floats
    #: With `origins`: a row for each stage's offset, and a last one for rho . (u - u°).
    rows: Sparse
    origins: Floats
    tables: Floats
    tilts: Floats
    log_peaks: float
    centre: Floats


@lean
def _draw(plan: _Plan, stream: Stream, u: Floats, log_height: Floats, scratch: Floats) -> None:
    count, offsets, totals = len(log_height), scratch[0], scratch[1]
    for k in range(len(u)):
        row, mean, shape = u[k], plan.means[k], plan.copies[k]
        if plan.is_pivot[k]:
            continue
        if k < len(plan.parts.firsts) - 1:
            draw_mixture(stream, plan.parts, k, plan.thresholds, mean, row)
        elif shape == 1:
            for i in range(count):
                row[i] = mean * exponential(stream)
        else:
            for i in range(count):
                row[i] = mean * gamma(stream, shape)
    for i in range(count):
        log_height[i] = plan.log_peaks
    for j in range(len(plan.pivots) - 1, -1, -1):
        k = plan.pivots[j]
        row, shrink, others = u[k], 1 / plan.scales[j], plan.copies[k] - 1
        combine(plan.rows, j, u, plan.origins[j], offsets)
        draw_stage(stream, plan.tables[j], plan.tilts[j], offsets, row, log_height, totals)
        add_logs(log_height, -1.0, totals)
        for i in range(count):
            row[i] *= shrink
        for i in range(count if others else 0):
            step = row[i] / plan.centre[k]
            log_height[i] += others * (step - 1 - math.log(step))
    combine(plan.rows, len(plan.pivots), u, plan.origins[-1], offsets)
    for i in range(count):
        log_height[i] += offsets[i]


@dataclass(frozen=True)
class Staged(Envelope):
    """Stage j, the last one first, draws pivot j so that z_j = `stages[j]` . (u - `centre`) is a bell.

    In Lemma 6, `load` is rho and `stages[j, pivots[j]]` is U_j.
    """

    name: ClassVar[str] = "staged"
    draw: ClassVar[Any] = _draw
    load: Floats
    copies: Ints
    pivots: Ints
    stages: Floats
    bells: tuple[Bell, ...]

    @classmethod
    def fitted(
        cls,
        integrand: Integrand,
        point: OperatingPoint,
        threshold: float,
        least_knee: float,
        *,
        bounded: bool,
    ) -> Self | None:
        """None if no valid centre is found.

        A station is a pivot where the classes confine it `threshold` times as tightly as its own law does.
        Classes that would hold the bells' knees below `least_knee` count for less. Without `bounded` the
        bells fit more closely, and the weights have no known ceiling.
        """
        copies = integrand.copies[: integrand.queues]
        pivots, widths = _pivots(integrand, point, threshold)
        majorants = list(point.majorants)
        for k in pivots[pivots < len(majorants)]:
            majorants[k] = Majorant.exponential(integrand.curves[k], integrand.total)
        # A pivot that stands for m stations is one station, and a class of m - 1 jobs that stay there.
        groups = pivots[copies[pivots] > 1]
        demand = np.hstack([integrand.demand, np.arange(len(copies))[:, None] == groups])
        delay = np.append(integrand.delay, np.zeros(len(groups)))
        users = np.append(integrand.users, copies[groups] - 1).astype(float)

        def response(slack: Floats) -> tuple[Floats, Floats]:
            mean, variance = copies / slack, copies / slack**2
            for k, majorant in enumerate(majorants):
                mean[k], variance[k] = majorant.moments(slack[k])
            mean[pivots], variance[pivots] = _stage_moments(slack[pivots], widths)
            return mean, variance

        centre, _ = balance(
            demand, delay, users, response, point.u, tolerance=_TOLERANCE * integrand.sharpness
        )
        cycle = delay + centre @ demand
        slack = 1 - demand @ (users / cycle)
        if not np.all(slack > 0):
            return None
        frame = Frame.of((demand / cycle).T, users, pivots, least_knee)
        stages = frame.stages
        scales = stages[np.arange(len(pivots)), pivots]
        tilts = slack[pivots] / scales
        if not np.all(tilts < _MOST_TILT):
            return None
        left, right = frame.knees(tilts, bounded=bounded).tolist()
        bells = tuple(map(Bell.of, left, right, tilts.tolist()))

        logs = -copies * np.log(slack)
        logs[pivots] = [bell.log_peak for bell in bells] - np.log(scales)
        for k, majorant in enumerate(majorants):
            logs[k] = (
                logs[k] + majorant.log_mass[0]
                if k in pivots
                else np.logaddexp.reduce(majorant.tilted(slack[k]))
            )
        logs[groups] += [
            (m - 1) * math.log(u / math.e) - math.lgamma(m)
            for m, u in zip(copies[groups], centre[groups], strict=True)
        ]
        cycle = cycle[: len(integrand.users)]
        load = integrand.demand @ (integrand.users / cycle)
        log_mass = integrand.log_height(cycle) + float(logs.sum() - load @ centre)
        cost = 4.0 * len(copies) + 8 * np.count_nonzero(copies > 1) + len(pivots) * (50 + 0.15 * len(copies))
        return cls(centre, cycle, log_mass, tuple(majorants), cost, load, copies, pivots, stages, bells)

    @functools.cached_property
    def plan(self) -> "_Plan":
        slack, is_pivot = 1 - self.load, np.zeros(len(self.load), bool)
        is_pivot[self.pivots] = True
        rows = np.vstack([self.stages, self.load])
        # A stage leaves its own pivot out, and those drawn after it are 0 in its row.
        rows[np.arange(len(self.pivots)), self.pivots] = 0
        return _Plan(
            is_pivot,
            self.copies.astype(float),
            1 / slack,
            Parts.of(self.majorants),
            joined(each.thresholds(slack[k]) for k, each in enumerate(self.majorants)),
            self.pivots,
            self.stages[np.arange(len(self.pivots)), self.pivots],
            Sparse.of(rows),
            -np.append(self.stages @ self.centre, self.load @ self.centre),
            np.array([bell.table for bell in self.bells]).reshape(-1, *TABLE_SHAPE),
            np.array([bell.tilt for bell in self.bells]),
            math.fsum(bell.log_peak for bell in self.bells),
            self.centre,
        )

    def tails(self, integrand: Integrand) -> Tails:
        users, plan = integrand.users, self.plan
        root = np.sqrt(users)
        ceiling = np.exp((users - 1) * np.log1p(-1 / np.maximum(root, math.sqrt(2))) + root + 0.5)
        ceiling = 1 / np.maximum(1 / ceiling, integrand.delay / self.cycle)
        rate, shape = 1 - self.load, self.copies.astype(float)
        rate[self.pivots], shape[self.pivots] = plan.tilts * plan.scales, 1
        return Tails(ceiling, ceiling, rate, shape)


def _pivots(integrand: Integrand, point: OperatingPoint, threshold: float) -> tuple[Ints, Floats]:
    """The pivots by greedy Gram-Schmidt, and the width of the bell that confines each."""
    copies = integrand.copies[: integrand.queues]
    columns = integrand.demand * (np.sqrt(integrand.users) / integrand.cycle(point.u))
    spread = np.sqrt(copies) / point.slack
    for k, curve in enumerate(integrand.curves):
        # As a pivot it would trade its fitted majorant for this looser one.
        spread[k] *= math.exp(Majorant.exponential(curve, integrand.total).log_ratio[-1]) / 2
    spread[copies > 1] /= 2
    pivots, widths = [], []
    for _ in range(min(*columns.shape, _MOST_PIVOTS)):
        lengths = np.sqrt(np.einsum("kr,kr->k", columns, columns))
        k = int(np.argmax(lengths * spread))
        if lengths[k] * spread[k] < threshold:
            break
        direction = columns[k] / lengths[k]
        columns -= np.outer(columns @ direction, direction)
        spread[k] = 0
        pivots.append(k)
        widths.append(1 / math.sqrt(lengths[k] ** 2 + (copies[k] - 1) / point.u[k] ** 2))
    return np.array(pivots, np.int64), np.array(widths)


def _stage_moments(slack: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """A curve fitted to the mean of a stage at its best offset, and minus its slope. It only steers.

    The last term keeps the slack of a saturated station well above rounding.
    """
    odds = 1.2 / (slack * widths) ** 2
    mean = np.sqrt(0.7 * np.log1p(odds))
    slope = 0.7 * odds / (1 + odds) / mean / slack
    return widths * mean + 0.02 / slack, widths * slope + 0.02 / slack**2
