"""The stationary law of a large irreducible chain, by multilevel aggregation (Horton and Leutenegger, 1994).

A cycle smooths the law by Gauss-Seidel, lumps strongly linked states, solves the lumped chain in the same
way, and rescales each lump. The lumped chains carry the slow modes, which stall a Krylov method on a stiff
chain. No step subtracts, so rare states keep their relative accuracy. Anderson mixing of the logarithms
speeds the cycles up.
"""

import functools
from typing import Any, cast

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from exact.elimination import Band
from exact.support import Floats, Function, OutOfReachError, compiled

#: The largest relative change of a probability in the last cycle. Below `_NEGLIGIBLE` it counts for less.
_TOLERANCE, _NEGLIGIBLE = 1e-11, 1e-30
#: Every state keeps this much, so that its logarithm and its share of a lump exist.
_FLOOR = 1e-120
#: A chain of so few states is lumped no further.
_FEWEST = 64
_FAINT = 0.02
_MOST_CYCLES, _MOST_PASSES = 500, 8
_DIRECT_WORK = 3 * 10**8
_MEMORY = 8


def one_thread(function: Function) -> Function:
    """On vectors, BLAS threads gain nothing, and on a busy machine they wait long for each other."""

    @functools.wraps(function)
    def limited(*arguments: Any) -> Any:
        with threadpool_limits(1, "blas"):
            return function(*arguments)

    return cast(Function, limited)


def balance(rates: Any) -> tuple[Floats, float]:
    """The stationary law for a CSR array of rates between different states, and the chance below which it
    has no correct digits."""
    size = rates.shape[0]
    if size == 1:
        return np.ones(1), 0.0
    inflows = sparse.csr_array(rates.T)
    inflows.data /= inflows.data.max()
    if band := Band.within(max(_DIRECT_WORK, 1000 * size), inflows):
        return band.solve(inflows.data), 0.0
    return _iterate(inflows), _NEGLIGIBLE


@one_thread
def _iterate(inflows: Any) -> Floats:
    size = inflows.shape[0]
    law = np.full(size, 1 / size)
    passes, stalled = 0, True
    for cycle in range(_MOST_CYCLES):
        passes += stalled
        if stalled or cycle in (2, 6):  # the lumps follow the flows, which at first are far off
            level, mixer = _Level(inflows, law, 4 * inflows.nnz, min(passes, _MOST_PASSES)), _Mixer(size)
        improved = level.cycle(law.copy())
        logs, scale = np.log(improved), improved + _NEGLIGIBLE
        change = (logs - np.log(law)) * (improved / scale)
        worst = np.abs(change).max()
        imbalance = (np.abs(inflows @ improved / level.out_rates - improved) / scale).max()
        if worst <= _TOLERANCE and imbalance <= 100 * _TOLERANCE:
            return improved
        # Where jobs go round in step, smoothing can undo the coarse correction exactly, so that the cycle
        # stands still at a wrong law. More smoothing removes such points.
        stalled = worst < min(imbalance, 1) / 1000 or cycle % 50 == 49
        law = np.exp(mixer.mix(logs, change))
        law = np.maximum(law / law.sum(), _FLOOR)
    raise OutOfReachError(
        f"The chain of {size:,} states did not settle in {_MOST_CYCLES:,} cycles. Use `estimate`."
    )


class _Mixer:
    """Anderson mixing: the blend of recent iterates whose changes cancel best."""

    def __init__(self, size: int) -> None:
        self._steps, self._turns = np.empty((2, _MEMORY, size))
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def mix(self, point: Floats, change: Floats) -> Floats:
        last, self._last = self._last, (point, change)
        if last is None:
            return point
        slot, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
        self._count += 1
        turn = change - last[1]
        length = np.linalg.norm(turn) + 1e-300
        self._steps[slot], self._turns[slot] = (point - last[0]) / length, turn / length
        turns = self._turns[:used]
        self._products[slot, :used] = self._products[:used, slot] = turns @ turns[slot]
        weights = np.linalg.lstsq(self._products[:used, :used], turns @ change, rcond=1e-13)[0]
        # Far from the solution the cycle is not linear, and a long extrapolation would undo its work.
        return np.asarray(point - np.clip(weights @ self._steps[:used], -1, 1))


