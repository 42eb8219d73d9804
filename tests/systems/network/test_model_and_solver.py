"""The model, its files and its exact solution."""

import math
import time

import numpy as np
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, ModelError, RefusedError
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.systems.network import certain
from tests.harness import AT_ONCE, EXPECTED, FALSE_ALARM, case, case_names, holds
from tests.systems.network.truth import EVERY_KIND, KINDS, LENGTHS, measures_by_enumeration, random_network

IN_REACH = [name for name in case_names("net-") if "throughput" in EXPECTED[name]]


def document(**station):
    classes = [{"name": "a", "users": 2, "think_time": 1}, {"name": "b", "users": 1}]
    return {"model": "closed-network", "classes": classes, "stations": [{"demand": [1, 2]} | station]}


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_survives_its_document(kind):
    for seed in range(10):
        model = random_network(np.random.default_rng(seed), kind)
        assert from_document(to_document(model)) == model


def test_the_constructor_takes_arrays_tables_and_single_numbers():
    model = ClosedNetwork([2, 2], [0, 0], [[1, 2], [3, 3]], servers=[2, 2])
    assert ClosedNetwork(2, 0, [[1.0, 2.0], 3], servers=2) == model
    assert (
        ClosedNetwork(pd.Series([2.0, 2.0]), np.zeros(2), pd.DataFrame([[1, 2], [3, 3]]), servers=2) == model
    )


@pytest.mark.parametrize(
    "keys", [{"kind": "Delay"}, {"servers": math.inf}, {"servers": "delay"}, {"servers": "inf"}]
)
def test_a_delay_has_several_spellings(keys):
    assert from_document(document(**keys)).is_delay.all()


def test_demands_may_be_given_by_class_name():
    assert from_document(document(demand={"b": 2})).demand.tolist() == [[0, 2]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": [1.0, -2.0]}, "demand at station 's1' of class 'b' is -2"),
        ({"demand": [1.0, math.nan]}, "class 'b' is nan"),
        ({"demand": [1.0, 1e200]}, "between 1e-100 and 1e"),
        ({"demand": [1]}, "it needs 2, one for each class"),
        ({"demand": [1, 0]}, "Class 'b' has users, but"),
        ({"demand": {"bb": 1}}, "Did you mean 'b'"),
        ({"servers": 0}, "servers of station 's1' is 0"),
        ({"servers": 2, "rates": [1, 2]}, "both rates and 2 servers"),
        ({"rates": [1, 0]}, "entry 2 of rates of station 's1' is 0"),
        ({"kind": "delay", "servers": 2}, "neither servers nor rates"),
        ({"kind": "load-dependent"}, "'rates' is missing"),
    ],
)
def test_a_bad_station_is_named(keys, message):
    with pytest.raises(ModelError, match=message):
        from_document(document(**keys))


@pytest.mark.parametrize("name", IN_REACH)
@pytest.mark.slow
def test_solve_matches_the_reference(name):
    result = mcmc_qn.solve(case(name))
    for measure, value in EXPECTED[name].items():
        assert result[measure].value == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", sorted(set(case_names("net-")) - set(IN_REACH)))
def test_solve_refuses_at_once_and_points_to_estimate(name):
    model, started = case(name), time.process_time()
    with pytest.raises(RefusedError, match="`estimate`"):
        mcmc_qn.solve(model)
    assert time.process_time() - started < AT_ONCE


@pytest.mark.parametrize("decades", [1, 40])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_solve_matches_enumeration(kind, decades):
    for seed in range(6):
        random = np.random.default_rng(seed)
        model = random_network(random, kind, most_users=3, most_classes=2, most_stations=3, decades=decades)
        result, truth = mcmc_qn.solve(model, lengths=LENGTHS), measures_by_enumeration(model)
        plain = mcmc_qn.solve(model)  # by other routes, where no law is needed
        for name in plain.keys() - {"log_g"}:
            np.testing.assert_allclose(plain[name].value, truth[name], 1e-10, err_msg=name)
        assert list(result) == list(truth)
        assert result["log_g"].value == pytest.approx(truth.pop("log_g"), abs=1e-10)
        for name, value in truth.items():
            np.testing.assert_allclose(result[name].value, value, 1e-10, err_msg=name)


def test_convolution_and_mean_value_analysis_agree_far_outside_floating_point_range():
    demand = np.array([[3.0, 1.0], [0.5, 4.0], [2.0, 2.0]]) * 1e-60
    plain = mcmc_qn.solve(ClosedNetwork([400, 300], [2e-58, 0], demand))
    with_rates = mcmc_qn.solve(ClosedNetwork([400, 300], [2e-58, 0], demand, rates=[[1.0]] * 3))
    assert plain["log_g"].value < -90_000
    for name in plain:
        np.testing.assert_allclose(with_rates[name].value, plain[name].value, 1e-11)


@pytest.mark.parametrize("method", ["rejection", "simulation"])
@pytest.mark.slow
def test_every_estimated_measure_matches_enumeration(method):
    truth = measures_by_enumeration(EVERY_KIND)
    result = mcmc_qn.estimate(
        EVERY_KIND, method=method, lengths=LENGTHS, confidence=1 - FALSE_ALARM / 100, rng=1, workers=1
    )
    assert result.keys() >= truth.keys() - {"log_g"}
    assert [name for name in result if not np.all(holds(result[name], truth[name]))] == []
    assert [name for name in result if np.all(holds(result[name], 1.5 * truth[name]))] == []


def test_a_client_server_model_converts():
    office = case("cs-office")
    result, expected = mcmc_qn.solve(ClosedNetwork.from_client_server(office)), EXPECTED["cs-office"]
    assert result["log_g"].value - office.users @ np.log(office.think_time) == pytest.approx(
        expected["log_g"]
    )
    assert result["response_time"].value == pytest.approx(expected["response_time"])


def test_the_bottleneck_is_never_a_delay():
    result = mcmc_qn.solve(mcmc_qn.example("shop"))
    assert np.argmax(result["station_utilization"].value) == 4
    assert result.details["bottleneck"] == "database"


@pytest.mark.parametrize("command", ["exact", "rejection", "simulation"])
def test_a_network_without_users_is_empty(command):
    model = ClosedNetwork([0, 0], 0, [[1, 0]], servers=2)
    result = (mcmc_qn.solve if command == "exact" else mcmc_qn.estimate)(model, method=command)
    assert "throughput" in result
    assert not any(np.any(measure.high) for measure in result.values())


@pytest.mark.parametrize("seed", range(30))
def test_what_is_certain_holds_the_exact_value(seed):
    model = random_network(np.random.default_rng(seed), KINDS[seed % 5], decades=2)
    truth = mcmc_qn.solve(model)
    for name, (least, most) in certain.ranges(model).items():
        assert np.all(least * (1 - 1e-11) <= truth[name].value) and np.all(
            truth[name].value <= most * (1 + 1e-11)
        ), name


def test_a_station_with_a_server_for_each_user_is_full_when_all_are_there():
    model = ClosedNetwork([3, 2], [1, 0], [[2.0, 0], [0.5, 1], [0, 0.7]], servers=[3, 1, 2])
    truth = measures_by_enumeration(model)["all_busy_probability"]
    assert mcmc_qn.solve(model)["all_busy_probability"].value == pytest.approx(truth, rel=1e-12)
    assert np.all(
        holds(mcmc_qn.estimate(model, confidence=1 - FALSE_ALARM, rng=1)["all_busy_probability"], truth)
    )
