"""A Markovian arrival process (MAP): arrivals that may be bursty and correlated."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import ModelError
from mcmc_qn.core.model import read_only
from mcmc_qn.dynamics import markov

# A phase matters if its bursts alone give the arrivals this much standard deviation a job.
_NOTICEABLE_BURST = 0.03


@dataclass(frozen=True, eq=False)
class ArrivalProcess:
    """`D[i][j]` is the rate of moves from phase i to phase j that bring a job, and `C[i][j]` of the
    others."""

    C: Floats
    D: Floats

    @classmethod
    def checked(cls, C: ArrayLike, D: ArrayLike) -> Self:
        silent = markov.rate_matrix(C, "C")
        arriving = markov.rate_matrix(D, "D", size=len(silent), free_diagonal=False)
        if not arriving.any():
            raise ModelError("D is all 0, so no job ever arrives; it needs a rate above 0.")
        silent = markov.balanced(silent, arriving, "C + D")
        _require_irreducible(markov.off_diagonal(silent + arriving))
        return cls(silent, arriving)

    @classmethod
    def modulated(cls, arrival_rates: ArrayLike, switching: ArrayLike) -> Self:
        rates = checks.vector(arrival_rates, "arrival_rates", least=0, most=markov.LARGEST)
        moves = markov.rate_matrix(switching, "switching", size=len(rates))
        if not rates.any():
            raise ModelError("arrival_rates are all 0, so no job ever arrives; one must be above 0.")
        if np.diag(moves).any():
            markov.balanced(moves, moves[:, :0], "switching")
        moves = markov.off_diagonal(moves)
        return cls.checked(moves - np.diag(moves.sum(axis=1) + rates), np.diag(rates))

    def __eq__(self, other: Any) -> bool:
        return (
            type(other) is type(self) and np.array_equal(self.C, other.C) and np.array_equal(self.D, other.D)
        )

    def __hash__(self) -> int:
        return len(self.C)

    @functools.cached_property
    def phase_chances(self) -> Floats:
        """The share of time in each phase."""
        with np.errstate(all="ignore"):
            chances = markov.stationary(self.C + self.D)
        if not np.isfinite(chances).all():
            raise ModelError("The rates of C + D lie too far apart: some phase is too rare for a float.")
        read_only(chances)
        return chances

    @property
    def rate(self) -> float:
        return float(self.phase_chances @ self.D.sum(axis=1))

    @property
    def mean(self) -> float:
        """Of the time between arrivals."""
        return 1 / self.rate

    @property
    def dispersion(self) -> float:
        """Variance over mean of the arrivals in a long time. It is 1 for Poisson arrivals."""
        generator, arriving = (self.C + self.D) / self.rate, self.D / self.rate
        # The excess of arrivals to come, by the phase now. Any solution will do: they differ by a constant.
        excess = np.linalg.lstsq(-generator, arriving.sum(axis=1) - 1, rcond=None)[0]
        return max(1 + 2 * float((self.phase_chances @ arriving - self.phase_chances) @ excess), 0.0)

    @property
    def jobs_between_bursts(self) -> float:
        """Jobs between visits to the rarest phase whose visits bring enough jobs to matter."""
        if len(self.C) == 1:
            return 0.0
        leaving = markov.off_diagonal(self.C + self.D).sum(axis=1)
        visits_a_job, jobs_a_visit = self.phase_chances * leaving / self.rate, self.D.sum(axis=1) / leaving
        return float(
            1 / visits_a_job[np.sqrt(visits_a_job) * jobs_a_visit > _NOTICEABLE_BURST].min(initial=np.inf)
        )


def _require_irreducible(moves: Floats) -> None:
    first = np.arange(len(moves)) == 0
    gaps = [(1, int(phase) + 1) for phase in np.flatnonzero(~markov.reachable(moves, first))]
    gaps += [(int(phase) + 1, 1) for phase in np.flatnonzero(~markov.reachable(moves.T, first))]
    for source, goal in gaps[:1]:
        raise ModelError(
            f"The arrival process is reducible: phase {source} never leads to phase {goal}. "
            "Every phase must lead to every other."
        )
