"""The chains of a small client-server model, listed for the exact `mixing`."""

import math

from exact import mixing
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.systems.client_server.couplings import Chain

#: Building M_M^h visits every state for every pair of classes.
_MOST_VISITS = 3_000_000


def _states(chain: Chain) -> float:
    if chain.name == "site":
        return 2.0**chain.population.total if chain.population.total < 50 else math.inf
    return mixing.count_level_states(chain.population.users, chain.level, 20 * mixing.MOST_STATES)


def _visits(chain: Chain, states: float) -> float:
    return states * chain.population.users.size**2 / 2 if chain.name == "pair" and states > 1 else 0


def is_small(chain: Chain) -> bool:
    states = _states(chain)
    return states <= mixing.MOST_STATES_BY_DEFAULT and _visits(chain, states) <= _MOST_VISITS


def listed(chain: Chain) -> mixing.Chain:
    states, population = _states(chain), chain.population
    if states > mixing.MOST_STATES or _visits(chain, states) > 10 * _MOST_VISITS:
        size = f"{states:,.0f}" if math.isfinite(states) else f"more than {20 * mixing.MOST_STATES:,}"
        raise RefusedError(
            f"The chain has {size} states over {population.users.size:,} classes. "
            f"The exact curve serves up to {mixing.MOST_STATES:,} states, and fewer past 100 classes. "
            "The method coupling gives an upper bound."
        )
    if chain.name == "site":
        return mixing.site_chain(population.alphas_by_user())
    kept = slice(None if states > 1 else 0)  # a single state has no use for the classes, however many
    alphas, users = population.alphas[kept], population.users[kept]
    return mixing.level_chain(alphas, users, chain.level, adjacent=chain.name == "adjacent")
