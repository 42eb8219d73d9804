"""Proposals with their weights, and the weighted sums from which the network's measures come."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import uniform
from mcmc_qn.stats.betting import checked_weights
from mcmc_qn.systems.network.envelopes.integrand import Envelope, Integrand
from mcmc_qn.systems.network.envelopes.vectors import add_logs, combine
from mcmc_qn.systems.network.rejection.placement import Corrections, log_correction, place

#: Draw i adds to the sums of replicate i mod REPLICATES. They are independent, and fill vector lanes.
REPLICATES = 32
# A chunk's u and s(u) come to this many numbers a replicate: 512 kB in all, for the second-level cache.
_CHUNK_NUMBERS, _MOST_ROUNDS = 2048, 64


class Sums(NamedTuple):
    """Each has the replicates as its last axis. Over `weight`, they estimate:

    `flow`: throughput times the envelope's `cycle`, by class.
    `jobs`: queue length over the sampler's `demand`, by queue and class.
    `busy`: likewise the chance of being in service, at the stations of varying speed.
    """

    weight: Floats
    flow: Floats
    jobs: Floats
    busy: Floats

    def absorb(self, other: Self) -> Self:
        for mine, theirs in zip(self, other, strict=True):
            mine += theirs
        return self


@dataclass(frozen=True)
class ImportanceSampler:
    """`demand` and `delay` are in units of the envelope's `cycle`, so that each s_r(u) is near 1."""

    envelope: Envelope
    users: Ints
    demand: Floats
    delay: Floats
    corrections: Corrections
    #: How far rounding may take the log of a weight above 0. None where no ceiling is claimed.
    rounding: float | None

    @classmethod
    def of(cls, integrand: Integrand, envelope: Envelope, *, bounded: bool = True) -> Self:
        demand, delay = integrand.demand / envelope.cycle, integrand.delay / envelope.cycle
        rounding = integrand.rounding(envelope.cycle) if bounded else None
        return cls(envelope, integrand.users, demand, delay, Corrections.of(envelope.majorants), rounding)

    @property
    def cost(self) -> float:
        """Rough nanoseconds a weight, from the model's size alone."""
        placed = np.count_nonzero(self.demand[: len(self.envelope.majorants)])
        return float(self.envelope.cost + 10 * (1 + len(self.users)) + 0.4 * self.demand.size + 60 * placed)

    @property
    def chunk(self) -> int:
        """How many draws to handle at once, so that they stay in the processor's cache."""
        return REPLICATES * min(max(_CHUNK_NUMBERS // sum(self.demand.shape), 1), _MOST_ROUNDS)

    def propose(self, stream: Stream, count: int) -> tuple[Floats, Floats, Floats]:
        """u and s(u), each with the draws as its last axis, and w(u): the weights before any correction."""
        u, log_height = self.envelope.propose(stream, count)
        cycles = self._cycles(u, 0)
        log_weights = -log_height
        add_logs(log_weights, self.users.astype(float), cycles)
        if self.rounding is None:
            return u, cycles, np.exp(log_weights)
        return u, cycles, checked_weights(log_weights, self.rounding)

    def _cycles(self, u: Floats, first: int) -> Floats:
        """s(u) without the queues before `first`. It is never 0, not even by underflow."""
        return combine(
            np.ascontiguousarray(self.demand[first:].T), u[first:], self.delay + 1e-300 * (first == 0)
        )

    def weigh(self, stream: Stream, count: int, floor: float = 0.0) -> tuple[Floats, Sums]:
        """Independent weights W, whose mean is G / M. `count` is a multiple of REPLICATES.

        Placing jobs is costly, so a weight below `floor` is first raised to it or dropped, at fair odds.
        """
        (queues, classes), varying = self.demand.shape, len(self.envelope.majorants)
        shapes = [(), (classes,), (queues, classes), (varying, classes)]
        sums = Sums(*(np.zeros((*shape, REPLICATES)) for shape in shapes))
        chunks = []
        for done in range(0, count, self.chunk):
            u, cycles, weights = self.propose(stream, min(self.chunk, count - done))
            flows = np.divide(weights, cycles, out=cycles) if not varying else cycles
            if varying:
                elsewhere = self._cycles(u, varying)
                _correct(
                    stream, self.users, self.demand[:varying], *self.corrections, floor,
                    u, elsewhere, flows, weights, sums.jobs, sums.busy,
                )  # fmt: skip
            _tally(
                self.demand[varying:],
                u[varying:],
                weights,
                flows,
                sums.weight,
                sums.flow,
                sums.jobs[varying:],
            )
            chunks.append(weights)
        for by_class in sums[1:]:
            by_class *= self.users[:, None]
        return np.concatenate(chunks), sums


@kernel
def _tally(
    demand: Floats, u: Floats, weights: Floats, flows: Floats, weight: Floats, flow: Floats, jobs: Floats
) -> None:
    for first in range(0, len(weights), REPLICATES):
        for replicate in range(REPLICATES):
            weight[replicate] += weights[first + replicate]
        for r in range(len(flows)):
            for replicate in range(REPLICATES):
                flow[r, replicate] += flows[r, first + replicate]
    for k in range(len(demand)):
        for r in range(len(flows)):
            if demand[k, r] != 0.0:
                for round_ in range(len(weights) // REPLICATES):
                    for replicate in range(REPLICATES):
                        i = np.uint64(round_ * REPLICATES + replicate)
                        jobs[k, r, replicate] += u[k, i] * flows[r, i]


@kernel
def _correct(
    stream: Stream,
    users: Ints,
    demand: Floats,
    logs: Floats,
    starts: Ints,
    floor: float,
    u: Floats,
    elsewhere: Floats,
    cycles: Floats,
    weights: Floats,
    jobs: Floats,
    busy: Floats,
) -> None:
    """Place jobs at the stations of varying speed, correct the weights, and turn `cycles` into flows.

    The measures follow one job of each class: take it out, and average over where it might go back in. So
    even a station that is hardly ever visited gets an estimate with a small relative error.
    """
    stations, classes = demand.shape
    placed, totals = np.empty((stations, classes), np.int64), np.empty(stations, np.int64)
    here, scratch, rest = np.empty(stations), np.empty(stations), np.empty(classes)
    fewer, more = np.empty(stations), np.empty(stations)
    for i in range(len(weights)):
        if weights[i] <= floor:
            weights[i] = floor if uniform(stream) * floor < weights[i] else 0.0
        if weights[i] == 0.0:
            for r in range(classes):
                cycles[r, i] = 0.0
            continue
        for k in range(stations):
            here[k] = u[k, i]
        for r in range(classes):
            rest[r] = elsewhere[r, i]
        place(stream, users, demand, here, rest, placed, totals, scratch)
        log_ratio = 0.0
        for k in range(stations):
            now = log_correction(logs, starts, k, totals[k])
            log_ratio += now
            fewer[k] = math.exp(log_correction(logs, starts, k, max(totals[k] - 1, 0)) - now)
            more[k] = math.exp(log_correction(logs, starts, k, totals[k] + 1) - now)
        weights[i] *= math.exp(log_ratio)
        for r in range(classes):
            unplaced, without = users[r], 0.0
            for k in range(stations):
                unplaced -= placed[k, r]
                without += placed[k, r] * fewer[k]
            without += unplaced
            scale = weights[i] / (cycles[r, i] * users[r])
            cycles[r, i] = scale * without
            for k in range(stations):
                if demand[k, r] != 0.0:
                    moved_in = max(without - placed[k, r] * fewer[k], 0.0) * more[k]
                    served = moved_in / (totals[k] + 1) + placed[k, r] / max(totals[k], 1)
                    jobs[k, r, i % REPLICATES] += scale * here[k] * (moved_in + placed[k, r])
                    busy[k, r, i % REPLICATES] += scale * here[k] * served
