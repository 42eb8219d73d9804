"""Limited processor sharing with many states a level, by aggregation and disaggregation.

The method is Takahashi and Takami's (1976). It keeps the law of the phases given each level. Those laws fix
the flows between levels, and a sweep from the top level down then renews each law from its balance
equations. It needs only sparse products, where the rate matrix R is dense.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from exact.lips_levels import Level
from exact.support import Floats, OutOfReachError

_TOLERANCE = 1e-13
#: How much the ratio of neighbouring levels may still move near the top, in its effect on the mean.
_TOP_TOLERANCE = 1e-10
_FIRST_DEPTH = 32
# Nominal costs, for choosing a method.
_SECONDS_A_STATE, _SECONDS_A_LEVEL = 1e-7, 4e-5


def nominal_seconds(load: float, renewals: Floats, limit: int, states: int) -> float:
    """The work to expect. `renewals` is the generator of the phase of one server that is never idle."""
    # A sweep moves the phases on by one arrival, and the slowest mode must fall by about e^-30.
    modes = np.sort(np.log(np.abs(1 - np.linalg.eigvals(renewals) / (limit * load))))
    sweeps = max(30 / max(float(modes[1]), 1e-12), 70)
    return sweeps * (limit + sweeps / 2) * (_SECONDS_A_LEVEL + _SECONDS_A_STATE * states)


class _Balance:
    """The balance equations of one level, transposed to act on columns."""

    def __init__(self, load: float, level: Level, *, full: bool = False) -> None:
        """A `full` level lies above the limit: arrivals wait, and a completion lets one of them in."""
        states = level.change.shape[0]
        self.entry = None if full else level.begin.T.tocsr()
        self.leave = (level.end @ level.begin if full else level.end).T.tocsr()
        self.exits = level.end.sum(axis=1)
        # Moves to later phases are solved for at once. Any moves back lag by a sweep, which avoids fill.
        forward = (load * sparse.eye_array(states) - sparse.tril(level.change)).T.tocsc()
        self.solve = linalg.splu(forward, permc_spec="NATURAL", diag_pivot_thresh=0).solve
        self.back = sparse.triu(level.change, 1).T.tocsr()


def level_ratios(load: float, levels: list[Level], most_seconds: float) -> Floats:
    """P(n + 1 jobs) / P(n jobs) from n = 0 on. The last ratio holds for every later n."""
    full = _Balance(load, levels[-1], full=True)
    balances = [_Balance(load, level) for level in levels] + [full] * _FIRST_DEPTH
    laws = [np.full(len(balance.exits), 1 / len(balance.exits)) for balance in balances]
    seconds = 0.0
    while seconds < most_seconds:
        changes = _sweep(load, balances, laws)
        seconds += sum(_SECONDS_A_LEVEL + _SECONDS_A_STATE * len(law) for law in laws)
        ratios = np.array([load / (law @ level.exits) for law, level in zip(laws, balances, strict=True)])
        log_chances = np.cumsum(np.log(ratios))
        weights = np.exp(log_chances - log_chances.max())
        change = float(weights @ changes)
        depth = len(laws) - len(levels)
        top = weights[-1] * abs(ratios[-1] - ratios[-1 - depth // 4]) / max(1 - ratios[-1], 1e-3)
        if top > max(_TOP_TOLERANCE, 1e4 * change):
            balances += [full] * (depth // 2)
            laws += [laws[-1]] * (depth // 2)
        elif change < _TOLERANCE * weights.sum() and ratios[-1] < 1:
            return ratios
        elif math.isnan(change):
            break
    raise OutOfReachError("The exact solution converges too slowly for these service times. Use `estimate`.")


def _sweep(load: float, balances: list[_Balance], laws: list[Floats]) -> Floats:
    """Renew each law in place, and return how far each moved. As much flows down between levels as up."""
    changes = np.zeros(len(laws))
    from_above = balances[-1].leave @ laws[-1]
    for n in reversed(range(len(laws))):
        level, below = balances[n], laws[n - 1] if n else np.ones(1)
        inflow = (laws[n] @ level.exits) * (below if level.entry is None else level.entry @ below)
        inflow += load / from_above.sum() * from_above
        if level.back.nnz:
            inflow += level.back @ laws[n]
        law = level.solve(inflow)
        law /= law.sum()
        changes[n] = np.abs(law - laws[n]).sum()
        laws[n], from_above = law, level.leave @ law
    return changes
