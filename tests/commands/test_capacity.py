"""`capacity`: both ends of its answer are true, exactly or with the stated risk."""

import dataclasses
import itertools
import json
import math

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork, FiniteBuffer, InputError, Measure, Network, capacity
from mcmc_qn.commands.capacity import limits, trials
from tests.cli.test_commands import run
from tests.harness import covers

SHOP = ClosedNetwork(
    [20, 6],
    [5, 8],
    [[0.1, 0.3], [0.2, 0.1], [1, 2]],
    servers=[1, 2, math.inf],
    names=["web", "a.b"],
    station_names=["cpu", "db", "wan"],
)


def worst_at(model, scale, measure):
    """With the users rounded here, and by Python's rule for halves, which is not the package's."""
    scaled = dataclasses.replace(model, users=[round(scale * count) for count in model.users])
    return np.max(mcmc_qn.solve(scaled)[measure].value)


@pytest.fixture
def sampling(monkeypatch):
    monkeypatch.setattr(trials.Trials, "is_quick", lambda self, model: False)


def test_one_class_by_mean_value_analysis():
    queue, users = 0.0, 0
    while (time := 0.3 * (1 + queue)) <= 2:
        users += 1
        queue = time * users / (10 + time)
    result = capacity(ClientServer(7, 10, 0.3), limits={"response_time": 2})
    assert (result["users"].low, result["users"].high, result["scale"].kind) == (
        [users],
        [users + 1],
        "exact",
    )
    assert float(result["response_time"]) <= 2 and result.converged


def test_an_open_queue_by_its_formula():
    result = capacity(Network(arrival_rate=1, demand=[0.1]), limits={"response_time": 0.5}, rel_error=1e-4)
    assert result["scale"].low <= 8 <= result["scale"].high <= result["scale"].low * (1 + 1e-4)


def test_erlangs_loss_formula():
    """Two servers lose a fifth of the calls at one erlang."""
    result = capacity(FiniteBuffer(1, 2, [{"rate": 5}], servers=2), limits={"loss_probability": 0.2001})
    assert result["arrival_rate"].low <= 1.0005 <= result["arrival_rate"].high < 1.02


@pytest.mark.parametrize("seed", range(12))
def test_the_limit_holds_at_low_and_fails_at_high_which_is_the_next_load(seed):
    dice = np.random.default_rng(seed)
    model = ClosedNetwork(dice.choice([1, 2, 6, 10, 30], 3), dice.uniform(1, 20, 3), dice.random((3, 3)))
    most = dice.uniform(3, 8)
    result = capacity(model, limits={"response_time": most}, rel_error=1e-6)
    scale, users = result["scale"], result["users"]
    assert worst_at(model, scale.low, "response_time") <= most < worst_at(model, scale.high, "response_time")
    assert users.value.tolist() == [round(scale.low * count) for count in model.users]
    between = {tuple(np.rint(each * model.users)) for each in np.linspace(scale.low, scale.high, 1000)}
    assert between == {tuple(users.low), tuple(users.high)}


def test_it_names_what_binds_and_skips_delays():
    given = {"response_time.a.b": 30, "station_utilization": 0.8, "queue_length.db.web": 50}
    result = capacity(SHOP, limits=given)
    assert (result.details["binding_limit"], result.details["binding_station"]) == (
        "station_utilization",
        "cpu",
    )
    assert (
        result["station_utilization"]["wan"].value > 1
        and 0.77 < result["station_utilization"]["cpu"].value <= 0.8
    )
    # Most of the time goes on the delay, but the waiting is at the cpu.
    assert capacity(SHOP, limits={"response_time.a.b": 3}).details["binding_station"] == "cpu"


def test_limits_that_fail_for_one_user_or_never_bind_get_a_plain_answer():
    never, always = (
        capacity(SHOP, limits=each) for each in ({"response_time": 0.1}, {"station_utilization": 1})
    )
    assert never["scale"].low == 0 and "fail even with 1 user" in never.details["answer"] and never.converged
    assert always["scale"].high == math.inf and "never bind" in always.details["answer"] and always.converged
    overloaded = capacity(Network(arrival_rate=1, demand=[0.1, 0.01]), limits={"station_utilization.s2": 0.5})
    assert overloaded["scale"].high == pytest.approx(10) and overloaded["scale"].low > 9.9
    assert "s1 is overloaded" in overloaded.details["answer"]
    for result in (never, always, overloaded):
        assert repr(mcmc_qn.Result.from_dict(json.loads(result.to_json()))) == repr(result)


def test_a_class_that_is_rounded_away_is_mentioned():
    result = capacity(SHOP, limits={"response_time.a.b": 2})
    assert "a.b" in result.notes[0] and "as soon as class a.b has a single user" in result.details["answer"]


