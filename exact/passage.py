"""The way through an absorbing chain: how many marked transitions it takes, and how long."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from exact.markov import Rates, stationary
from exact.multilevel import one_thread, sweep
from exact.support import Floats

#: The flow that a quick solution may leave out of balance, as a share of the rarer way to stop.
_TOLERANCE = 1e-9
_SWEEPS, _MOST_ITERATIONS = 4, 100
#: Below this many states, elimination is as quick, and exact to rounding.
_FEW_STATES = 400


class Passage(NamedTuple):
    """For k = 0, 1, ...: the chance of k marked transitions before the exit, and the mean time to the exit
    given k (0 where that has no chance). `residual` is the largest of any system solved."""

    chances: Floats
    mean_times: Floats
    residual: float


@one_thread
def passage(start: Floats, plain: Rates, marked: Rates, exits: Floats, most: int) -> Passage:
    """Follow an absorbing chain from the law `start`, and count its marked transitions up to `most`.

    With U the matrix of mean times spent before the next mark or the exit, the time spent after k marks is
    y(k) = y(k-1) marked U, and its first moment in time is z(k) = (y(k) + z(k-1) marked) U.
    """
    stage = _Stage(plain, marked.sum(axis=1), exits)
    chances, mean_times = np.zeros((2, most + 1))
    spent = stage.time_spent(start)
    moment = stage.time_spent(spent)
    scale = 1.0  # the chance of k marks or more, kept apart so that nothing underflows
    for k in range(most + 1):
        if k:
            onward = (spent @ marked).sum()
            if onward == 0:
                break
            scale *= onward
            spent = stage.time_spent(spent @ marked / onward)
            moment = stage.time_spent(spent + moment @ marked / onward)
        if spent @ exits > 0:
            chances[k], mean_times[k] = scale * (spent @ exits), (moment @ exits) / (spent @ exits)
    return Passage(chances, mean_times, stage.residual)


class _Stage:
    """The chain up to its next stop: a marked transition or the exit.

    It is solved for the mean number of visits to each state, which has no unit.
    """

    def __init__(self, plain: Rates, marks: Floats, exits: Floats) -> None:
        self.stay = 1 / (plain.sum(axis=1) + marks + exits)
        self.jumps = sparse.diags_array(self.stay) @ plain
        self.ways_to_stop = (marks * self.stay, exits * self.stay)
        self.residual = 0.0
        self.try_krylov = exits.size > _FEW_STATES
        into = sparse.csr_array(self.jumps.T)
        self._pattern = (into.indptr.astype(np.uint32), into.indices.astype(np.uint32), into.data)
        # Times and their moments alternate, so the last solution but one is the best guess for the next.
        self._recent = deque([np.full(exits.size, 1 / exits.size)], maxlen=2)

    def time_spent(self, inflow: Floats) -> Floats:
        """`inflow` U."""
        total = inflow.sum()
        inflow = inflow / total
        visits = self._by_krylov(inflow) if self.try_krylov else None
        if visits is None:
            self.try_krylov, visits = False, self._by_restarting(inflow)
        self.residual = max(self.residual, self._imbalance(visits, inflow) / float(visits.sum()))
        self._recent.append(visits)
        return np.asarray(total * visits * self.stay)

    def _imbalance(self, visits: Floats, inflow: Floats) -> float:
        return float(np.abs(inflow + visits @ self.jumps - visits).sum())

    def _by_krylov(self, inflow: Floats) -> Floats | None:
        """BiCGSTAB for the fixed point of Gauss-Seidel. It is quick, but fails where stops are rare."""
        nothing, ones = np.zeros(inflow.size), np.ones(inflow.size)

        def swept(visits: Floats, supply: Floats) -> Floats:
            visits = visits.copy()
            for _ in range(_SWEEPS):
                sweep(*self._pattern, ones, supply, visits, False)
            return visits

        operator = linalg.LinearOperator(self.jumps.shape, lambda x: x - swept(x, nothing), dtype=float)
        visits, first = self._recent[0], swept(nothing, inflow)
        for rtol in (1e-12, 1e-15):
            with np.errstate(all="ignore"):  # a breakdown fails the test below
                visits, _ = linalg.bicgstab(operator, first, visits, rtol=rtol, maxiter=_MOST_ITERATIONS)
            visits = np.clip(np.nan_to_num(visits), 0, 1e50)
            # Flow that is out of balance stops once, so its total bounds the error in each way to stop.
            rarer = min(visits @ chances for chances in self.ways_to_stop if chances.any())
            if self._imbalance(visits, inflow) <= _TOLERANCE * min(rarer, 1):
                return np.asarray(visits)
        return None

    def _by_restarting(self, inflow: Floats) -> Floats:
        """Starting afresh at each stop makes the visits a stationary law. State 0 is the pause between."""
        stops = np.add(*self.ways_to_stop)
        chain = sparse.block_array([[None, inflow[None]], [stops[:, None], self.jumps]], format="csr")
        law = stationary(chain).law[1:]
        return np.asarray(law / (law @ stops))
