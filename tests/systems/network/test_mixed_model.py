"""Describing a network by demands, visits or routing, in Python and in files."""

import dataclasses
import itertools
import math
import tomllib

import numpy as np
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ModelError, Network
from mcmc_qn.commands.documents import from_document, to_document
from tests.harness import CASES, case

STATIONS = ["cpu", "disk", "log"]
MATRIX = np.array([[0, 0.6, 0.3], [1, 0, 0], [1, 0, 0]])
TABLE = {"cpu": {"disk": 0.6, "log": 0.3}, "disk": {"cpu": 1}, "log": {"cpu": 1}}


def network(**changes):
    return Network(**{"users": 2, "service_time": [0.01] * 3, "station_names": STATIONS} | changes)


def test_the_traffic_equations_of_each_kind_of_class():
    expected = [[10, 1, 5 / 3], [6, 1, 5 / 6], [3, 0.25, 0]]
    assert case("mixed-routed").visit_counts == pytest.approx(np.array(expected))
    assert network(start={"cpu": 0.25, "log": 0.75}).visit_counts[:, 0].tolist() == [0.25, 0, 0.75]
    assert network(start="disk", routing={"disk": {"disk": 1}}).visit_counts[:, 0].tolist() == [0, 1, 0]


def test_every_form_of_a_routing_gives_the_same_model():
    turned = pd.DataFrame(MATRIX, STATIONS, STATIONS).iloc[::-1, [1, 2, 0]]
    forms = [MATRIX, MATRIX.tolist(), [MATRIX], MATRIX[None], [TABLE], turned, [turned]]
    for routing, start in zip(
        forms, ["cpu", ["cpu"], [1, 0, 0], [[1, 0, 0]], {"cpu": 1}, [{"cpu": 1}], "cpu"], strict=True
    ):
        assert network(start=start, routing=routing) == network(start="cpu", routing=TABLE)


def test_a_long_line_of_stations():
    names = [f"s{k}" for k in range(1, 2001)]
    routing = {name: {onward: 0.5} for name, onward in itertools.pairwise(names)}
    model = Network(arrival_rate=1, service_time=[0.5] * 2000, start="s1", routing=routing)
    assert model.visit_counts[:100, 0] == pytest.approx(0.5 ** np.arange(100))
    assert mcmc_qn.check(model)


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_save_keeps_what_the_user_wrote(tmp_path, suffix):
    mixed = network(
        users=[2, None, math.nan],
        arrival_rate=[0, 1, 0],
        service_time=[[1, 0.1, 0], [0, 0.1, 0.1], None],
        demand=[None, None, [0, 2, 1]],
        visits=[3, None, None],
        servers=[1, 1, math.inf],
        start=["cpu", None, None],
        routing=[{"cpu": {"disk": 1 / 3}}, None, None],
    )
    assert mixed.visit_counts.T.tolist() == [[1, 1 / 3, 0], [3, 1, 1], [3, 1, 1]]
    for model in (mixed, case("mixed-routed"), case("mixed-multiserver"), mcmc_qn.example("api")):
        mcmc_qn.save(model, path := tmp_path / f"model{suffix}")
        assert mcmc_qn.load(path) == model
    written = tomllib.loads((CASES / "mixed-routed.toml").read_text())["classes"]
    saved = to_document(case("mixed-routed"))["classes"]
    assert all(old.items() <= new.items() for old, new in zip(written, saved, strict=True))


