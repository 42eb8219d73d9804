"""The variables whose means give a network's measures, and the ceiling that is proved for each."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.rejection.cuts import cuts
from mcmc_qn.systems.network.rejection.placement import Tables
from mcmc_qn.systems.network.rejection.tally import Firsts, Layout
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler

# What a cut may take off a mean: this part of the error asked for, or of 1%.
_CUT_SHARE, _COARSEST_ERROR = 0.02, 0.01
# A typical u is taken from the envelope's centre, but only up to so many times the least that it can be: a
# station that slows as it fills may have its centre at a mode that is seldom met.
_MOST_OVER_LEAST = 8


class Questions(NamedTuple):
    """What is asked of each row's jobs n, beyond their mean."""

    #: By station of varying speed: whether its time in service is wanted, and for n = 1, 2, ... the share of
    #: that time which goes to these jobs. An empty table means all of it.
    is_load_dependent: list[bool]
    shares: list[Floats]
    #: By row, its events, each with its least n as its column. From there on, `chances` has the event's
    #: chance.
    thresholds: Sparse
    chances: Tables


@dataclass(frozen=True)
class Variables:
    """The kernel sums each variable over its `ceiling`, cut at 1. That takes at most `excess` off its
    mean."""

    #: What the sampler's kernel needs to sum them. Its `firsts` say where each kind begins.
    layout: Any
    ceiling: Floats
    excess: Floats
    #: For each variable of the kind `cells`: its row of the integrand, its class and its demand.
    cell_rows: Ints
    cell_classes: Ints
    cell_demands: Floats

    @classmethod
    def of(
        cls, sampler: ImportanceSampler, questions: Questions, acceptance: float, rel_error: float
    ) -> Self:
        is_load_dependent, shares, thresholds, chances = questions
        integrand, demands, tails = sampler.integrand, sampler.demands, sampler.tails
        queues, varying, users = integrand.queues, len(integrand.curves), integrand.users
        demand = integrand.rows / sampler.envelope.cycle
        loads, placed = demand * users, len(demands.varying.values)
        rows, values = (
            np.r_[demands.varying.columns, demands.single.columns],
            np.r_[demands.varying.values, demands.single.values],
        )
        classes = np.concatenate(
            [
                np.repeat(np.arange(len(users)), np.diff(part.starts))
                for part in (demands.varying, demands.single)
            ]
        )

        lost = _CUT_SHARE * min(rel_error, _COARSEST_ERROR) * acceptance / tails.mass.max()
        (station_cut, station_loss), (class_cut, class_loss) = _cuts(sampler, demand[:queues], lost)
        work = loads @ tails.ceiling
        speeds = [_over(curve, share) for curve, share in zip(integrand.curves, shares, strict=True)]
        slowest = np.array([curve.min() for curve in speeds])
        is_counted = (work[:varying] > slowest) & np.array([not len(share) for share in shares], bool)
        by_flow = (loads[rows, classes] * tails.ceiling[classes])[:placed] / slowest[rows[:placed]]
        kinds = [
            _plain(np.ones(1)),
            _plain(tails.ceiling),
            _lower(1.0, tails.ceiling * class_cut, tails.mass * class_loss),
            _lower(
                1 / values,
                tails.ceiling[classes] * station_cut[rows],
                tails.mass[classes] * station_loss[rows],
            ),
            _plain(work),
            _lower(
                integrand.visitors[:queues],
                work[:queues] * station_cut,
                (loads @ tails.mass)[:queues] * station_loss,
            ),
            _plain(np.where(is_counted[rows[:placed]], 1.0, by_flow)),
            _plain(np.where(is_counted, 1.0, work[:varying] / slowest) * is_load_dependent),
            _plain(np.ones(len(thresholds.values))),
        ]
        ceiling, excess = map(np.concatenate, zip(*kinds, strict=True))
        scales = 1 / np.where(ceiling > 0, ceiling, np.inf)
        layout = Layout(
            Firsts(*np.cumsum([len(kind[0]) for kind in kinds]).tolist()),
            scales,
            1.0 if sampler.bounded else math.inf,
            excess > 0,
            Sparse.of(loads),
            integrand.copies,
            queues,
            Tables.of(speeds),
            is_counted,
            thresholds,
            chances,
        )
        return cls(layout, ceiling, excess * scales, rows, classes, values)


def _over(speeds: Floats, shares: Floats) -> Floats:
    """The last entry of each holds for any more jobs."""
    if not len(shares):
        return speeds
    jobs = np.arange(max(len(speeds), len(shares)))
    return speeds[np.minimum(jobs, len(speeds) - 1)] / shares[np.minimum(jobs, len(shares) - 1)]


def _plain(ceiling: Floats) -> tuple[Floats, Floats]:
    return ceiling, np.zeros(len(ceiling))


def _lower(natural: Floats | Ints | float, cut: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """The ceiling that costs nothing, or the cut where that is lower."""
    is_lower = (cut < natural) & ((cut > 0) | (excess == 0))  # a ceiling of 0 could carry no excess
    return np.where(is_lower, cut, natural), np.where(is_lower, excess, 0.0)


def _cuts(sampler: ImportanceSampler, demand: Floats, lost: float) -> list[tuple[Floats, Floats]]:
    """The levels, and the losses for each unit of mass: of each u_k, and of each class's time at the
    queues."""
    integrand, envelope, tails = sampler.integrand, sampler.envelope, sampler.tails
    queues = integrand.queues
    onset, least = np.zeros(queues), integrand.copies[:queues].astype(float)
    for k, (majorant, curve) in enumerate(zip(envelope.majorants, integrand.curves, strict=True)):
        onset[k], least[k] = majorant.start.max(), (np.arange(1, len(curve) + 1) / curve).min()
    typical = np.minimum(envelope.centre, _MOST_OVER_LEAST * least)
    most_shape = (integrand.visitors + integrand.copies)[:queues].astype(float)
    each = Sparse(np.arange(queues + 1), np.arange(queues), np.ones(queues))
    sums = [(each, lost * typical), (Sparse.of(demand.T), lost * typical @ demand)]
    return [(cuts(rows, onset, tails.rate, tails.shape, most_shape, loss), loss) for rows, loss in sums]
