"""The meeting times of coupled paths, which both `coalescence` and `mixing` rest on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Ints, Stream
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.model import Model, require_model
from mcmc_qn.runtime.parallel import Run, log
from mcmc_qn.systems.client_server.cftp import site
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.pair import adjacent
from mcmc_qn.systems.client_server.pair import chain as pair
from mcmc_qn.systems.client_server.population import Population

MOST_RUNS = 10**7
#: The starts that M_M^h is tried from: the two greedy fillings, and two in random orders.
PAIR_STARTS = 4
#: How far from stationary, in total variation, the path that those starts must meet may be.
PARTNER_DISTANCE = 1e-12

_UPDATES_A_CALL = 200_000
_RUN_STAGE, _START_STAGE = 0, 1
# Rough meeting times, only to size a block: updates for each user of M_S, and for each class squared.
_A_USER, _A_CLASS_SQUARED, _MOST_A_BLOCK = 20, 100, 256


@dataclass(frozen=True)
class Chain:
    """One of a client-server model's chains: "site" (M_S), "pair" (M_M^h) or "adjacent"."""

    name: str
    population: Population
    level: int = 0

    @property
    def updates_a_call(self) -> int:
        """Some milliseconds' worth. A split by inversion costs the square root of the smaller class."""
        smaller = 0 if self.name == "site" else np.sort(np.r_[0, 0, self.population.users])[-2]
        return _UPDATES_A_CALL // (1 + math.isqrt(smaller))

    def details(self) -> dict[str, str | int]:
        return {"chain": self.name} | ({} if self.name == "site" else {"level": self.level})


def chain_of(model: Model, command: str, name: str, choices: Sequence[str], level: int | None) -> Chain:
    require_model(model)
    if not isinstance(model, ClientServer):
        raise RefusedError(f"`{command}` serves client-server models, and this is a {model.kind} model.")
    name = checks.choice(name, "chain", choices, error=InputError)
    if name != "site":
        return Chain(name, Population.of(model), model.checked_level(level))
    if level is not None:
        log.warning("The chain site moves between all levels, so the level is not used.")
    site.require_few_users(model.total_users, "The chain site")
    return Chain(name, Population.of(model))


def meeting_times(chain: Chain, run: Run, runs: int, *, in_order: bool = False) -> Ints:
    """Independent first meeting times, in single updates. Fewer come back if the run must stop."""
    alphas, users = chain.population[:2]
    if chain.name == "site":
        meet = partial(site.meet, chain.population.alphas_by_user(), in_order)
        starts = np.outer([0, 1], np.ones(chain.population.total, np.int64))
    else:
        picking = adjacent.NEIGHBOURS_IN_ORDER if in_order else adjacent.RANDOM_NEIGHBOURS
        meet = partial(adjacent.meet, alphas, users, adjacent.ANY_PAIR if chain.name == "pair" else picking)
        numbers = range(PAIR_STARTS if chain.name == "pair" else 2)
        starts = np.array(
            [pair.dispersed_start(users, chain.level, i, run.stream(_START_STAGE, i)) for i in numbers]
        )
    typical = starts.shape[1] * (_A_USER if chain.name == "site" else _A_CLASS_SQUARED * users.size)
    size = min(max(chain.updates_a_call // (typical + 1), 1), _MOST_A_BLOCK)
    blocks = (range(first, min(first + size, runs)) for first in range(0, runs, size))
    times: list[int] = []
    for block in run.map(partial(_block, chain, meet, starts, run), blocks):
        if block is None:  # to keep its finished runs, or later blocks, would favour the quick ones
            break
        times += block
        run.report(len(times) / runs)
    return np.array(times, dtype=np.int64)


def _block(
    chain: Chain, meet: Callable[[Stream, Ints, int, int], int], starts: Ints, run: Run, numbers: range
) -> list[int] | None:
    stream, times = run.stream(_RUN_STAGE, numbers.start), []
    if numbers.start > 1 and run.must_stop:
        return None
    step = chain.updates_a_call
    grace = max(step, 1000)  # so that a short run of the first block is not lost to the time spent compiling
    for _ in numbers:
        paths = starts.copy()
        if chain.name == "pair":
            paths = np.vstack([paths, paths[:1]])
            alphas, users = chain.population[:2]
            updates = pair.mixing_bound(users.size, chain.population.total, PARTNER_DISTANCE)
            for _ in range(0, math.ceil(updates), _UPDATES_A_CALL):
                pair.advance(alphas, users, paths[-1], min(math.ceil(updates), _UPDATES_A_CALL), stream)
                if updates > _UPDATES_A_CALL and run.must_stop:
                    return None
        done, most = 0, 0
        while done == most:
            if done >= grace and run.must_stop:
                return None
            most += step
            done = meet(stream, paths, done, most)
        times.append(done)
    return times
