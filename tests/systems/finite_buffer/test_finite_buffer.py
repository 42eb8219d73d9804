"""A finite-buffer model as a user meets it."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_qn
from mcmc_qn import FiniteBuffer, InputError, ModelError, RefusedError
from tests.harness import AT_ONCE, EXPECTED, FALSE_ALARM, case, covers, holds
from tests.systems.finite_buffer import truth

SMALL = truth.random_model(3)
SLOW = FiniteBuffer(1, 10**8, {"rate": 1})


@pytest.mark.parametrize("name", ["buffer-line-4", "buffer-web-2"])
def test_solve_gives_the_reference_values(name):
    result = mcmc_qn.solve(case(name))
    for measure, value in EXPECTED[name].items():
        assert_allclose(result[measure].value, value, rtol=1e-9, err_msg=measure)


@pytest.mark.parametrize(("seed", "stations"), [(seed, 3 if seed < 12 else 1) for seed in range(18)])
def test_solve_matches_the_plain_chain(seed, stations):
    model = truth.random_model(seed, stations, 3 if stations > 1 else 9)
    result = mcmc_qn.solve(model)
    for name, value in truth.measures(model).items():
        assert_allclose(result[name].value, value, rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("load", "servers", "capacity"),
    [(5, 10, 10), (1, 26, 26), (3, 4, 210), (4, 4, 50), (9, 4, 300), (900, 2, 3), (2000, 2100, 2200)],
)
@pytest.mark.slow
def test_one_station_against_exact_fractions(load, servers, capacity):
    weights = [Fraction(1)]
    for jobs in range(1, capacity + 1):
        weights.append(weights[-1] * load / min(jobs, servers))
    result, total = mcmc_qn.solve(FiniteBuffer(1, capacity, {"rate": load}, servers=servers)), sum(weights)
    assert result["loss_probability"].value == pytest.approx(weights[-1] / total, rel=1e-11, abs=0)
    assert result["mean_jobs"].value == pytest.approx(
        sum(n * w for n, w in enumerate(weights)) / total, rel=1e-12
    )
    assert result["throughput"].value == pytest.approx(load * (1 - weights[-1] / total), rel=1e-12)


def test_one_station_at_a_capacity_of_a_billion():
    jobs = [mcmc_qn.solve(FiniteBuffer(1, 10**9, {"rate": rate}))["mean_jobs"].value for rate in (0.5, 1, 2)]
    assert jobs == pytest.approx([1, 10**9 / 2, 10**9 - 1], rel=1e-13)
    erlang = mcmc_qn.solve(FiniteBuffer(1, 10**9, {"rate": 1e9}, servers=10**9))["loss_probability"].value
    assert 1 / erlang == pytest.approx(
        math.sqrt(math.pi * 1e9 / 2) + 2 / 3, rel=1e-9
    )  # Ramanujan's expansion


def test_a_loss_of_1e_27_in_a_network_and_its_upper_bound():
    model = FiniteBuffer(
        [1, 1], [13, 13], {"rate": 1, "to": ["s1", "s2"]}, servers=13
    )  # Erlang B with 26 servers
    loss = 1 / math.factorial(26) / math.e
    assert mcmc_qn.solve(model)["loss_probability"].value == pytest.approx(loss, rel=1e-9, abs=0)
    found = mcmc_qn.estimate(model, rel_error=0.1, rng=1, workers=1)["loss_probability"]
    assert found.low == 0 and loss < found.high < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["buffer-line-20", "buffer-web-30"])
def test_the_large_cases(name):
    found = mcmc_qn.estimate(case(name), confidence=1 - FALSE_ALARM, rel_error=0.02, rng=1)["mean_jobs"]
    slack = 4 * EXPECTED[name]["mean_jobs_standard_error"]
    assert found.kind == "guaranteed" and found.low - slack < EXPECTED[name]["mean_jobs"] < found.high + slack
    with pytest.raises(RefusedError, match="Use `estimate`"):
        mcmc_qn.solve(case(name))


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["mean_jobs", "response_time"])
def test_coverage(measure):
    model = case("buffer-web-2")
    exact = mcmc_qn.solve(model)
    results = [
        mcmc_qn.estimate(model, measure=measure, rel_error=0.05, rng=seed, workers=1) for seed in range(100)
    ]
    assert all(result.converged for result in results)
    for name in results[0]:
        assert covers([holds(result[name], exact[name].value) for result in results], 0.95), name
        assert not covers([holds(result[name], exact[name].value, 0.02) for result in results], 0.95), name


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_check_passes_and_workers_change_nothing(seed):
    model, options = truth.random_model(seed), {"measure": "queue_length", "rel_error": 0.05, "rng": 1}
    assert mcmc_qn.check(model, **options, confidence=1 - FALSE_ALARM / 100)
    assert mcmc_qn.estimate(model, workers=1, **options) == mcmc_qn.estimate(model, workers=3, **options)


@pytest.mark.slow
def test_sample_coalescence_mixing_and_their_figures():
    draws = mcmc_qn.sample(SMALL, draws=50, rng=1)
    assert (
        draws.posterior["jobs"].dims == ("chain", "draw", "station")
        and draws.sample_stats["horizon"].min() > 0
    )
    _, moves, law = truth.chain(SMALL)
    exact, bound = (mcmc_qn.mixing(SMALL, epsilon=0.1, method=name, rng=1) for name in ("exact", "coupling"))
    time = exact["mixing_time"].value
    before, after = (
        np.abs(np.linalg.matrix_power(moves, t) - law).sum(axis=1).max() / 2 for t in (time - 1, time)
    )
    assert before > 0.1 >= after and time <= bound["mixing_time"].high < 4 * time
    # Two paths of one queue with room for one job meet at the first event.
    assert set(mcmc_qn.coalescence(FiniteBuffer(1, 1, {"rate": 2}), rng=1).details["times"]) == {1}
    for outcome in (draws, exact, bound, mcmc_qn.coalescence(SMALL, rng=1)):
        assert mcmc_qn.plot(outcome).axes
    for options in ({"level": 2}, {"chain": "adjacent"}, {"scan": "sweep"}):
        with pytest.raises(InputError, match="not apply"):
            mcmc_qn.coalescence(SMALL, **options)


@pytest.mark.parametrize("command", [mcmc_qn.estimate, mcmc_qn.coalescence])
def test_a_model_that_coalesces_slowly_obeys_max_time(command):
    result = command(SLOW, max_time=0.05, rng=1)
    assert not result.converged and result.draws == 0 and result.seconds < AT_ONCE
    assert next(iter(result.values())).high == math.inf


def test_sweep_takes_a_capacity_and_a_rate(tmp_path):
    grid = {"stations.*.capacity": [1, 2], "arrivals.1.rate": [1.0]}
    rows = mcmc_qn.sweep(
        {"command": "solve", "model": FiniteBuffer(1, 5, {"rate": 3}), "grid": grid}, tmp_path, workers=1
    )
    assert rows.query("measure == 'loss_probability'")["value"].tolist() == pytest.approx([1 / 2, 1 / 3])


def waits(to):
    return {"to": to, "when_full": "wait"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrivals": {"rate": 1, "to": "s9"}}, "arrival 1 names 's9', which is not a station"),
        ({"arrivals": {"rate": 1}}, "'to' is missing"),
        ({"arrivals": {"rate": 1, **waits("s1")}}, "nowhere to wait"),
        ({"arrivals": []}, "no arrivals"),
        ({"arrivals": {"rate": 1, "to": ["s1", "s1"]}}, "twice"),
        ({"routes": [[{"to": "s2"}, {"to": "s3", "probability": 0.2}], None, None]}, "sum to 1.2"),
        ({"routes": [{"to": "s2", "choose": "random"}, None, None]}, "choose of route 1 of station 's1'"),
        ({"servers": [1, 3, 1]}, "'s2' has 3 servers but a capacity of 2"),
        ({"routes": [waits("s2"), waits("s3"), waits("s2")]}, "locked for good: 's2' -> 's3' -> 's2'"),
        ({"routes": [waits("s2"), {"to": "s1"}, None]}, "goes round 's1' -> 's2' -> 's1' for ever"),
        ({"service_time": [1, 0, 1]}, "service_time of station 's2' is 0"),
    ],
)
def test_bad_input_gets_its_cause(changes, message):
    with pytest.raises(ModelError, match=message):
        FiniteBuffer(
            **{"service_time": [1, 1, 1], "capacity": 2, "arrivals": {"rate": 1, "to": "s1"}} | changes
        )


def test_a_chance_too_small_for_the_iterative_solver_is_only_bounded():
    three_queues = mcmc_qn.FiniteBuffer([1] * 3, 30, [{"rate": 0.01, "to": f"s{k}"} for k in (1, 2, 3)])
    loss = mcmc_qn.solve(three_queues)["loss_probability"]
    assert loss.low <= 9.9e-61 <= loss.high <= 1e-30


def test_labelled_routes_go_to_their_stations():
    import pandas as pd

    routes = pd.Series({"b": None, "a": [{"to": "b", "probability": 0.5}]})
    model = mcmc_qn.FiniteBuffer(pd.Series({"a": 1.0, "b": 2.0}), 3, [{"rate": 1, "to": "a"}], routes=routes)
    assert mcmc_qn.solve(model)["mean_jobs"].value == pytest.approx(2.66381, rel=1e-5)


def test_an_interval_that_missed_past_a_certain_bound_does_not_shrink_to_a_point():
    from mcmc_qn.core.result import Interval

    assert Interval(0.53, 0.51, 0.55).at_most(0.5) == pytest.approx((0.5, 0.45, 0.5))


def test_stations_named_like_numbers_survive_a_file(tmp_path):
    routes = [[{"to": ["1.10", "01"], "probability": 0.5}], None, None]
    names = ["1.1", "1.10", "01"]
    model = mcmc_qn.FiniteBuffer(1, 2, [{"rate": 1, "to": "1.10"}], routes=routes, station_names=names)
    mcmc_qn.save(model, tmp_path / "model.toml")
    assert mcmc_qn.load(tmp_path / "model.toml") == model