class _Level:
    """A chain, and the ever coarser chains that lump it. `inflows` has a row for each target."""

    def __init__(
        self, inflows: Any, law: Floats, direct_work: float, passes: int, *, top: bool = True
    ) -> None:
        self.pattern = (inflows.indptr.astype(np.uint32), inflows.indices.astype(np.uint32))
        self.rates, self.passes = inflows.data, passes
        self.out_rates = _sums(inflows.indices, inflows.data)
        self.band = None if top else Band.within(max(direct_work, _FEWEST**3), inflows)
        if self.band:
            return
        self.trickle: Floats = self.out_rates * _FLOOR
        law = law.copy()
        self._smooth(law)
        flows = sparse.csr_array((inflows.data * law[inflows.indices], inflows.indices, inflows.indptr))
        self.lump = _lumps(flows)
        lumped = _lumped(flows, self.lump)
        slots = sparse.csr_array((np.arange(lumped.nnz, dtype=np.uint32), lumped.indices, lumped.indptr))
        self.slot = slots[np.repeat(self.lump, np.diff(inflows.indptr)), self.lump[inflows.indices]]
        targets = np.repeat(np.arange(lumped.shape[0]), np.diff(lumped.indptr))
        self.inner_slots = np.flatnonzero(targets == lumped.indices)
        mass = _sums(self.lump, law)
        lumped.data /= mass[lumped.indices]
        lumped.data[self.inner_slots] = 0
        self.coarse = _Level(lumped, mass, direct_work / 2, passes, top=False)

    def cycle(self, law: Floats) -> Floats:
        """A better law, which sums to 1. Overwrites the argument."""
        if self.band:
            return np.maximum(self.band.solve(self.rates), _FLOOR)
        self._smooth(law)
        coarse = self.coarse
        mass = _sums(self.lump, law)
        law /= mass[self.lump]
        coarse.rates[:] = 0
        _gather(self.pattern[1], self.rates, law, self.slot, coarse.rates)
        coarse.rates[self.inner_slots] = 0
        coarse.out_rates = _sums(coarse.pattern[1], coarse.rates)
        coarse.trickle = coarse.out_rates * _FLOOR
        for _ in range(1 if coarse.band else 2):
            mass = coarse.cycle(mass)
        law *= mass[self.lump]
        self._smooth(law)
        law /= law.sum()
        return law

    def _smooth(self, law: Floats) -> None:
        for later in range(self.passes):
            before = law.copy() if later else None
            for backward in (False, True):
                sweep(*self.pattern, self.rates, self.out_rates, self.trickle, law, backward)
            if before is not None:  # averaging damps what a sweep only moves round
                law += before
                law /= 2


def _sums(group: Any, values: Floats) -> Floats:
    return np.asarray(np.bincount(group, values), float)


def _lumps(flows: Any) -> Any:
    """The lump of each state, from two rounds of pairing along the heaviest flows."""
    links = flows + flows.T
    first = _pairs(links, np.zeros(links.shape[0]))
    if first.max() < _FEWEST:
        return first
    # A sweep cannot shift mass between two pairs whose link is faint beside the flow within them.
    links = _lumped(links, first)
    return _pairs(links, _FAINT * links.sum(axis=1))[first]


def _pairs(links: Any, weakest: Floats) -> Any:
    lump = np.full(links.shape[0], -1, np.int32)
    _pair(links.indptr.astype(np.uint32), links.indices.astype(np.uint32), links.data, weakest, lump)
    return lump


def _lumped(matrix: Any, lump: Any) -> Any:
    rows = np.repeat(lump, np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data, (rows, lump[matrix.indices])), shape=(lump.max() + 1,) * 2)


@compiled
def _pair(starts: Any, neighbours: Any, strengths: Floats, weakest: Floats, lump: Any) -> None:
    """Pair each state with a strongly linked single one, or else add it to its strongest link's lump."""
    lumps = 0
    for state in range(lump.size):
        if lump[state] >= 0:
            continue
        best = best_single = state
        strongest = strongest_single = 0.0
        for entry in range(starts[state], starts[state + 1]):
            other, strength = neighbours[entry], strengths[entry]
            if other != state and strength >= weakest[state]:
                if strength > strongest:
                    best, strongest = other, strength
                if strength > strongest_single and lump[other] < 0:
                    best_single, strongest_single = other, strength
        if strongest_single >= 0.25 * strongest:
            lump[state] = lump[best_single] = lumps
            lumps += 1
        else:
            lump[state] = lump[best]


@compiled
def sweep(
    starts: Any, sources: Any, rates: Floats, out_rates: Floats, supply: Floats, law: Floats, backward: bool
) -> None:
    """One pass of Gauss-Seidel: balance each state in turn, with `supply` flowing in from outside."""
    for step in range(law.size):
        state = law.size - 1 - step if backward else step
        inflow = supply[state]
        for entry in range(starts[state], starts[state + 1]):
            inflow += law[sources[entry]] * rates[entry]
        law[state] = inflow / out_rates[state]


@compiled
def _gather(sources: Any, rates: Floats, share: Floats, slot: Any, lumped_rates: Floats) -> None:
    for entry in range(rates.size):
        lumped_rates[slot[entry]] += share[sources[entry]] * rates[entry]
