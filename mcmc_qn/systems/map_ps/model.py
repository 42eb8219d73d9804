"""MAP/M/1 processor sharing: correlated arrivals at one exponential server that all jobs share."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import ModelError
from mcmc_qn.core.model import Model
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.distribution import Distribution, distribution_from, phase_count, phases


@dataclass(frozen=True, init=False, eq=False)
class MapPs(Model):
    """A Markovian arrival process feeds a processor-sharing server (Masuyama and Takine).

    `D[i][j]` is the rate of moves from phase i to phase j that bring a job, and `C[i][j]` of those that do
    not. Each row of C + D sums to 0.
    """

    kind: ClassVar[str] = "map-ps"
    C: Floats
    D: Floats
    service_rate: float

    def __init__(self, C: ArrayLike, D: ArrayLike, service_rate: float) -> None:
        silent = markov.rate_matrix(C, "C")
        arriving = markov.rate_matrix(D, "D", size=len(silent), free_diagonal=False)
        if not arriving.any():
            raise ModelError("D is all 0, so no job ever arrives; it needs a rate above 0.")
        silent = markov.balanced(silent, arriving, "C + D")
        _require_irreducible(markov.off_diagonal(silent + arriving))
        self._freeze(C=silent, D=arriving, service_rate=markov.positive(service_rate, "service_rate"))
        markov.require_stable(
            self.load, f"arrival rate {self.arrival_rate:g} over service rate {self.service_rate:g}"
        )

    @classmethod
    def poisson(cls, arrival_rate: float, service_rate: float) -> Self:
        """Poisson arrivals."""
        rate = markov.positive(arrival_rate, "arrival_rate")
        return cls([[-rate]], [[rate]], service_rate)

    @classmethod
    def mmpp(cls, arrival_rates: ArrayLike, switching: ArrayLike, service_rate: float) -> Self:
        """Poisson arrivals at `arrival_rates[i]` in phase i, which gives way to j at `switching[i][j]`.

        The diagonal of `switching` is 0, or that of a generator.
        """
        rates = checks.vector(arrival_rates, "arrival_rates", least=0, most=markov.LARGEST)
        moves = markov.rate_matrix(switching, "switching", size=len(rates))
        if not rates.any():
            raise ModelError("arrival_rates are all 0, so no job ever arrives; one must be above 0.")
        if np.diag(moves).any():
            markov.balanced(moves, moves[:, :0], "switching")
        moves = markov.off_diagonal(moves)
        return cls(moves - np.diag(moves.sum(axis=1) + rates), np.diag(rates), service_rate)

    @classmethod
    def renewal(cls, arrivals: Distribution | Mapping[str, Any], service_rate: float) -> Self:
        """Independent times between arrivals, from a phase-type law."""
        gaps = distribution_from(arrivals, "arrivals")
        count = phase_count(gaps)
        if count is None:
            raise ModelError(
                f"arrivals is {gaps.family}; it must be exponential, erlang, hyperexponential or phase-type. "
                "A lips model with limit = inf takes any law."
            )
        markov.require_few_phases(count, "arrivals")
        start, matrix = phases(gaps)
        return cls(matrix / gaps.mean, np.outer(markov.exit_rates(matrix), start) / gaps.mean, service_rate)

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        """The whole process runs faster, so its bursts keep their size."""
        return {"C": self.C * scale, "D": self.D * scale}

    @functools.cached_property
    def phase_chances(self) -> Floats:
        """The share of time that the arrival process spends in each phase."""
        with np.errstate(all="ignore"):
            chances = markov.stationary(self.C + self.D)
        if not np.isfinite(chances).all():
            raise ModelError("The rates of C + D lie too far apart: some phase is too rare for a float.")
        chances.setflags(write=False)
        return chances

    @property
    def arrival_rate(self) -> float:
        return float(self.phase_chances @ self.D.sum(axis=1))

    @property
    def load(self) -> float:
        """The share of time that the server is busy."""
        return self.arrival_rate / self.service_rate


def _require_irreducible(moves: Floats) -> None:
    first = np.arange(len(moves)) == 0
    gaps = [(1, int(phase) + 1) for phase in np.flatnonzero(~markov.reachable(moves, first))]
    gaps += [(int(phase) + 1, 1) for phase in np.flatnonzero(~markov.reachable(moves.T, first))]
    for source, goal in gaps[:1]:
        raise ModelError(
            f"The arrival process is reducible: phase {source} never leads to phase {goal}. "
            "Every phase must lead to every other."
        )
