"""Perfect draws of a client-server model, by monotone coupling from the past (Propp and Wilson, 1996)."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, OutOfTimeError
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.jit import kernel, specialised
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits
from mcmc_qn.stats.couplings import best_first_horizon
from mcmc_qn.systems.client_server.cftp import by_class, lanes, site
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.population import Population

# Work is counted in updates of one user in one lane. These rough prices only size blocks and pick a path.
_RANDOM_SCAN_PRICE, _CLASS_PRICE, _SWEEP_PRICE = 8, 200, 8
_BLOCK_WORK, _PILOT_WORK = 16_000_000, 4_000_000
_PILOT_STAGE = 1
# The pilot doubles its horizon until this share of its paths meet. A few dozen draws show that share.
_FIRST_SWEEPS, _MET_SHARE, _FEWEST_PILOT, _MOST_PILOT = 4, 0.85, 24, 256
# A block has at least 16 groups and 16 draws, unless that would make it 4 times too long.
_FEWEST_GROUPS, _FEWEST_DRAWS, _MOST_OVERRUN, _MOST_DRAWS = 16, 16, 4, 65_536
# After the time is up, a pilot that is cheaper than this may still finish.
_OVERTIME_WORK = 100 * _PILOT_WORK


class Draws(NamedTuple):
    #: The jobs at the server, h.
    levels: Ints
    #: How many sweeps back each draw began.
    horizons: Ints
    #: By draw and class of the population. It has no rows unless it was asked for.
    jobs: Ints


@kernel
def _keys(stream: Stream, count: int) -> Stream:
    keys = np.empty(count, np.uint64)
    for draw in range(count):
        keys[draw] = bits(stream)
    return keys


def _with_restarts(from_past: Any) -> Any:
    """A kernel that starts each draw whose paths have not met again from twice as far back."""

    def draw(
        alphas: Any, owners: Ints, stream: Stream, sweeps: int, levels: Ints, horizons: Ints, jobs: Ints
    ) -> None:
        waiting = levels.size
        keys, places = _keys(stream, waiting), np.empty(waiting, np.int64)
        meetings, found, states = np.empty(waiting), np.empty_like(levels), np.empty_like(jobs)
        for i in range(waiting):
            places[i] = i
        while waiting:  # no cap: to drop a slow draw would bias the rest
            from_past(alphas, owners, keys[:waiting], sweeps, meetings, found, states)
            tried, waiting = waiting, 0
            for i in range(tried):
                levels[places[i]], horizons[places[i]] = found[i], sweeps
                for j in range(jobs.shape[1] if len(jobs) else 0):
                    jobs[places[i], j] = states[i, j]
                keys[waiting], places[waiting] = keys[i], places[i]
                waiting += meetings[i] == math.inf
            sweeps *= 2

    return specialised(draw, from_past)


_RANDOM_SCAN, _SWEEP = "random scan", "sweep by user"
_FROM_PAST = {_RANDOM_SCAN: site.random_scan_from_past, _SWEEP: lanes.sweeps_from_past}
_DRAW = {name: _with_restarts(from_past) for name, from_past in _FROM_PAST.items()}


@dataclass(frozen=True)
class _ByUser:
    """Each user is a site of M_S."""

    name: str
    population: Population
    sweep_work: int
    #: Draws are cheapest in multiples of this.
    group: int
    precision: Any = np.float64

    @functools.cached_property
    def _users(self) -> tuple[Any, Ints]:
        """Each user's alpha as the kernel takes it, and its class."""
        alphas = self.population.alphas_by_user()
        owners = np.repeat(np.arange(self.population.users.size), self.population.users)
        return lanes.alphas_in(self.precision, alphas) if self.name == _SWEEP else alphas, owners

    def trial(self, count: int, sweeps: int, stream: Stream) -> tuple[Floats, Ints]:
        meetings, levels = np.empty(count), np.empty(count, np.int64)
        _FROM_PAST[self.name](
            *self._users, _keys(stream, count), sweeps, meetings, levels, np.empty((0, 0), np.int64)
        )
        return meetings, levels

    def fill(self, draws: Draws, sweeps: int, stream: Stream) -> None:
        _DRAW[self.name](*self._users, stream, sweeps, *draws)


