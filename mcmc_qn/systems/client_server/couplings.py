"""The chains of a client-server model, as `coalescence` and `mixing` take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Ints, Stream
from mcmc_qn.core.errors import InputError
from mcmc_qn.runtime.parallel import Run, log
from mcmc_qn.stats.couplings import Coupling, PaperBound
from mcmc_qn.systems.client_server.cftp import site
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.pair import adjacent
from mcmc_qn.systems.client_server.pair import chain as pair
from mcmc_qn.systems.client_server.population import Population

#: The starts that M_M^h is tried from: the two greedy fillings, and two in random orders.
PAIR_STARTS = 4
#: How far from stationary, in total variation, the path that those starts must meet may be.
PARTNER_DISTANCE = 1e-12

_UPDATES_A_CALL = 200_000
_START_STAGE = 1
# Rough meeting times, only to size a block: updates for each user of M_S, and for each class squared.
_A_USER, _A_CLASS_SQUARED = 20, 100


@dataclass(frozen=True)
class Chain:
    """One of a client-server model's chains: "site" (M_S), "pair" (M_M^h) or "adjacent"."""

    name: str
    population: Population
    level: int = 0

    def details(self, in_order: bool | None = None) -> dict[str, str | int]:
        found: dict[str, str | int] = {"chain": self.name}
        found |= {} if self.name == "site" else {"level": self.level}
        return found if in_order is None else found | {"scan": "sweep" if in_order else "random"}

    def paper_bound(self, epsilon: float) -> PaperBound | None:
        if self.name != "pair":
            return None
        classes = self.population.users.size
        updates = pair.mixing_bound(classes, self.population.total, epsilon)
        return PaperBound(updates, {"pairs": math.comb(classes, 2)}, PAIR_STARTS, PARTNER_DISTANCE)

    def coupling(self, run: Run, in_order: bool) -> Coupling:
        alphas, users = self.population[:2]
        if self.name == "site":
            starts = np.outer([0, 1], np.ones(self.population.total, np.int64))
            arguments = (self.population.alphas_by_user(), in_order)
            return Coupling(site.meet, arguments, starts, _A_USER * self.population.total, _UPDATES_A_CALL)
        picking = adjacent.NEIGHBOURS_IN_ORDER if in_order else adjacent.RANDOM_NEIGHBOURS
        numbers = range(PAIR_STARTS if self.name == "pair" else 2)
        return Coupling(
            adjacent.meet,
            (alphas, users, adjacent.ANY_PAIR if self.name == "pair" else picking),
            np.array(
                [pair.dispersed_start(users, self.level, i, run.stream(_START_STAGE, i)) for i in numbers]
            ),
            _A_CLASS_SQUARED * users.size**2,
            # A split by inversion costs the square root of the smaller class.
            _UPDATES_A_CALL // (1 + math.isqrt(np.sort(np.r_[0, 0, users])[-2])),
            self._with_partner if self.name == "pair" else None,
        )

    def _with_partner(self, starts: Ints, stream: Stream, run: Run) -> Ints | None:
        paths, (alphas, users) = np.vstack([starts, starts[:1]]), self.population[:2]
        updates = pair.mixing_bound(users.size, self.population.total, PARTNER_DISTANCE)
        for _ in range(0, math.ceil(updates), _UPDATES_A_CALL):
            pair.advance(alphas, users, paths[-1], min(math.ceil(updates), _UPDATES_A_CALL), stream)
            if updates > _UPDATES_A_CALL and run.must_stop:
                return None
        return paths


def chain_of(model: ClientServer, name: str, choices: Sequence[str], level: int | None) -> Chain:
    name = checks.choice(name, "chain", choices, error=InputError)
    if name != "site":
        return Chain(name, Population.of(model), model.checked_level(level))
    if level is not None:
        log.warning("The chain site moves between all levels, so the level is not used.")
    site.require_few_users(model.total_users, "The chain site")
    return Chain(name, Population.of(model))
