"""The envelope that keeps the integrand's curvature at every bottleneck.

Stations that the populations hardly constrain are drawn each by itself. The others, the pivots, are drawn
in stages, each given those before it, much as Botev (2017) draws a truncated normal vector. It needs no
table, so its cost does not grow with the number of jobs.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import exponential, gamma
from mcmc_qn.systems.network.envelopes.bell import Bell
from mcmc_qn.systems.network.envelopes.frame import Frame
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.saddle import balance
from mcmc_qn.systems.network.envelopes.vectors import combine

_MOST_PIVOTS = 500
# At a larger tilt the bell's table would underflow, and the pivot is no bottleneck anyway.
_MOST_TILT = 30
# The relative miss of the balance that is left. The mass changes only with its square.
_TOLERANCE = 0.01


@dataclass(frozen=True)
class Staged(Envelope):
    """Stage j, the last one first, draws pivot j so that z_j = `stages[j]` . (u - `centre`) is a bell.

    In Lemma 6, `centre` is u°, `load` is rho, and `stages[j, pivots[j]]` is U_j.
    """

    name: ClassVar[str] = "staged"
    centre: Floats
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

        centre, _ = balance(demand, delay, users, response, point.u, tolerance=_TOLERANCE)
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
        return cls(cycle, log_mass, tuple(majorants), cost, centre, load, copies, pivots, stages, bells)

    def propose(self, stream: Stream, count: int) -> tuple[Floats, Floats]:
        u = np.zeros((len(self.load), count))
        slack = 1 - self.load
        alone = np.ones(len(slack), bool)
        alone[self.pivots] = False
        for k in np.flatnonzero(alone[: len(self.majorants)]):
            self.majorants[k].draw(stream, slack[k], u[k])
        alone[: len(self.majorants)] = False
        _draw_gammas(stream, np.flatnonzero(alone), self.copies, slack, u)
        log_height, origins = np.zeros(count), -np.einsum("jk,k->j", self.stages, self.centre)
        for j in reversed(range(len(self.pivots))):
            k, stage = self.pivots[j], self.stages[j]
            offsets = combine(stage[None], u, origins[j : j + 1])[0]  # the pivots still to come are 0
            self.bells[j].draw(stream, offsets, u[k], log_height)
            u[k] /= stage[k]
            if self.copies[k] > 1:
                step = u[k] / self.centre[k]
                log_height += (self.copies[k] - 1) * (step - 1 - np.log(step))
        return u, log_height + combine(self.load[None], u, -self.load[None] @ self.centre)[0]


@kernel
def _draw_gammas(stream: Stream, rows: Ints, copies: Ints, slack: Floats, u: Floats) -> None:
    for k in rows:
        scale, shape = 1 / slack[k], float(copies[k])
        for i in range(u.shape[1]):
            u[k, i] = scale * (exponential(stream) if shape == 1 else gamma(stream, shape))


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
