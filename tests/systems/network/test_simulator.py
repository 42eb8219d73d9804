"""The event simulation of closed networks, against the product form that it does not use."""

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, RefusedError
from tests.harness import EXPECTED, FALSE_ALARM, case, holds
from tests.systems.network.truth import KINDS, random_network


def simulate(model, seed):
    return mcmc_qn.estimate(
        model, method="simulation", confidence=1 - FALSE_ALARM / 100, rel_error=0.03, rng=seed
    )


def agrees(result, truth):
    return all(np.all(holds(result[name], truth[name].value)) for name in result)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_simulation_agrees_with_the_exact_solution(kind):
    for seed in range(2):
        model = random_network(np.random.default_rng(seed), kind, decades=0.5)
        assert agrees(simulate(model, seed), mcmc_qn.solve(model))


def test_it_tells_a_network_from_a_slightly_different_one():
    model = case("net-multiserver")
    result = simulate(model, 1)
    assert agrees(result, mcmc_qn.solve(model))
    assert result.details["bottleneck"] == "s2"
    assert not agrees(
        result, mcmc_qn.solve(ClosedNetwork(model.users, model.think_time, model.demand, servers=[7, 1, 2]))
    )


def test_client_server_models_can_be_simulated():
    result = simulate(case("cs-office"), 2)
    assert list(result) == ["throughput", "queue_length", "response_time", "utilization"]
    assert all(np.all(holds(result[name], np.array(EXPECTED["cs-office"][name]))) for name in result)


def test_a_station_too_brief_for_the_clock_is_refused():
    with pytest.raises(RefusedError, match="1e\\+20 times its shortest"):
        simulate(ClosedNetwork(3, 1.0, [1e-20]), 1)
