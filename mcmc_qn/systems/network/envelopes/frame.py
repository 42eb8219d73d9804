"""The coordinates of the staged envelope, and how sharp a bell each may have (Lemma 4 of the proofs)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints

# A bell with its knee this far out is normal to rounding.
_FURTHEST_KNEE = 1e4
# Any iterate is valid. These counts come close enough to the best that more do not pay.
_BASIS_STEPS, _PRICE_STEPS = 4, 12


@dataclass(frozen=True)
class Frame:
    """z = Q^T y, where y_r = sqrt(a_r) (s_r(u) / s_r(centre) - 1) and Q has a column for each pivot."""

    #: The derivative of z, by stage and queue. A stage does not depend on the pivots before its own.
    stages: Floats
    #: Q
    basis: Floats
    #: b_r = N_r / sqrt(a_r): the knee of class r's own bell.
    allowance: Floats

    @classmethod
    def of(cls, slopes: Floats, users: Floats, pivots: Ints, least_knee: float) -> Self:
        """`slopes` is the derivative of s_r(u) / s_r(centre), by class and queue.

        A class of few users has a heavy tail, which would blunt every bell that it shares in. So its a_r is
        lowered from N_r, until knees at `least_knee` are nearly within its allowance.
        """
        root = np.sqrt(users)
        for _ in range(_BASIS_STEPS):
            basis, triangle = np.linalg.qr(root[:, None] * slopes[:, pivots])
            final, excess = root, least_knee * np.abs(basis).sum(axis=1) * root / users
            if excess.max() <= 1:
                break
            root = root / np.sqrt(np.maximum(excess, 1))
        basis = basis * np.sign(np.diag(triangle))
        stages = basis.T @ (final[:, None] * slopes)
        stages[:, pivots] = np.triu(stages[:, pivots])
        return cls(stages, basis, users / final)

    def knees(self, tilts: Floats, *, bounded: bool) -> Floats:
        """d- and d+: where each bell turns from normal to exponential, by side (left, right) and stage.

        Without `bounded` they follow the integrand's own skew, and the bells need not lie above it.
        """
        if not len(tilts):
            return np.zeros((2, 0))
        shares = np.maximum(np.hstack([-self.basis, self.basis]), 0)
        uses = shares / self.allowance[:, None]
        # A bell wastes about (its spread)^3 / knee. Price the classes' allowances to make the sum least.
        waste, prices = np.tile((1 + tilts**2) ** -1.5, 2), np.ones(len(uses))
        for _ in range(_PRICE_STEPS):
            knees = np.sqrt(waste / (prices @ uses + waste / _FURTHEST_KNEE**2))
            used = uses @ knees
            prices = prices * used**2 + 1e-30
        knees /= max(used.max(), 1)  # the condition of Lemma 4
        if not bounded:
            knees = np.maximum(knees, 1 / ((shares**2 * uses).sum(axis=0) + 1 / _FURTHEST_KNEE))
        by_side: Floats = knees.reshape(2, -1)
        return by_side
