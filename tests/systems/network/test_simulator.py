"""The event simulation of closed networks, against the product form that it does not use."""

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, RefusedError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation import stages
from mcmc_qn.systems.network.dynamics import Dynamics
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


@pytest.mark.slow
def test_client_server_models_can_be_simulated():
    result = simulate(case("cs-office"), 2)
    assert list(result) == [
        "throughput",
        "queue_length",
        "response_time",
        "utilization",
        "all_busy_probability",
    ]
    assert all(
        np.all(holds(result[name], np.array(EXPECTED["cs-office"][name]))) for name in list(result)[:4]
    )


def test_a_station_too_brief_for_the_clock_is_refused():
    with pytest.raises(RefusedError, match="1e\\+20 times its shortest"):
        simulate(ClosedNetwork(3, 1.0, [1e-20]), 1)


def test_replications_start_full_at_each_queue_and_empty():
    model = case("net-multiserver")
    dynamics = Dynamics.of(model, np.zeros(0, int))
    starts = np.array([dynamics.start(number, Run(1).stream(number)) for number in range(16)])
    assert np.all(starts.sum(axis=1) == model.users)
    assert starts.sum(axis=2).max(axis=0).tolist() == [model.total_users] * 4  # the last is the thinking


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thrashing", "rare-congestion"])
def test_a_run_that_cannot_pass_between_two_modes_has_not_settled(monkeypatch, name):
    monkeypatch.setattr(stages, "_BLOCKS_BEFORE_JUDGING", 30)
    monkeypatch.setattr(stages, "MOST_BLOCKS_UNSETTLED", 30)
    result = mcmc_qn.estimate(case(name), method="simulation", rng=1, workers=1)
    assert not result.converged and not result.details["settled"]
    assert "the replications disagree" in result.notes[1]


@pytest.mark.slow
def test_a_jam_that_all_replications_leave_is_still_allowed_for():
    model = ClosedNetwork(60, 330, [1], rates=[[1] * 10 + [0.12]])
    truth = mcmc_qn.solve(model)["response_time"].value
    result = mcmc_qn.estimate(model, method="simulation", rel_error=0.2, rng=1, workers=1)
    assert result.converged and "slows down as it fills" in result.notes[0]
    assert holds(result["response_time"], truth) and result["response_time"].high > 2 * truth


def test_rates_a_billion_apart_leave_no_drift():
    model = ClosedNetwork([3, 2], [1.0, 2.0], [[2e-9, 0.5], [0.7, 3e-9]])
    assert agrees(simulate(model, 3), mcmc_qn.solve(model))
