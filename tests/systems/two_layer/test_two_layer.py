"""The two-layer model: its checks, its chain, the product form, the decomposition and the simulation."""

import math
import time

import numpy as np
import pytest

import mcmc_qn
from experiments.random_models import random_two_layer
from mcmc_qn import ModelError, RefusedError, TwoLayer
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.two_layer import simulator
from tests.harness import AT_ONCE, EXPECTED, agrees, case
from tests.systems import plain_chains

SWAP = THROUGH = [[0, 1], [1, 0]]


def changed(model=None, **keys):
    model = model or case("two-layer")
    fields = ("jobs", "node_rates", "station_routing", "servers", "routing", "station_names")
    return TwoLayer(**{field: getattr(model, field) for field in fields} | keys)


def with_row(row, chances):
    routing = case("two-layer").routing.tolist()
    routing[1][row] = chances
    return {"routing": routing}


def test_reference_values():
    result = mcmc_qn.solve(case("two-layer"))
    assert list(result)[:6] == list(EXPECTED["two-layer"])
    for measure, value in EXPECTED["two-layer"].items():
        assert result[measure].value == pytest.approx(np.array(value), rel=1e-9)
    assert result["station_not_empty"].value == pytest.approx([0.8973, 0.8776], abs=5e-5)
    assert result.details["residual"] < 1e-14


def test_the_approximation_gives_the_corrected_table():
    result = mcmc_qn.solve(case("two-layer"), method="approx")
    assert result["node_throughput"].value[[0, 1], [1, 2]] == pytest.approx([1.7806, 3.0524], abs=5e-5)
    table = {
        "utilization": [0.3561, 0.6904, 0.5511],
        "node_jobs": [0.3561, 1.1649, 0.8106],
        "station_jobs": [1.9450, 2.0550],
        "station_not_empty": [0.8320, 0.8668],
    }
    for name, values in table.items():
        assert result[name].value == pytest.approx(values, abs=5e-5)


@pytest.mark.parametrize("solver", ["chain", "product form"])
@pytest.mark.slow
def test_random_models_match_a_plain_chain(solver):
    rng = np.random.default_rng(1)
    for _ in range(15):
        model = random_two_layer(rng, most_jobs=3, zeros=0.6)
        if solver == "product form":
            model = changed(model, servers=rng.choice([model.jobs, math.inf]))
        result = mcmc_qn.solve(model)
        assert result.details["solver"] == solver
        truth = plain_chains.two_layer(model)
        assert result.keys() == truth.keys()
        for name, value in truth.items():
            assert result[name].value == pytest.approx(value, rel=1e-8, abs=1e-12), (name, model)
        assert from_document(to_document(model)) == model


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": "unlimited"},
        {"jobs": 1},
        {
            "station_routing": [[1]],
            "servers": 2,
            "routing": case("two-layer").routing[:1],
            "station_names": None,
        },
    ],
)
def test_where_the_decomposition_is_exact(keys):
    exact, approximate = (mcmc_qn.solve(changed(**keys), method=method) for method in ("exact", "approx"))
    for name in approximate:
        assert approximate[name].value == pytest.approx(exact[name].value, rel=1e-10)


def test_the_product_forms_law_has_the_mean_of_mean_value_analysis():
    result = mcmc_qn.solve(changed(jobs=1500, servers=math.inf))
    assert result["station_jobs_pmf"].value @ np.arange(1501) == pytest.approx(
        result["station_jobs"].value, rel=1e-10
    )


def test_the_product_form_saturates_the_bottleneck():
    result = mcmc_qn.solve(changed(jobs=100_000, servers=math.inf))
    assert result["throughput"].value == pytest.approx([7 / (7 / 6 + 2)] * 2)
    assert result["station_jobs"].value.sum() == pytest.approx(100_000)


def test_what_depends_on_the_start_is_left_out():
    result = mcmc_qn.solve(TwoLayer(3, [1], SWAP, math.inf, [THROUGH, THROUGH]))
    assert result["station_jobs"].value == pytest.approx([1.5, 1.5])
    assert "station_not_empty" not in result
    assert "left out" in result.notes[0]


@pytest.mark.parametrize(("jobs", "servers"), [(100, 30), (10**9, 2), (2000, 900), (10**6, 10**5)])
def test_a_large_chain_is_refused_at_once(jobs, servers):
    mcmc_qn.solve(case("two-layer"))  # compiles
    started = time.thread_time()
    with pytest.raises(RefusedError, match=r"\d (states|populations).*`estimate`"):
        mcmc_qn.solve(changed(jobs=jobs, servers=servers))
    assert time.thread_time() - started < AT_ONCE


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (with_row(3, [0.5, 0, 0.4, 0]), "row 4 of the routing of station 'back' .* sums to 0.9"),
        (with_row(3, [0, 0, 0, 1]), "row 4 of the routing of station 'back' .* traps a job"),
        (with_row(2, [0, 0, 0, 0]), "row 3 of the routing of station 'back' .* all zeros"),
        (with_row(0, [0.5, 0, 0.5, 0]), "row 1 of the routing of station 'back' .* must begin with 0"),
        ({"station_routing": [[0, 1], [0, 1]]}, "row 2 of station_routing .* traps a job"),
        ({"station_routing": [[1, 0], [1, 0]]}, "row 1 of station_routing .* never get to station 'back'"),
        ({"station_routing": [[0, 1], [0, 0]]}, "row 2 of station_routing .* sums to 0"),
        ({"servers": [1, 0]}, "servers of station 'back' is 0.* or inf"),
    ],
)
def test_bad_models_name_the_row(keys, message):
    with pytest.raises(ModelError, match=message):
        changed(**keys)


@pytest.mark.parametrize(
    "model",
    [
        case("two-layer"),
        changed(jobs=1),
        changed(servers=math.inf),
        changed(servers=[1, math.inf], station_routing=[[0.5, 0.5], [0.7, 0.3]]),
        changed(node_rates=[5, 7e6, 6]),
        changed(node_rates=[1e15, 7, 6]),
        random_two_layer(np.random.default_rng(2)),
    ],
)
@pytest.mark.slow
def test_the_simulation_agrees_with_the_exact_solution(model):
    assert agrees(model, mcmc_qn.solve(model))


def test_the_simulation_is_sharp_enough_to_reject_the_approximation():
    assert not agrees(case("two-layer"), mcmc_qn.solve(case("two-layer"), method="approx"))


def test_a_seed_fixes_the_result_whatever_the_workers():
    one, two = (mcmc_qn.estimate(case("two-layer"), rel_error=0.003, rng=3, workers=n) for n in (1, 2))
    assert one == two


def test_replications_start_with_all_jobs_at_each_station(monkeypatch):
    monkeypatch.setattr(simulator, "simulate", lambda dynamics, *_, **__: dynamics)
    dynamics = simulator.estimate(changed(jobs=9), None, None)
    assert sorted(dynamics.start(n, Run(1).stream())[1]["jobs"].tolist() for n in range(2)) == [
        [0, 9],
        [9, 0],
    ]
