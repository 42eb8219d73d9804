"""A closed network as an integral, and what an envelope of that integral provides.

With one variable u_k a station and s_r(u) = delay_r + sum_k demand_kr u_k,

    G prod N_r! = integral of prod_r s_r(u)^N_r over prod_k nu_k(du_k).

For m identical single servers, nu is the Gamma(m) law. For other queues see `majorant`.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError, shown
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.model import ClosedNetwork

#: The most distinct stations times classes with users.
MOST_DEMANDS = 300_000
#: The most servers, or rates, of a station at which jobs can have to wait.
MOST_SPEEDS = 100_000
#: The relative error allowed in a sum of logs: some ten roundings of each term.
ROUNDING_A_TERM = 2e-15


@dataclass(frozen=True)
class Integrand:
    """The classes with users, and a row for each distinct station.

    The rows are the stations of varying speed, then the single servers, then the stations at which nobody
    ever waits. The first two kinds are the queues. A row's demands are at its last speed, and each class
    has its own unit of time, so that its largest demand is 1.
    """

    classes: Ints
    users: Ints
    time_unit: Floats
    think_time: Floats
    rows: Floats
    copies: Ints
    row_of_station: Ints
    queues: int
    #: For each station of varying speed, its speeds over the last one.
    curves: tuple[Floats, ...]

    @classmethod
    def of(cls, model: ClosedNetwork) -> Self:
        classes = np.flatnonzero(model.users)
        users, demand = model.users[classes], model.demand[:, classes]
        reach = (demand > 0) @ users
        varying, curves = [], []
        single: dict[bytes, list[int]] = {}
        unqueued: dict[bytes, list[int]] = {}
        for k, (servers, jobs) in enumerate(zip(model.servers.tolist(), reach.tolist(), strict=True)):
            if not jobs or (model.rates[k] is None and (servers >= jobs or servers == 1)):
                kind = unqueued if servers >= jobs else single
                kind.setdefault(demand[k].tobytes() + model.servers[k].tobytes(), []).append(k)
                continue
            speeds = _speeds(model, k, jobs)
            demand[k] /= speeds[-1]
            varying.append([k])
            curves.append(speeds / speeds[-1])
        groups = [*varying, *single.values(), *unqueued.values()]
        if len(groups) * len(classes) > MOST_DEMANDS:
            raise RefusedError(
                f"The model has {len(groups):,} distinct stations and {len(classes):,} classes with users; "
                f"the method rejection takes a product of up to {MOST_DEMANDS:,}."
            )
        row_of_station = np.empty(len(demand), np.int64)
        copies = np.array([len(group) for group in groups])
        row_of_station[[k for group in groups for k in group]] = np.repeat(np.arange(len(groups)), copies)
        time_unit = np.maximum(demand.max(axis=0), model.think_time[classes])
        return cls(
            classes=classes,
            users=users,
            time_unit=time_unit,
            think_time=model.think_time[classes] / time_unit,
            rows=np.ascontiguousarray(demand[[group[0] for group in groups]] / time_unit),
            copies=copies,
            row_of_station=row_of_station,
            queues=len(varying) + len(single),
            curves=tuple(curves),
        )

    @property
    def total(self) -> int:
        return int(self.users.sum())

    @property
    def demand(self) -> Floats:
        """The rows of the queues."""
        return self.rows[: self.queues]

    @functools.cached_property
    def delay(self) -> Floats:
        """Z_r: by class, the time of a cycle that is spent outside the queues."""
        return self.think_time + self.copies[self.queues :] @ self.rows[self.queues :]

    def cycle(self, u: Floats) -> Floats:
        """s(u), by class."""
        return self.delay + u @ self.demand

    def log_height(self, cycle: Floats) -> float:
        """log f(u), the log of prod_r s_r^N_r / N_r!, in the model's own unit of time."""
        factorials = math.fsum(map(math.lgamma, (self.users + 1).tolist()))
        return float(self.users @ (np.log(cycle) + np.log(self.time_unit))) - factorials

    @property
    def sharpness(self) -> float:
        """A factor on the tolerance for u°. A station of c servers confines its u to 1 / sqrt(c) of
        itself."""
        return 1 / math.sqrt(max(map(len, self.curves), default=1))

    @property
    def visitors(self) -> Ints:
        """By row, the users of the classes that go there."""
        visitors: Ints = (self.rows > 0) @ self.users
        return visitors

    @property
    def weight_rounding(self) -> float:
        """An allowance for the rounding in the log of a weight."""
        return ROUNDING_A_TERM * self.total * (2 * math.log(self.total) + 10) + 1e-12

    def rounding(self, cycle: Floats) -> float:
        """An allowance for the rounding in log G, whose terms can be far larger than their sum."""
        sizes = np.abs(np.log(cycle)) + np.abs(np.log(self.time_unit))
        return ROUNDING_A_TERM * float(self.users @ sizes) + self.weight_rounding


def _speeds(model: ClosedNetwork, station: int, jobs: int) -> Floats:
    speeds = model.speeds(station, min(jobs, MOST_SPEEDS + 1))
    rates = model.rates[station]
    if len(speeds) > MOST_SPEEDS or (rates is not None and min(len(rates), jobs) > MOST_SPEEDS):
        raise RefusedError(
            f"Station {shown(model.station_names[station])} has more than {MOST_SPEEDS:,} servers or rates, "
            "which is the limit of the method rejection."
        )
    return speeds


class Tails(NamedTuple):
    """Lemmas 7 and 8: what an envelope proves of the flow weight V_r = w / v_r, and of u under it."""

    #: By class: V_r is at most `ceiling`, and its mean at most `mass`.
    ceiling: Floats
    mass: Floats
    #: By queue: under V_r, u less its majorant's onset grows no faster than a gamma law of this rate and
    #: shape.
    rate: Floats
    shape: Floats


@dataclass(frozen=True)
class Envelope(ABC):
    """A law for u under which the weight prod_r (s_r(u) / cycle_r)^N_r / height(u) is at most 1."""

    #: How the result names it.
    name: ClassVar[str]
    #: The kernel `draw(plan, stream, u, log_height, scratch)` fills u, by queue and draw. Scratch has two
    #: rows.
    draw: ClassVar[Any]
    #: The point u° where the envelope was fitted, and s(u°).
    centre: Floats
    cycle: Floats
    #: log M, which is log G less the log of the mean weight.
    log_mass: float
    #: One for each station of varying speed.
    majorants: tuple[Majorant, ...]
    #: Rough nanoseconds a proposal, from the model's size alone.
    cost: float

    @property
    @abstractmethod
    def plan(self) -> Any:
        """What `draw` needs, as a named tuple."""

    @abstractmethod
    def tails(self, integrand: Integrand) -> Tails: ...

    def propose(self, stream: Stream, count: int) -> tuple[Floats, Floats]:
        """u by queue and draw, and the log of the height at each draw."""
        u, log_height = np.empty((len(self.centre), count)), np.empty(count)
        type(self).draw(self.plan, stream, u, log_height, np.empty((2, count)))
        return u, log_height
