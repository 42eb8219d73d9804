"""The pair chain M_M^h (Sugimura, 2007): pick two classes, keep their sum, and redraw the split."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, shown
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import below
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.pair import split
from mcmc_qn.systems.client_server.population import Population

#: The total variation at which the default warm-up aims.
WARMUP_EPSILON = 0.01
_UPDATES_A_BLOCK = 100_000


def mixing_bound(classes: int, users: int, epsilon: float) -> float:
    """Theorem 2: after so many updates, any start is within `epsilon` in total variation."""
    return classes * (classes - 1) / 2 * math.log(max(users, 1) / epsilon)


@inlined
def choose_pair(classes: int, stream: Stream) -> tuple[int, int]:
    """Two distinct classes, uniformly, the lower first."""
    one, other = below(stream, classes), below(stream, classes - 1)
    other += other >= one
    return min(one, other), max(one, other)


@kernel
def advance(alphas: Floats, users: Ints, jobs: Ints, updates: int, stream: Stream) -> None:
    """Move `jobs` on. The alphas must not fall."""
    for _ in range(updates if users.size > 1 else 0):
        i, j = choose_pair(users.size, stream)
        total = jobs[i] + jobs[j]
        if 0 < total < users[i] + users[j]:
            jobs[i] = split.draw(users[i], users[j], total, alphas[i] / alphas[j], stream)
            jobs[j] = total - jobs[i]


@kernel
def _record(alphas: Floats, users: Ints, jobs: Ints, thin: int, stream: Stream, draws: Ints) -> None:
    for draw in range(len(draws)):
        advance(alphas, users, jobs, thin, stream)
        for j in range(users.size):
            draws[draw, j] = jobs[j]


def filling(users: Ints, level: int, order: Any) -> Ints:
    """The state that fills whole classes in the given order until it has `level` jobs."""
    jobs = np.zeros_like(users)
    jobs[order] = np.diff(np.minimum(np.cumsum(users[order]), level), prepend=0)
    return jobs


def dispersed_start(users: Ints, level: int, number: int, stream: Stream) -> Ints:
    """Starts 0 and 1 fill from the smallest and from the largest alpha; later ones in random orders."""
    order = np.arange(users.size)
    if number > 1:
        order = np.random.default_rng(stream.tolist()).permutation(order)
    return filling(users, level, order[::-1] if number == 1 else order)


def _checked_starts(model: ClientServer, level: int, starts: object) -> list[Ints]:
    rows = checks.items(starts, "starts")
    states = []
    for number, row in enumerate(rows if np.iterable(rows[0]) else [rows], 1):
        entries = checks.items(row, f"start {number}", length=model.users.size, each="class")
        state = [
            checks.count(jobs, f"The jobs of class {name!r} in start {number}", most=users, error=InputError)
            for jobs, name, users in zip(entries, model.names, model.users.tolist(), strict=True)
        ]
        if sum(state) != level:
            raise InputError(f"start {number}, {shown(state)}, has {sum(state)} jobs; the level is {level}.")
        states.append(np.array(state))
    return states


def _start(
    population: Population, level: int, given: Sequence[Ints], warmup: int, chain: int, stream: Stream
) -> Ints:
    if given:
        jobs = given[chain % len(given)][population.positions]
    else:
        jobs = dispersed_start(population.users, level, chain, stream)
    for done in range(0, warmup, _UPDATES_A_BLOCK):  # short calls let Ctrl-C through
        advance(population.alphas, population.users, jobs, min(_UPDATES_A_BLOCK, warmup - done), stream)
    return jobs


def _batch(population: Population, thin: int, count: int, stream: Stream, state: Ints) -> Batch:
    jobs, draws = state.copy(), np.empty((count, state.size), np.int64)
    _record(population.alphas, population.users, jobs, thin, stream, draws)
    return Batch(population.in_model_order(draws), state=jobs)


def source(
    model: ClientServer,
    run: Run,
    *,
    level: int | None = None,
    starts: object = None,
    warmup: int | None = None,
    thin: int = 1,
) -> Source:
    population, level = Population.of(model), model.checked_level(level)
    given = [] if starts is None else _checked_starts(model, level, starts)
    thin = checks.count(thin, "thin", least=1, error=InputError)
    if warmup is None:
        warmup = math.ceil(mixing_bound(population.users.size, population.total, WARMUP_EPSILON))
    warmup = checks.count(warmup, "warmup", error=InputError)
    return Source(
        partial(_batch, population, thin),
        {"class": model.names},
        block_size=max(_UPDATES_A_BLOCK // (thin + model.users.size // 8), 1),
        start=partial(_start, population, level, given, warmup),
        attrs={"level": level, "warmup": warmup, "thin": thin},
    )
