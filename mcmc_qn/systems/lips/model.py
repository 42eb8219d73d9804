"""Limited processor sharing: one server, shared among the first few jobs in line."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import ModelError, RefusedError, shown
from mcmc_qn.core.model import Model
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.arrival_process import ArrivalProcess
from mcmc_qn.dynamics.distribution import Distribution, as_a_models, distribution_from, phase_count, with_mean
from mcmc_qn.files.section import Section

MOST_POSITIONS = 1000
_PROCESSES: dict[tuple[str, str], Callable[..., ArrivalProcess]] = {
    ("C", "D"): ArrivalProcess.checked,
    ("arrival_rates", "switching"): ArrivalProcess.modulated,
}


@dataclass(frozen=True, init=False, eq=False)
class Lips(Model):
    """One server of rate 1 works on at most `limit` jobs at once (Yamazaki and Sakasegawa).

    Args:
        service: The law of a job's work: a `Distribution`, or its keys as in a model file.
        arrival_rate: The rate of arrivals, which are Poisson unless `arrivals` says otherwise.
        arrivals: The law of the times between arrivals. For correlated arrivals, a dict with the keys `C`
        and `D`, or
            `arrival_rates` and `switching`, as in `MapPs`.
        limit: 1 is first come, first served; `math.inf` is processor sharing.
        shares: Unequal shares of the server by position. Row n holds the shares when n jobs are present,
            and the last row serves for more jobs too. A single row is rescaled when it is not filled.
    """

    kind: ClassVar[str] = "lips"
    service: Distribution
    arrivals: Distribution | ArrivalProcess
    limit: int | float
    #: A square table padded with zeros, or None for equal shares.
    shares: Floats | None

    def __init__(
        self,
        *,
        service: Distribution | Mapping[str, Any],
        arrival_rate: float | None = None,
        arrivals: Distribution | ArrivalProcess | Mapping[str, Any] | None = None,
        limit: int | float | str | None = None,
        shares: Any = None,
    ) -> None:
        if limit is None and shares is None:
            raise ModelError("limit is missing; it must be a whole number of 1 or more, or inf.")
        most = None if limit is None else checks.count_or_unlimited(limit, "limit")
        table = None
        if shares is not None and not (most and isinstance(shares, str) and checks.plain(shares) == "equal"):
            most, table = _shares(shares, most)
        self._freeze(
            service=distribution_from(service, "service"),
            arrivals=_process(arrival_rate, arrivals) or as_a_models(_arrivals(arrival_rate, arrivals)),
            limit=most,
            shares=table,
        )
        markov.require_stable(
            self.load, f"arrival rate {self.arrival_rate:g} times mean service time {self.service.mean:g}"
        )

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"arrival_rate": self.arrival_rate * scale}

    @property
    def arrival_rate(self) -> float:
        return 1 / self.arrivals.mean

    @property
    def load(self) -> float:
        """The share of time that the server is busy."""
        return self.service.mean / self.arrivals.mean

    @property
    def poisson_arrivals(self) -> bool:
        gaps = self.arrivals
        return (len(gaps.C) if isinstance(gaps, ArrivalProcess) else phase_count(gaps)) == 1


def _process(arrival_rate: object, arrivals: object) -> ArrivalProcess | None:
    """None for arrivals whose gaps are independent."""
    rate = None if arrival_rate is None else markov.positive(arrival_rate, "arrival_rate")
    if isinstance(arrivals, ArrivalProcess):  # from a model that is being copied
        factor = 1.0 if rate is None else rate / arrivals.rate
        return ArrivalProcess.checked(arrivals.C * factor, arrivals.D * factor)
    given = {checks.plain(str(key)) for key in arrivals} if isinstance(arrivals, Mapping) else set()
    for keys, make in _PROCESSES.items():
        if not given.isdisjoint(map(checks.plain, keys)):
            table = Section(arrivals, "arrivals", keys)
            process = make(*(table[key] for key in keys))
            if rate is not None:
                _require_agreement(rate, process.mean)
            return process
    return None


def _require_agreement(rate: float, mean: float) -> None:
    if abs(mean * rate - 1) > checks.ROUNDING_PER_TERM:
        raise ModelError(
            f"arrival_rate is {rate:g}, but arrivals has the mean {mean:g}, which is a rate of {1 / mean:g}. "
            "Give only one of the two, or make them agree."
        )


def _arrivals(arrival_rate: object, arrivals: object) -> Distribution:
    if arrival_rate is None:
        if arrivals is None:
            raise ModelError("arrival_rate is missing; give it, or the law of the times between `arrivals`.")
        return distribution_from(arrivals, "arrivals")
    rate = markov.positive(arrival_rate, "arrival_rate")
    if arrivals is None:
        return Distribution("exponential", rate=rate)
    gaps = distribution_from(arrivals, "arrivals", mean=1 / rate)
    if gaps._is_a_models and gaps.mean != 1 / rate:
        return (
            Distribution("exponential", rate=rate)
            if gaps.family == "exponential"
            else with_mean(gaps, 1 / rate)
        )
    _require_agreement(rate, gaps.mean)
    return gaps


def _shares(shares: object, limit: int | float | None) -> tuple[int | float, Floats | None]:
    """The limit, and the table unless its shares are equal."""
    rows = checks.items(shares, "shares")
    if len(rows) > MOST_POSITIONS:
        raise RefusedError(f"shares covers {len(rows):,} positions; the limit is {MOST_POSITIONS:,}.")
    table = _by_row(rows) if np.iterable(rows[0]) else _from_one_row(rows)
    served = int(np.flatnonzero(table.any(axis=0))[-1]) + 1
    if limit is None:
        limit = served
    if served > limit:
        raise ModelError(f"shares serves position {served}, and limit is {limit}; later shares must be 0.")
    if limit > len(table):
        raise ModelError(
            f"shares covers up to {len(table)} jobs, and limit is {limit}; give shares for up to that many, "
            "or leave limit out."
        )
    equal = np.tri(len(table)) * (np.arange(len(table)) < limit)
    is_equal = np.allclose(table, equal / equal.sum(axis=1, keepdims=True), rtol=1e-12, atol=0)
    return limit, None if is_equal else table


def _by_row(rows: list[Any]) -> Floats:
    table = np.zeros((len(rows), len(rows)))
    for jobs, row in enumerate(rows, 1):
        shares = checks.probabilities(row, f"row {jobs} of shares")
        if shares[jobs:].any():
            raise ModelError(
                f"row {jobs} of shares is {shown(row)}; it is for {jobs} present, so it must give nothing "
                f"beyond position {jobs}."
            )
        table[jobs - 1, : min(jobs, len(shares))] = shares[:jobs]
    return table


def _from_one_row(row: list[Any]) -> Floats:
    shares = checks.probabilities(row, "shares")
    if shares[0] == 0:
        raise ModelError(
            f"shares is {shown(row)}, which would never serve a lone job; the first share must be above 0. "
            "Or give a row for each number of jobs present."
        )
    table = np.tri(len(shares)) * shares
    return np.asarray(table / table.sum(axis=1, keepdims=True))