def test_a_limit_that_binds_just_short_of_overload_is_named():
    result = capacity(Network(arrival_rate=10, demand=[0.01]), limits={"response_time": 2})
    assert (
        result.details["binding_limit"] == "response_time"
        and result["scale"].low <= 9.95 < result["scale"].high < 10
    )


@pytest.mark.slow
def test_finite_buffers_that_are_too_slow_for_a_lone_job_get_their_answer():
    line = dataclasses.replace(mcmc_qn.example("line"), capacity=30)
    result = capacity(line, limits={"response_time": 3}, rng=1, workers=1)
    assert result.converged and result["scale"].low == 0 and result.method == "cftp"


def test_a_failure_below_the_answer_is_mentioned():
    """This station is slow until it has a batch of jobs."""
    model = ClosedNetwork(12, 1, [1], rates=[[0.1] * 3 + [5]])
    result = capacity(model, limits={"response_time": 2})
    assert result["users"].low > 12 and "also fail" in result.notes[0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"throughput": 1}, "refused"),
        ({"log_g": 1}, "refused"),
        ({"respnse_time": 1}, "Did you mean 'response_time'"),
        ({"response_time.wb": 1}, "Did you mean 'web'"),
        ({"station_utilization.wan": 1}, "delays"),
        ({"queue_tail": 0.1}, "lengths"),
        ({"response_time": -1}, "above 0"),
        ({}, "at least one"),
    ],
)
def test_bad_limits(given, words):
    with pytest.raises(InputError, match=words):
        capacity(SHOP, limits=given)


def test_all_the_runs_and_elements_together_keep_within_the_risk(sampling, monkeypatch):
    assert 0.999 < math.fsum(map(trials.risk_share, range(100_000))) <= 1
    spent, seeds, estimated = [], [], trials.estimated

    def recorded(model, method, options, run, target):
        seeds.append(run.seed)
        spent.append(target.risk * isinstance(target, limits.Decision))
        return estimated(model, method, options, run, target)

    monkeypatch.setattr(trials, "estimated", recorded)
    capacity(SHOP, limits={"response_time": 4, "station_utilization": 0.95}, confidence=0.9, rng=1, workers=1)
    # Two classes, and two stations that are no delays.
    assert [4 * risk for risk in spent[1:]] == pytest.approx(
        [0.1 * trials.risk_share(j) for j in range(len(spent) - 1)]
    )
    assert len(set(seeds)) == len(seeds) > 3


def test_a_verdict_needs_the_whole_interval():
    limit = limits.Limit("x", "x", 2.0, np.array([True, True, False]))

    def holds(low, high):
        return limit.holds({"x": Measure(np.add(low, high) / 2, low, high, "guaranteed", {"class": "abc"})})

    assert holds([1, 1, 9], [2, 1.5, 9]) is True
    assert holds([0, 1, 0], [2.01, 1.5, 0]) is None
    assert holds([1.99, 1, 0], [9, 1.5, 0]) is None
    assert holds([0, 2.01, 0], [1, 3, 0]) is False


@pytest.mark.slow
def test_sampled_answers_are_true_and_those_from_point_values_are_not(sampling, monkeypatch):
    model = ClosedNetwork([300], 100, [[0.3], [0.28]])
    truth = np.array([worst_at(model, users / 300, "response_time") for users in range(290, 311)])
    # Just past one load's value, so that a careless search errs in about half of its runs.
    most = truth[10] * (1 - 1e-4)

    def is_true(seed):
        users = capacity(model, limits={"response_time": most}, rel_error=0.02, rng=seed, workers=1)["users"]
        return users.low[0] < 300 <= users.high[0] <= 1.025 * users.low[0]

    assert covers([is_true(seed) for seed in range(25)], 0.95)
    monkeypatch.setattr(limits.Limit, "holds", lambda self, measures: self.worst(measures).value <= self.most)
    assert not covers([is_true(seed) for seed in range(25)], 0.95)


def test_a_large_network_is_guaranteed_and_workers_change_nothing():
    one, two = (
        capacity(mcmc_qn.example("services"), limits={"response_time": 2}, rng=1, workers=workers)
        for workers in (1, 2)
    )
    assert one == two and {measure.kind for measure in one.values()} == {"guaranteed"}
    assert one["scale"].high <= 1.01 * one["scale"].low and one["response_time"].high.max() <= 2
    assert all(a["scale"] < b["scale"] for a, b in itertools.pairwise(one.details["trials"]))


def test_time_running_out_leaves_what_was_shown():
    arguments = ("--limit", "response_time=2", "--rel-error", 1e-9, "--max-time", 0.01, "--json")
    outcome = run("capacity", "--example", "services", *arguments)
    assert outcome.exit_code == 3 and not json.loads(outcome.stdout)["converged"]
