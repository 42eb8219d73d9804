"""The uniformized chain of a small model, listed for the exact `mixing`."""

import math

from scipy import sparse

from exact import finite_buffer, markov, mixing
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.systems.finite_buffer.chain import Chain
from mcmc_qn.systems.finite_buffer.solver import system_of


def is_small(chain: Chain) -> bool:
    return finite_buffer.count_states(system_of(chain.model)) <= mixing.MOST_STATES_BY_DEFAULT


def listed(chain: Chain) -> mixing.Chain:
    system = system_of(chain.model)
    if (count := finite_buffer.count_states(system)) > mixing.MOST_STATES:
        raise RefusedError(
            f"The chain has {markov.in_words(count)} states, and the exact curve serves up to "
            f"{mixing.MOST_STATES:,}. The method coupling gives an upper bound."
        )
    states, rates, _ = finite_buffer.generator(system)
    total = math.fsum(
        flow.rate * (1 if flow.source is None else system.servers[flow.source]) for flow in system.flows
    )
    moves = rates / total + sparse.diags_array(1 - rates.sum(axis=1) / total)
    return mixing.Chain(states.T, moves.tocsr(), markov.stationary(rates).law, is_reversible=False)
