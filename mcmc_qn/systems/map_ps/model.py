"""MAP/M/1 processor sharing: correlated arrivals at one exponential server that all jobs share."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import InputError, ModelError, shown
from mcmc_qn.core.model import Model
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.arrival_process import ArrivalProcess
from mcmc_qn.dynamics.distribution import Distribution, distribution_from, phase_count, phases

# With none asked for, at most so many phases get a tail of their own.
_PHASES_UNASKED = 4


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
        process = ArrivalProcess.checked(C, D)
        self._freeze(C=process.C, D=process.D, service_rate=markov.positive(service_rate, "service_rate"))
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
        process = ArrivalProcess.modulated(arrival_rates, switching)
        return cls(process.C, process.D, service_rate)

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
    def process(self) -> ArrivalProcess:
        return ArrivalProcess(self.C, self.D)

    @property
    def phase_chances(self) -> Floats:
        """The share of time that the arrival process spends in each phase."""
        return self.process.phase_chances

    @property
    def arrival_rate(self) -> float:
        return self.process.rate

    @property
    def load(self) -> float:
        """The share of time that the server is busy."""
        return self.arrival_rate / self.service_rate


def phases_after_arrival(model: MapPs, phases: ArrayLike | None) -> Ints:
    """The option `phases`, checked and counted from 0. With only one possible, there are none by default."""
    possible = np.flatnonzero(model.D.any(axis=0))
    if phases is None:
        return possible[: _PHASES_UNASKED * (len(possible) > 1)]
    asked = tails.counts(phases, "phases", len(model.D)) - 1
    for phase in np.setdiff1d(asked, possible)[:1]:
        raise InputError(f"phases has {phase + 1}, but an arrival leads only to {shown(possible + 1)}.")
    return asked
