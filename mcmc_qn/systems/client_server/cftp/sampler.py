"""Perfect draws of a client-server model, by monotone coupling from the past (Propp and Wilson, 1996)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.client_server.cftp import by_class, lanes, site
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.population import Population

# Work is counted in updates of one user in one lane. These rough prices only size blocks and pick a path.
_RANDOM_SCAN_PRICE, _CLASS_PRICE = 8, 200
_BLOCK_WORK = 4_000_000
_PILOT_STAGE = 1
# The pilot doubles its horizon until this share of its paths meet. A few dozen draws show that share.
_FIRST_SWEEPS, _MET_SHARE, _FEWEST_PILOT, _MOST_PILOT = 4, 0.85, 24, 128
# In horizons: a miss pays for a doubled run, and now and then for more.
_MISS_PRICE = 2.5
# A block has at least 8 groups and 16 draws, unless that would make it 16 times too long.
_FEWEST_GROUPS, _FEWEST_DRAWS, _MOST_OVERRUN, _MOST_DRAWS = 8, 16, 16, 16_384
# After the time is up, a pilot that is cheaper than this may still finish.
_OVERTIME_WORK = 100 * _BLOCK_WORK


class Draws(NamedTuple):
    #: The jobs at the server, h.
    levels: Ints
    #: How many sweeps back each draw began.
    horizons: Ints
    #: By draw and class of the population. It has no rows unless it was asked for.
    jobs: Ints


def _generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(stream.tolist())


@dataclass(frozen=True)
class _ByUser:
    """Each user is a site of M_S. A draw whose paths have not met starts again from twice as far back."""

    name: str
    population: Population
    from_past: Callable[[Floats, Ints, Stream, int, Floats, Ints, Ints], None]
    sweep_work: int
    #: Draws are cheapest in multiples of this.
    group: int

    def _run(self, keys: Stream, sweeps: int, with_jobs: bool) -> tuple[Floats, Ints, Ints]:
        classes = self.population.users.size
        owners = np.repeat(np.arange(classes), self.population.users)
        meetings, levels = np.empty(keys.size), np.empty(keys.size, np.int64)
        jobs = np.zeros((keys.size if with_jobs else 0, classes), np.int64)
        self.from_past(self.population.alphas_by_user(), owners, keys, sweeps, meetings, levels, jobs)
        return meetings, levels, jobs

    def trial(self, count: int, sweeps: int, stream: Stream) -> tuple[Floats, Ints]:
        return self._run(_generator(stream).bit_generator.random_raw(count), sweeps, False)[:2]

    def draw(self, count: int, sweeps: int, stream: Stream, with_jobs: bool) -> Draws:
        keys = _generator(stream).bit_generator.random_raw(count)
        meetings, levels, jobs = self._run(keys, sweeps, with_jobs)
        horizons = np.full(count, sweeps)
        waiting = np.flatnonzero(np.isinf(meetings))
        while waiting.size:  # no cap: to drop a slow draw would bias the rest
            sweeps *= 2
            meetings, levels[waiting], retried = self._run(keys[waiting], sweeps, with_jobs)
            horizons[waiting] = sweeps
            if with_jobs:
                jobs[waiting] = retried
            waiting = waiting[np.isinf(meetings)]
        return Draws(levels, horizons, jobs)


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

    def draw(self, count: int, sweeps: int, stream: Stream, with_jobs: bool) -> Draws:
        alphas, users = self.population[:2]
        jobs = np.zeros((count if with_jobs else 0, users.size), np.int64)
        draws = Draws(np.empty(count, np.int64), np.empty(count, np.int64), jobs)
        by_class.read_once(alphas, users, sweeps, stream, *draws)
        return draws


def _coupling(population: Population, scan: str) -> _ByUser | _ByClass:
    users, class_work = population.total, _CLASS_PRICE * (population.users.size + 1)
    if checks.choice(scan, "scan", site.SCANS, error=InputError) == "random":
        site.require_few_users(users, "The random scan")
        return _ByUser(
            "random scan", population, site.random_scan_from_past, _RANDOM_SCAN_PRICE * users + 1, 1
        )
    if users > min(class_work, lanes.MOST_USERS):
        return _ByClass(population, class_work)
    return _ByUser("sweep by user", population, lanes.sweeps_from_past, users + 8, lanes.LANES)


@dataclass(frozen=True)
class Sampler:
    """A coupling, with what a pilot learnt about it. The pilot's own draws are never counted."""

    coupling: _ByUser | _ByClass
    first_horizon: int
    pilot_levels: Ints

    @property
    def block_size(self) -> int:
        """Never so few that the retries, or the read-once form's first epoch, weigh much."""
        group = self.coupling.group
        affordable = _BLOCK_WORK // (self.coupling.sweep_work * self.first_horizon)
        least = min(max(_FEWEST_GROUPS * group, _FEWEST_DRAWS), max(_MOST_OVERRUN * affordable, 1))
        return group * math.ceil(min(max(affordable, least), _MOST_DRAWS) / group)

    def draw(self, count: int, stream: Stream, *, with_jobs: bool = False) -> Draws:
        return self.coupling.draw(count, self.first_horizon, stream, with_jobs)


def prepare(model: ClientServer, run: Run, scan: str = "sweep") -> Sampler:
    """Choose the coupling, and learn its first horizon from the meeting times of a pilot."""
    coupling = _coupling(Population.of(model), scan)
    sweeps = _FIRST_SWEEPS
    while True:
        work = coupling.sweep_work * sweeps
        count = max(min(_BLOCK_WORK // work, _MOST_PILOT), coupling.group, _FEWEST_PILOT)
        meetings, levels = coupling.trial(count, sweeps, run.stream(_PILOT_STAGE, sweeps))
        if np.mean(np.isfinite(meetings)) >= _MET_SHARE:
            break
        if run.must_stop and count * work > _OVERTIME_WORK:
            raise RefusedError(
                f"The time ran out in the pilot: one draw needs more than {sweeps:,} sweeps. "
                "Allow more time, or use `solve`."
            )
        sweeps *= 2
    horizons = np.sort(meetings)[count // 2 :]
    misses = np.mean(meetings > horizons[:, None], axis=1)
    first_horizon = horizons[np.argmin(horizons * (1 + _MISS_PRICE * misses))]
    return Sampler(coupling, int(first_horizon), levels[np.isfinite(meetings)])


def _batch(sampler: Sampler, count: int, stream: Stream, state: None) -> Batch:
    population = sampler.coupling.population
    draws = sampler.draw(count, stream, with_jobs=True)
    return Batch(population.in_model_order(draws.jobs), {"horizon": draws.horizons * population.total})


def source(model: ClientServer, run: Run, *, scan: str = "sweep") -> Source:
    sampler = prepare(model, run, scan)
    attrs = {"scan": sampler.coupling.name, "horizon_unit": "single updates"}
    return Source(partial(_batch, sampler), {"class": model.names}, sampler.block_size, attrs=attrs)
