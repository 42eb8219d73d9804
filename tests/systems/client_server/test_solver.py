"""The exact client-server solvers against enumeration and against the reference values."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from exact import client_server
from mcmc_qn import ClientServer, ModelError, solve
from tests.harness import EXPECTED, case, case_names
from tests.systems.client_server.truth import AWKWARD, SMALL, law, weights


def log(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)


@pytest.mark.parametrize("name", case_names("cs-"))
def test_reference_values(name):
    result = solve(case(name))
    for measure, value in EXPECTED[name].items():
        assert_allclose(result[measure].value, value, rtol=1e-9)


@pytest.mark.parametrize("model", AWKWARD.values(), ids=AWKWARD)
def test_quadrature_and_expansion_match_enumeration(model):
    result, mass, chances = solve(model), weights(model), law(model)
    assert result["log_g"].value == pytest.approx(log(sum(mass.values())), rel=1e-12, abs=1e-12)
    for j, users in enumerate(model.users.tolist()):
        queue = sum(state[j] * chance for state, chance in chances.items())
        throughput = float(users - queue) / model.think_time[j]
        assert_allclose(result["queue_length"].value[j], float(queue), rtol=1e-11)
        assert_allclose(result["throughput"].value[j], throughput, rtol=1e-11)
        assert_allclose(result["response_time"].value[j], users and float(queue) / throughput, rtol=1e-11)
    assert_allclose(result["utilization"].value, float(1 - chances[(0,) * model.users.size]), rtol=1e-11)
    for level in range(model.total_users + 1):
        at_level = sum(weight for state, weight in mass.items() if sum(state) == level)
        log_level = pytest.approx(log(at_level / math.factorial(level)), rel=1e-11, abs=1e-11)
        assert result["log_g_levels"].value[level] == log_level
        assert solve(model, level=level)["log_g_level"].value == log_level
        assert_allclose(result["jobs_pmf"].value[level], float(at_level / sum(mass.values())), 1e-10, 1e-300)


@pytest.mark.parametrize("model", [SMALL, ClientServer([3, 2], [2.0, 7.0], [0.5, 3.0])])
def test_every_measure_matches_enumeration(model):
    by_state = weights(model)
    states, masses = np.array(list(by_state)), np.array([float(mass) for mass in by_state.values()])
    chances, levels = masses / masses.sum(), states.sum(axis=1)
    # The server's side of the flow: a class gets its share of the jobs there.
    throughput = chances @ (states / np.maximum(levels, 1)[:, None]) / model.service_time
    log_levels = np.log(np.bincount(levels, masses)) - [math.lgamma(h + 1) for h in range(levels.max() + 1)]
    truth = {
        "log_g": math.log(masses.sum()),
        "throughput": throughput,
        "queue_length": chances @ states,
        "response_time": chances @ states / np.where(model.users, throughput, 1),
        "utilization": chances @ (levels > 0),
        "all_busy_probability": chances @ (levels > 0),
        "queue_tail": chances @ (levels[:, None] >= [3, 0, 1, 5, 99]),
        "log_g_level": log_levels[2],
        "log_g_levels": log_levels,
        "jobs_pmf": np.bincount(levels, chances),
    }
    result = solve(model, level=2, lengths=[3, 0, 1, 5, 99])
    assert list(result) == list(truth)
    for name, value in truth.items():
        assert_allclose(result[name].value, value, rtol=1e-10, err_msg=name)


def test_the_three_routes_agree_on_a_large_model():
    model = case("cs-20x500-heavy")
    result = solve(model, level=4700)
    levels = result["log_g_levels"].value
    summed = np.logaddexp.reduce(levels + [math.lgamma(h + 1) for h in range(levels.size)])
    assert summed == pytest.approx(result["log_g"].value, abs=1e-8)
    assert levels[4700] == pytest.approx(result["log_g_level"].value, abs=1e-8)


@pytest.mark.parametrize("load", [1e-12, 0.5, 1.0, 2.0, 1e6])
def test_a_billion_users_balance(load):
    users = np.array([4 * 10**8, 6 * 10**8])
    solution = client_server.by_quadrature(load / 2 / users, users)
    assert_allclose(solution.thinking + solution.queue_length, users, rtol=1e-12)
    assert solution.utilization == pytest.approx(min(load, 1.0), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2.5], 1, 1), ["users", "c2", "2.5"]),
        ((1, -3.0, 1), ["think_time", "-3.0"]),
        ((1, 1, [math.nan]), ["service_time", "nan"]),
        (([1, 2], [1, 2, 3], 1), ["think_time", "3 entries"]),
        ((1, 1e-90, 1e90), ["service_time / think_time", "1e+180"]),
    ],
)
def test_a_bad_field_is_named_with_its_value(arguments, words):
    with pytest.raises(ModelError) as error:
        ClientServer(*arguments)
    assert all(word in str(error.value) for word in words)


@pytest.mark.parametrize("name", ["cs-8x50-critical", "cs-20x500-heavy"])
@pytest.mark.slow
def test_tails_by_cauchys_integral_match_the_expansion_far_out(name):
    chances = solve(case(name))["jobs_pmf"].value
    tails = chances[::-1].cumsum()[::-1]
    lengths = [int(np.argmax(tails < level)) for level in (0.999, 0.6, 0.3, 1e-4, 1e-60)]
    assert_allclose(solve(case(name), lengths=lengths)["queue_tail"].value, tails[lengths], rtol=1e-8)
