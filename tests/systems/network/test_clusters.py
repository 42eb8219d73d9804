"""Networks of many multi-server stations, as a user meets them."""

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork
from mcmc_qn.systems.network.rejection import choice
from tests.harness import AT_ONCE, EXPECTED, FALSE_ALARM, case, case_names, covers, holds

SERVERS = 2 + np.arange(30) % 7
DEMAND = np.random.default_rng(1).uniform(0.2, 1, (30, 2)) * SERVERS[:, None]
SOLVABLE = ClosedNetwork([50, 40], [20, 0], DEMAND, servers=SERVERS)


@pytest.mark.slow
@pytest.mark.parametrize("name", case_names("cluster-"))
def test_a_cluster_gets_its_guarantee_in_few_draws(name):
    model = case(name)
    result = mcmc_qn.estimate(model, confidence=1 - FALSE_ALARM, rng=1)
    assert result.converged and result.draws < 100_000 and result.details["envelope"] == "angles"
    assert {measure.kind for measure in result.values()} == {"guaranteed"}
    assert result["log_g"].low - 0.002 < EXPECTED[name]["log_g"] < result["log_g"].high + 0.002
    jobs = result["queue_length"].value.sum(axis=0) + result["throughput"].value * model.think_time
    assert jobs == pytest.approx(model.users, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("bound", "too_narrow"), [("guaranteed", 0.01), ("asymptotic", 0.01)])
def test_coverage(bound, too_narrow):
    truth = mcmc_qn.solve(SOLVABLE, lengths=[6])
    results = [
        mcmc_qn.estimate(SOLVABLE, bound=bound, lengths=[6], rng=seed, workers=1) for seed in range(60)
    ]
    assert {result.details["envelope"] for result in results} == {"angles"}
    for name in results[0]:
        assert covers([holds(result[name], truth[name].value) for result in results], 0.95), name
        assert not covers([holds(result[name], truth[name].value, too_narrow) for result in results], 0.95), (
            name
        )


def test_workers_and_the_unit_of_time_change_nothing():
    first = mcmc_qn.estimate(SOLVABLE, rel_error=0.003, rng=1, workers=1)
    assert first == mcmc_qn.estimate(SOLVABLE, rel_error=0.003, rng=1, workers=3)
    scaled = ClosedNetwork([50, 40], [20 * 2.0**80, 0], DEMAND * 2.0**80, servers=SERVERS)
    second = mcmc_qn.estimate(scaled, rel_error=0.003, rng=1, workers=1)
    assert second["queue_length"].high == pytest.approx(first["queue_length"].high, rel=1e-6)


@pytest.mark.slow
def test_perfect_states_of_a_cluster_agree_with_its_estimate():
    model = case("cluster-200x20")
    draws = mcmc_qn.sample(model, draws=250, chains=2, rng=1).posterior
    assert draws.attrs["envelope"] == "open law"
    queued = draws["jobs"].values.sum(axis=2).reshape(500, -1)
    truth = mcmc_qn.estimate(model, rel_error=0.003, rng=1)["queue_length"].value.sum(axis=0)
    errors = np.abs(queued.mean(axis=0) - truth) / queued.std(axis=0) * 500**0.5
    assert errors.max() < 4.6  # a false-alarm rate of 1e-4 over 20 classes


@pytest.mark.slow
def test_a_station_of_very_many_servers_among_many_small_ones():
    servers, demand = np.r_[SERVERS, 5000], np.r_[DEMAND[:, 0], 4800]
    model = ClosedNetwork(5600, 700, demand, servers=servers)
    truth, result = (
        mcmc_qn.solve(model),
        mcmc_qn.estimate(model, confidence=1 - FALSE_ALARM / 200, rel_error=0.05, rng=1),
    )
    assert result.converged
    assert [name for name in result if not np.all(holds(result[name], truth[name].value))] == []


@pytest.mark.parametrize("bound", ["guaranteed", "asymptotic"])
def test_a_tail_far_below_the_noise_of_the_angles_is_still_held(bound):
    truth = mcmc_qn.solve(SOLVABLE, lengths=[88])["queue_tail"].value
    result = mcmc_qn.estimate(
        SOLVABLE, bound=bound, lengths=[88], confidence=1 - FALSE_ALARM / 30, rng=1, workers=1
    )
    assert np.all(holds(result["queue_tail"], truth)) and truth.min() < 1e-40


@pytest.mark.parametrize("users", [250, 700])
def test_a_tail_at_a_large_delay_is_held_or_declared_unknown(monkeypatch, users):
    monkeypatch.setattr(choice, "MANY_CURVES", 0)
    monkeypatch.setattr(choice, "_NANOSECONDS_WORTH_ANGLES", np.inf)
    model = ClosedNetwork([users], 0, [[1.0], [0.3 / users]], servers=[np.inf, 1])
    result = mcmc_qn.estimate(model, lengths=[users], confidence=1 - FALSE_ALARM, rng=1, workers=1)
    tail = result["queue_tail"]
    assert np.all(holds(tail, mcmc_qn.solve(model, lengths=[users])["queue_tail"].value))
    assert (users > 300) == any("cannot bound a tail" in note for note in result.notes)


@pytest.mark.slow
def test_the_search_ends_at_once_where_a_queue_holds_a_hundred_million_jobs():
    model = ClosedNetwork([10**8], 0, [[1 - 0.05 * k] for k in range(12)], servers=2)
    result = mcmc_qn.estimate(model, rng=1, workers=1)
    assert result.converged and result.seconds < AT_ONCE and holds(result["throughput"], 2.0)
