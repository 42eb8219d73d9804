"""Proposals from an envelope, with their weights."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.stats.betting import require_under_ceiling
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand, Tails
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.rejection.placement import Tables
from mcmc_qn.systems.network.rejection.tally import (
    COLUMNS,
    CUT_OFF,
    Demands,
    Firsts,
    Layout,
    block_kernel,
    weigh,
)

# A tile's arrays come to about this many numbers, 256 kB, so that they stay in the second-level cache.
_TILE_NUMBERS, _SHORTEST_TILE, _LONGEST_TILE = 32_768, 16, 128

_block_kernel = functools.cache(block_kernel)


@dataclass(frozen=True)
class ImportanceSampler:
    integrand: Integrand
    envelope: Envelope
    #: Whether the weights have a proved ceiling. If so, one above it stops the run.
    bounded: bool = True
    least_weight: ClassVar[float] = 0.0
    #: These weights are never negative, so their rounding is a share of their mean.
    mean_error: ClassVar[float] = 0.0

    @property
    def name(self) -> str:
        return self.envelope.name

    @property
    def cycle(self) -> Floats:
        return self.envelope.cycle

    @property
    def log_mass(self) -> float:
        return self.envelope.log_mass

    @property
    def rounding(self) -> float:
        """An allowance for the rounding in log G."""
        return self.integrand.rounding(self.cycle)

    @property
    def roughness(self) -> float:
        """How much more than its share a draw that went unseen may weigh in a measure."""
        return max((majorant.roughness for majorant in self.envelope.majorants), default=1.0)

    @functools.cached_property
    def cost(self) -> float:
        """Rough nanoseconds a weight, from the model's size alone."""
        demand, classes = self.integrand.demand, len(self.integrand.users)
        placed = np.count_nonzero(demand[: len(self.envelope.majorants)])
        return float(self.envelope.cost + 5 * (2 + classes) + np.count_nonzero(demand) + 60 * placed)

    @property
    def tile(self) -> int:
        """Draws come in multiples of this."""
        fitting = _TILE_NUMBERS // (self.integrand.queues + 3 * len(self.integrand.users))
        return min(max(fitting // _SHORTEST_TILE, 1) * _SHORTEST_TILE, _LONGEST_TILE)

    @functools.cached_property
    def tails(self) -> Tails:
        return self.envelope.tails(self.integrand)

    @functools.cached_property
    def demands(self) -> Demands:
        integrand, cycle, varying = self.integrand, self.envelope.cycle, len(self.envelope.majorants)
        demand = (integrand.demand / cycle).T
        return Demands(
            integrand.users,
            integrand.delay / cycle,
            Sparse.of(demand[:, :varying]),
            Sparse.of(demand[:, varying:], varying),
            Tables.corrections(self.envelope.majorants),
            self.tails.ceiling,
        )

    @functools.cached_property
    def _weights_only(self) -> Layout:
        integrand, nothing = self.integrand, Sparse.of(np.zeros((0, 0)))
        counted = np.zeros(len(integrand.curves), bool)
        firsts = Firsts(*[0] * len(Firsts._fields))
        return Layout(
            firsts,
            np.zeros(0),
            1.0,
            np.zeros(0, bool),
            nothing,
            integrand.copies,
            integrand.queues,
            Tables.of([]),
            counted,
            nothing,
            Tables.of([]),
        )

    def propose(self, stream: Stream, count: int) -> tuple[Floats, Floats]:
        """u by queue and draw, and w(u): the weights before any correction."""
        u, weights = self.envelope.propose(stream, count)
        flows, single = np.empty((2, len(self.integrand.users), count))
        worst = np.array([0.0, 1.0])
        weigh(self.demands, u, weights, flows, single, worst)
        self._check(worst)
        return u, weights

    def weigh(
        self, stream: Stream, count: float, floor: float = 0.0, layout: Layout | None = None
    ) -> tuple[Floats, Floats]:
        """At least `count` independent weights W, whose mean is G / M, and the sums of the layout's
        variables.

        Where jobs must be placed, a draw whose weights are below `floor` is raised to it or dropped.
        """
        layout = layout or self._weights_only
        weights, worst = np.empty((math.ceil(count / self.tile), self.tile)), np.array([0.0, 1.0])
        sums = np.zeros((len(layout.scales), len(COLUMNS)))
        block = _block_kernel(type(self.envelope).draw)
        block(self.envelope.plan, self.demands, layout, stream, floor, weights, sums, worst)
        worst[1] = max(worst[1], 1 + sums[~layout.may_be_cut, CUT_OFF].max(initial=0) / weights.size)
        self._check(worst)
        return weights.ravel(), sums

    def _check(self, worst: Floats) -> None:
        if self.bounded:
            require_under_ceiling(max(worst[0], math.log(worst[1])), self.integrand.weight_rounding)
