"""What every model promises in Python: it stays frozen, it can be changed by copy, and it heeds labels."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork, Distribution, Lips, ModelError
from mcmc_qn.commands.model_files import example_files

MODELS = {name: mcmc_qn.example(name) for name in example_files()}
MODELS["shares"] = Lips(service=Distribution("empirical", times=[1, 2]), arrival_rate=0.1, shares=[0.6, 0.4])
MODELS["rates"] = ClosedNetwork(2, 1, [1], rates=[[1, 2]])
TABLE = pd.DataFrame({"cpu": [0.1, 0.9], "disk": [0.2, 0.05]}, index=["web", "batch"])
NAMES = {"names": ["web", "batch"], "station_names": ["cpu", "disk"]}
NETWORK = ClosedNetwork([10, 2], [1, 3], [[0.1, 0.9], [0.2, 0.05]], servers=[2, 1], **NAMES)


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple) or hasattr(value, "__dict__"):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from arrays_in(part)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_copy_is_equal_and_read_only(model):
    copies = [
        copy.copy(model),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        dataclasses.replace(model),
    ]
    for each in [model, *copies]:
        assert each == model
        assert {array.flags.writeable for array in arrays_in(each)} == {False}


@pytest.mark.parametrize(
    "arrivals",
    [
        Distribution("exponential", rate=0.2),
        Distribution("erlang", rate=0.6, stages=3),
        Distribution("uniform", low=2, high=9),
        Distribution("lognormal", mu=2, sigma=1),
        Distribution("pareto", scale=3, shape=5),
        Distribution("phase-type", start=[1, 0], matrix=[[-1, 1], [0, -0.2]]),
        Distribution("hyperexponential", probabilities=[0.5, 0.5], means=[1, 9]),
    ],
    ids=repr,
)
def test_replacing_the_arrival_rate_keeps_the_form_of_the_arrivals(arrivals):
    service = Distribution("exponential", mean=1)
    changed = dataclasses.replace(Lips(service=service, arrivals=arrivals, limit=2), arrival_rate=0.5)
    assert (changed.arrival_rate, changed.arrivals.scv) == pytest.approx((0.5, arrivals.scv))
    with pytest.raises(ModelError, match="make them agree"):
        Lips(service=service, arrivals=arrivals, arrival_rate=0.5, limit=2)


def test_a_table_with_a_row_a_class_is_read_by_its_labels():
    model = ClosedNetwork([10, 2], [1, 1], TABLE, names=TABLE.index, station_names=TABLE.columns)
    assert mcmc_qn.solve(model)["throughput"].value == pytest.approx([4.47248, 0.52470], abs=5e-6)


@pytest.mark.parametrize("table", [TABLE, TABLE.T, TABLE.iloc[::-1], TABLE.T.iloc[::-1, ::-1]])
def test_labels_that_are_the_names_decide_the_order(table):
    users, servers = pd.Series({"batch": 2, "web": 10}), pd.Series({"disk": 1, "cpu": 2})
    assert ClosedNetwork(users, [1, 3], table, servers=servers, **NAMES) == NETWORK
    unnamed = ClosedNetwork(users[::-1], pd.Series({"batch": 3, "web": 1}), table, servers=servers[::-1])
    assert dataclasses.replace(unnamed, **NAMES) == NETWORK
    assert ClientServer(users, 1, 1, names=["web", "batch"]).users.tolist() == [10, 2]


def test_labels_that_contradict_the_names_are_refused_and_strangers_are_ignored():
    with pytest.raises(ModelError, match="label 'web' where class 'search' stands"):
        ClosedNetwork(1, 1, TABLE, names=["search", "web"])
    with pytest.raises(ModelError, match="contradict the names"):
        ClosedNetwork(1, 1, TABLE, names=["web", "batch"], station_names=["batch", "web"])
    assert ClosedNetwork(1, 1, TABLE, names=["a", "b"]).demand.tolist() == TABLE.to_numpy().tolist()


def test_the_measures_of_equal_results_are_equal():
    one, other = (mcmc_qn.solve(MODELS["office"]) for _ in range(2))
    assert one.measures == other.measures and len({one["throughput"], other["throughput"]}) == 1
    assert one["throughput"] != one["queue_length"]


@pytest.mark.slow
def test_a_figure_shows_itself_in_a_notebook():
    assert mcmc_qn.plot(mcmc_qn.solve(MODELS["office"]))._repr_png_().startswith(b"\x89PNG")
