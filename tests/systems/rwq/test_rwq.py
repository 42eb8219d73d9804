"""The RWQ model: its checks, its chain, the approximation and the simulation."""

import itertools
import time

import numpy as np
import pytest
from scipy import stats

import mcmc_qn
from experiments.random_models import random_rwq
from experiments.rwq_table import response_without_waits
from mcmc_qn import ModelError, RefusedError
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.rwq import simulator
from tests.harness import AT_ONCE, EXPECTED, FALSE_ALARM, agrees, case, covers, holds
from tests.systems import plain_chains


def changed(**keys):
    return from_document(to_document(case("rwq-6")) | keys)


@pytest.mark.parametrize("name", ["rwq-6", "rwq-12"])
@pytest.mark.slow
def test_reference_values(name):
    result = mcmc_qn.solve(case(name))
    assert list(result)[: len(EXPECTED[name])] == list(EXPECTED[name])
    for measure, value in EXPECTED[name].items():
        assert result[measure].value == pytest.approx(value, rel=1e-8)
    assert max(result.details["residual"], result.details["tagged_residual"]) < 1e-11


@pytest.mark.parametrize(
    ("name", "chances", "times"),
    [
        ("rwq-6", [0.72650, 0.21665, 0.04503, 0.00040], [9.778, 35.716, 65.262, 153.899]),
        ("rwq-12", [0.68364, 0.24030, 0.05777, 0.00080], [10.017, 73.502, 140.887, 343.043]),
    ],
)
def test_the_approximation_gives_the_papers_table(name, chances, times):
    result = mcmc_qn.solve(case(name), method="approx")
    assert result["waits_pmf"].value[[0, 1, 2, 5]] == pytest.approx(chances, abs=5e-6)
    assert result["response_given_waits"].value[[0, 1, 2, 5]] == pytest.approx(times, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "printed"), [("rwq-6", (1.042, 0.208, 6.170, 29.546)), ("rwq-12", (0.999, 0.240, 6.115, 67.384))]
)
def test_the_closed_forms_are_those_under_the_papers_table(name, printed):
    assert closed_forms(mcmc_qn.solve(case(name), method="approx")) == pytest.approx(printed, abs=2e-3)


def closed_forms(result):
    return [
        float(result[name])
        for name in ("waits_factor", "waits_ratio", "response_intercept", "response_slope")
    ]


def test_the_closed_forms_agree_with_the_approximate_chain():
    rng, waits = np.random.default_rng(2), np.arange(1, 6)
    for _ in range(5):
        result = mcmc_qn.solve(random_rwq(rng, most_jobs=3).scaled(2), method="approx")
        factor, ratio, intercept, slope = closed_forms(result)
        assert result["waits_pmf"].value[1:] == pytest.approx(factor * ratio**waits, rel=1e-8)
        assert result["response_given_waits"].value[1:] == pytest.approx(intercept + slope * waits, rel=1e-8)


def test_the_papers_formula_for_no_waits_needs_its_correction():
    printed, corrected = response_without_waits(case("rwq-6"), mcmc_qn.solve(case("rwq-6"), max_waits=0))
    assert (printed, corrected) == pytest.approx((9.745, 9.778), abs=5e-4)


@pytest.mark.slow
def test_random_models_match_a_plain_chain():
    rng = np.random.default_rng(1)
    for _ in range(20):
        model = random_rwq(rng, most_jobs=3, zeros=0.3)
        result, truth = mcmc_qn.solve(model), plain_chains.rwq(model)
        assert result.keys() == truth.keys()
        for name, value in truth.items():
            assert result[name].value == pytest.approx(np.array(value), rel=1e-7, abs=1e-12), (name, model)
        assert from_document(to_document(model)) == model


def test_without_requests_it_is_the_ordinary_central_server():
    demands = np.array([1 / 2, 0.38, 0.38]) / 0.24
    states = [np.array(state) for state in itertools.product(range(7), repeat=3)]
    g5, g6 = (sum(np.prod(demands**state) for state in states if state.sum() == jobs) for jobs in (5, 6))
    result = mcmc_qn.solve(changed(request_probability=0, release_probability=0))
    assert result["throughput"].value == pytest.approx(g5 / g6, rel=1e-12)
    assert (result["states"].value, result["waits_pmf"].value[0]) == (28, 1)