@dataclass(frozen=True)
class _ByClass:
    population: Population
    sweep_work: int
    name: str = "sweep by class"
    group: int = 1

    def trial(self, count: int, sweeps: int, stream: Stream) -> tuple[Floats, Ints]:
        alphas, users = self.population[:2]
        states = np.zeros((count, users.size), np.int64)
        meetings = [by_class.epoch(alphas, users, sweeps, stream, state) for state in states]
        return np.array(meetings), states.sum(axis=1)

    def fill(self, draws: Draws, sweeps: int, stream: Stream) -> None:
        by_class.read_once(self.population.alphas, self.population.users, sweeps, stream, *draws)


def _coupling(population: Population, scan: str) -> _ByUser | _ByClass:
    users, class_work = population.total, _CLASS_PRICE * (population.users.size + 1)
    if checks.choice(scan, "scan", site.SCANS, error=InputError) == "random":
        site.require_few_users(users, "The random scan")
        return _ByUser(_RANDOM_SCAN, population, _RANDOM_SCAN_PRICE * users + 1, 1)
    if users > min(class_work, lanes.MOST_USERS):
        return _ByClass(population, class_work)
    precision = np.float32 if population.largest_odds <= lanes.MOST_SINGLE_ODDS else np.float64
    return _ByUser(_SWEEP, population, users + _SWEEP_PRICE, lanes.LANES, precision)


@dataclass(frozen=True)
class Sampler:
    """A coupling, with what a pilot learnt about it. The pilot's own draws are never counted."""

    coupling: _ByUser | _ByClass
    first_horizon: int
    pilot_levels: Ints

    def block_size_for(self, wanted: float = math.inf) -> int:
        """Never so few that the retries, or the read-once form's first epoch, weigh much."""
        group = self.coupling.group
        affordable = _BLOCK_WORK // (self.coupling.sweep_work * self.first_horizon)
        least = min(max(_FEWEST_GROUPS * group, _FEWEST_DRAWS), max(_MOST_OVERRUN * affordable, 1))
        return group * math.ceil(max(min(wanted, affordable, _MOST_DRAWS), least) / group)

    def draw(self, count: int, stream: Stream, *, with_jobs: bool = False) -> Draws:
        jobs = np.zeros((count if with_jobs else 0, self.coupling.population.users.size), np.int64)
        draws = Draws(np.empty(count, np.int64), np.empty(count, np.int64), jobs)
        self.coupling.fill(draws, self.first_horizon, stream)
        return draws

    @property
    def level_shift(self) -> float:
        """The most that rounding moves a draw's level, on average."""
        is_single = isinstance(self.coupling, _ByUser) and self.coupling.precision is np.float32
        population = self.coupling.population
        return lanes.single_precision_shift(population.largest_odds, population.total) if is_single else 0.0

    def in_double_precision(self) -> Self:
        if isinstance(self.coupling, _ByUser):
            return replace(self, coupling=replace(self.coupling, precision=np.float64))
        return self


def prepare(model: ClientServer, run: Run, scan: str = "sweep") -> Sampler:
    """Choose the coupling, and learn its first horizon from the meeting times of a pilot."""
    coupling = _coupling(Population.of(model), scan)
    sweeps = _FIRST_SWEEPS
    while True:
        work = coupling.sweep_work * sweeps
        count = max(min(_PILOT_WORK // work, _MOST_PILOT), coupling.group, _FEWEST_PILOT)
        meetings, levels = coupling.trial(count, sweeps, run.stream(_PILOT_STAGE, sweeps))
        if np.mean(np.isfinite(meetings)) >= _MET_SHARE:
            break
        if run.must_stop and count * work > _OVERTIME_WORK:
            raise OutOfTimeError(
                f"The time ran out in the pilot: one draw needs more than {sweeps:,} sweeps."
            )
        sweeps *= 2
    return Sampler(coupling, best_first_horizon(meetings), levels[np.isfinite(meetings)])


def _batch(sampler: Sampler, count: int, stream: Stream, state: None) -> Batch:
    population = sampler.coupling.population
    draws = sampler.draw(count, stream, with_jobs=True)
    return Batch(population.in_model_order(draws.jobs), {"horizon": draws.horizons * population.total})


def source(model: ClientServer, run: Run, *, scan: str = "sweep") -> Source:
    sampler = prepare(model, run, scan)
    attrs = {"scan": sampler.coupling.name, "horizon_unit": "single updates"}
    return Source(
        functools.partial(_batch, sampler), {"class": model.names}, sampler.block_size_for(), attrs=attrs
    )