OPEN = {"users": None, "arrival_rate": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            OPEN | {"service_time": [0.1, 5, 3], "servers": 2},
            "'disk' is overloaded.* load of 2.5,.* below 0.4",
        ),
        ({"users": None, "arrival_rate": [1, 3], "service_time": [0.5] * 3}, "total arrival rate .* below 2"),
        (OPEN | {"service_time": [1.5, 0, 0], "rates": [[9, 1], None, None]}, "load of 1.5"),
        (OPEN | {"arrival_rate": 1 / 49, "service_time": [49, 0, 0]}, "load of 1,"),
        ({"start": "cpu", "routing": {"cpu": {"disk": 0.7, "log": 0.4}}}, "from station 'cpu' sums to 1.1"),
        (OPEN | {"start": "cpu", "routing": TABLE | {"log": {"log": 1}}}, "can never leave .* 'log'"),
        ({"start": "cpu", "routing": TABLE | {"log": {"log": 1}}}, "trapped: from station 'log'"),
        (
            {"start": "cpu", "routing": {"cpu": {"disk": 1}, "disk": {"log": 1}, "log": {"disk": 1}}},
            "return to its start",
        ),
        (
            {"start": [0.5, 0.5, 0], "routing": {"cpu": {"disk": 1}, "disk": {"cpu": 1}}},
            "must then be one station",
        ),
        ({"start": "cpu", "routing": {"cpu": {"cpu": 1 - 1e-11}}}, "lost in rounding"),
        ({"start": "cpu", "routing": {"cpu": {"dsik": 1}}}, "Did you mean 'disk'"),
        ({"start": "cpu", "routing": {"cpu": "disk"}}, "table of chances"),
        ({"start": {"cpu": 0.5}}, "must sum to 1"),
        ({"routing": TABLE}, "no start"),
        ({"start": "cpu", "visits": 2}, "both a routing and visits"),
        ({"start": "cpu", "service_time": None, "demand": [1, 0, 0]}, "needs the service_time"),
        ({"service_time": None, "demand": [1, 1, 1], "visits": 2}, "has visits"),
        ({"demand": [1, None, None]}, "both a demand and a service_time"),
        ({"arrival_rate": 1}, "both users and an arrival_rate"),
        ({"users": None}, "needs users"),
        (OPEN | {"think_time": 1}, "no think_time"),
        (OPEN | {"arrival_rate": -1}, "arrival_rate of class 'c1' is -1"),
    ],
)
def test_bad_input_gets_its_cause(changes, message):
    with pytest.raises(ModelError, match=message):
        network(**changes)


@pytest.mark.parametrize(
    ("kind", "entry", "station", "message"),
    [
        ("network", {"users": 0, "arrival_rate": 1}, {}, "both users and an arrival_rate"),
        ("network", {"users": math.nan}, {}, "users of class 'c1' is nan"),
        ("network", {"users": 1, "priority": 2}, {}, "no product form"),
        ("closed-network", {"users": 1}, {"kind": "priority"}, "no product form"),
        ("closed-network", {"arrival_rate": 1}, {}, 'In the model "network"'),
    ],
)
def test_a_bad_file_gets_its_cause(kind, entry, station, message):
    with pytest.raises(ModelError, match=message):
        from_document({"model": kind, "classes": [entry], "stations": [{"demand": 0.1} | station]})


def test_a_row_that_may_fall_short_only_by_typed_rounding_gets_a_warning(caplog):
    network(start="cpu", routing={"cpu": dict.fromkeys(STATIONS, 0.333)})
    assert "sums to 0.999" in caplog.text


def test_replace_changes_one_argument():
    model = dataclasses.replace(
        case("mixed-routed"), arrival_rate=[None, None, 3], start=["cpu", "cpu", "disk"]
    )
    assert model.arrival_rate == (None, None, 3) and model.visit_counts[:2, 2] == pytest.approx(
        [4 / 3, 5 / 3]
    )


def test_a_start_named_like_a_number_survives_a_file(tmp_path):
    model = mcmc_qn.Network(
        arrival_rate=1, service_time=[0.1, 0.3], start="1.10", station_names=["1.1", "1.10"]
    )
    mcmc_qn.save(model, tmp_path / "model.toml")
    loaded = mcmc_qn.load(tmp_path / "model.toml")
    assert mcmc_qn.solve(loaded)["response_time"].value == pytest.approx([3 / 7])


@pytest.mark.parametrize("form", ["single precision", "sparse"])
def test_any_kind_of_matrix_is_a_routing(form):
    from scipy import sparse

    routing = np.array([[0, 0.1, 0.9], [1, 0, 0], [1, 0, 0]])
    routing = sparse.csr_array(routing) if form == "sparse" else routing.astype(np.float32)
    model = mcmc_qn.Network(
        users=2, think_time=5, service_time=[0.2, 0.3, 0.1], start=[1, 0, 0], routing=routing
    )
    assert model.visit_counts.ravel() == pytest.approx([1, 0.1, 0.9])


def test_a_rounded_row_of_two_chances_is_mentioned(caplog):
    routing = [[0, 0.333, 0.666], [1, 0, 0], [1, 0, 0]]
    mcmc_qn.Network(users=2, think_time=5, service_time=[0.2, 0.3, 0.1], start=[1, 0, 0], routing=routing)
    assert "sums to 0.999" in caplog.text