@pytest.mark.parametrize("method", ["exact", "approx"])
def test_one_job_never_waits(method):
    result = mcmc_qn.solve(changed(jobs=1), method=method)
    assert result["waits_pmf"].value == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-14)
    # Five CPU services of 0.5, and four of I/O.
    assert result["response_given_waits"].value == pytest.approx([6.5, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    "keys", [{}, {"cpu_rate": 1e6}, {"io_rates": [1e-6, 1]}, {"request_probability": 1e-6}]
)
@pytest.mark.slow
def test_the_tagged_job_adds_up_to_the_stationary_means(keys):
    result = mcmc_qn.solve(changed(jobs=4, **keys), max_waits=20)
    chances = result["waits_pmf"].value
    assert chances @ np.arange(21) == pytest.approx(result["mean_waits"].value, rel=1e-8)
    assert chances @ result["response_given_waits"].value == pytest.approx(
        result["response_time"].value, rel=1e-8
    )


@pytest.mark.slow
def test_a_tagged_chain_out_of_reach_is_left_out_with_a_note():
    result = mcmc_qn.solve(changed(jobs=20))
    assert "waits_pmf" not in result
    assert "left out" in result.notes[0]
    assert f"{20 * result['states'].value:,} states" in result.notes[0]


@pytest.mark.parametrize(("jobs", "count"), [(100, "13,268,976"), (10**9, "1.25e35")])
def test_a_large_chain_is_refused_at_once(jobs, count):
    started = time.thread_time()
    with pytest.raises(RefusedError, match=f"{count} states.*`estimate`"):
        mcmc_qn.solve(changed(jobs=jobs))
    assert time.thread_time() - started < AT_ONCE


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"routing_free": [0.2, 0.3, 0.3]}, "routing_free .* sums to 0.8"),
        ({"routing_free": [0, 0.5, 0.5]}, "routing_free .* no job ever finishes"),
        ({"routing_holding": [0, 0.5, 0.5]}, "routing_holding has 3 entries"),
        ({"release_probability": 0}, "release_probability is 0.* traps"),
        ({"io_rates": [1, 0]}, "entry 2 of io_rates is 0"),
        ({"io_names": ["cpu", "disk"]}, "io_names holds 'cpu'"),
        ({"jobs": 0}, "jobs is 0"),
    ],
)
def test_bad_models_name_the_cause(keys, message):
    with pytest.raises(ModelError, match=message):
        changed(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"jobs": 1},
        {"request_probability": 0},
        {"request_probability": 1, "release_probability": 1, "routing_free": [1, 0, 0]},
        {"routing_free": [0.5, 0.5, 0], "routing_holding": [0, 1]},
        {"cpu_rate": 1e6},
        {"io_rates": [1e15, 1]},
    ],
)
@pytest.mark.slow
def test_the_simulation_agrees_with_the_chain(keys):
    assert agrees(changed(**keys), mcmc_qn.solve(changed(**keys)))


def test_the_simulation_is_sharp_enough_to_reject_the_approximation():
    assert not agrees(case("rwq-6"), mcmc_qn.solve(case("rwq-6"), method="approx"))


def test_quantiles_of_a_cpu_only_round_are_erlang():
    model, levels = changed(request_probability=0, routing_free=[1, 0, 0]), [0.1, 0.5, 0.99]
    found = mcmc_qn.estimate(model, quantiles=levels, confidence=1 - FALSE_ALARM / 3, rng=1)[
        "response_quantiles"
    ]
    assert holds(found, stats.gamma.ppf(levels, 6, scale=0.5)).all()
    assert not holds(found, stats.gamma.ppf(levels, 5, scale=0.6))[0]


@pytest.mark.slow
def test_intervals_cover():
    truth = EXPECTED["rwq-6"]["throughput"]
    runs = [mcmc_qn.estimate(case("rwq-6"), rel_error=0.05, rng=seed, workers=1) for seed in range(40)]
    assert covers([holds(run["throughput"], truth) for run in runs], 0.95)
    assert not covers([holds(run["throughput"], truth, shrink=0.3) for run in runs], 0.95)


def test_a_seed_fixes_the_result_whatever_the_workers_and_the_time_unit():
    result = mcmc_qn.estimate(case("rwq-6"), rng=3, workers=1)
    assert result == mcmc_qn.estimate(case("rwq-6"), rng=3, workers=2)
    scaled = mcmc_qn.estimate(changed(cpu_rate=2.0**41, io_rates=[2.0**40] * 2), rng=3)
    for name in ("response_time", "response_quantiles"):
        assert scaled[name].value * 2.0**40 == pytest.approx(result[name].value, rel=1e-12)


def test_replications_start_with_all_jobs_at_the_lock_and_at_each_node(monkeypatch):
    monkeypatch.setattr(simulator, "simulate", lambda dynamics, *_, **__: dynamics)
    dynamics = simulator.estimate(case("rwq-6"), None, Target())
    starts = [dynamics.start(number, Run(1).stream()) for number in range(4)]
    assert {int(queues.jobs["place"][-1]) for queues, _ in starts} == {0, 1, 2, 6}
    assert [held for _, held in starts] == [True, False, False, False]
