"""Files that a release wrote or read. Every later release must still open them.

Add to tests/stored/format-1, but never regenerate a file. A new format gets a new folder beside it.
"""

import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork, Lips, Network
from mcmc_qn.sweeps import points
from tests.harness import case

STORED = Path(__file__).parent / "stored" / "format-1"
TWO_CLASSES = ClientServer([3, 2], [10, 15], [0.5, 2], names=["editing", "検索"])
DEMAND = [[0.8, 1.6], [0.15, 0.1], [0.2, 0.5]]


def network(stations, **keywords):
    names = {"names": ["web", "batch"], "station_names": ["cpu", "net", "disk"][:stations]}
    return ClosedNetwork([3, 2], [5, 0], DEMAND[:stations], **names, **keywords)


SAVED = {
    "client-server": TWO_CLASSES,
    "closed-network": network(3, servers=[2, math.inf, 1], rates=[None, None, [1, 1.5]]),
    "network": Network(
        users=[3, None],
        think_time=[5, None],
        arrival_rate=[None, 0.5],
        service_time=[[0.1, 0.2], [0.3, 0.4]],
        visits=[[2, 0], [1, 0]],
        start=[None, "cpu"],
        routing=[None, {"cpu": {"db": 0.5}}],
        servers=[1, 2],
        station_names=["cpu", "db"],
    ),
    "finite-buffer": case("buffer-web-2"),
    "lips-correlated": Lips(
        service={"distribution": "erlang", "mean": 1, "stages": 2},
        arrivals={"C": [[-1, 0.25], [0.25, -0.5]], "D": [[0.75, 0], [0, 0.25]]},
        limit=2,
    ),
    "lips": case("lips-h2"),
    "map-ps": case("map-ps-mmpp"),
    "rwq": case("rwq-6"),
    "two-layer": case("two-layer"),
}
MODELS = {f"{kind}.{suffix}": model for kind, model in SAVED.items() for suffix in ("toml", "json")} | {
    "client-server.csv": TWO_CLASSES,
    "network.tsv": network(2, servers=[2, math.inf]),
    "row-a-station.csv": network(2, servers=[2, math.inf]),
    "network.jmva": ClosedNetwork([3], 0, [[0.8]], servers=2, names=["web"], station_names=["cpu"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_opens(name):
    assert mcmc_qn.load(STORED / name) == MODELS[name]


def test_stored_results_open():
    truth = mcmc_qn.solve(TWO_CLASSES)["log_g"].value
    result, check = (mcmc_qn.load_result(STORED / name) for name in ("result.json", "check-result.json"))
    assert (result.method, result.seed, result["log_g"].kind) == ("cftp", 1, "guaranteed")
    assert result["log_g"].low < truth < result["log_g"].high
    assert result["throughput"].labels == {"class": TWO_CLASSES.names}
    assert check.passed and check.exact["log_g"].value == pytest.approx(truth)


def test_stored_draws_open():
    jobs = xarray.load_dataset(STORED / "draws.nc", group="posterior")["jobs"]
    assert jobs.shape == (2, 50, 2) and jobs.max() <= 3
    assert "r_hat" in mcmc_qn.diagnose(xarray.open_datatree(STORED / "draws.nc"))


def test_a_stored_capacity_opens():
    answer = mcmc_qn.load_result(STORED / "capacity-result.json")
    again = mcmc_qn.capacity(SAVED["network"], limits=answer.details["limits"])
    assert answer["scale"].low < again["scale"].high and again["scale"].low < answer["scale"].high
    assert "The limits hold" in repr(answer) and mcmc_qn.plot(answer).axes


@pytest.mark.parametrize(
    ("kind", "axes"), [("network", ("station", "class")), ("finite-buffer", ("station",))]
)
def test_stored_draws_of_networks_open(kind, axes):
    draws = xarray.open_datatree(STORED / f"{kind}.nc")
    assert draws.posterior["jobs"].dims[2:] == axes and mcmc_qn.diagnose(draws).model == kind


def test_a_stored_plan_runs(tmp_path):
    frame = mcmc_qn.sweep(STORED / "plan.json", tmp_path, workers=1)
    assert frame.query("measure == 'log_g_level'")["classes.*.users"].tolist() == [1, 2]


@pytest.mark.parametrize("name", ["", "-of-a-table", "-together"])
def test_a_stored_sweep_resumes_with_no_point_run_again(tmp_path, monkeypatch, name):
    """This also pins the rule that gives each point its seed."""
    shutil.copytree(STORED / f"sweep{name}", tmp_path / "out")
    (tmp_path / "out" / "results.csv").unlink()
    monkeypatch.delattr(points, "_outcome")
    mcmc_qn.sweep(STORED / f"plan{name}.toml", tmp_path / "out", workers=1)
    now, then = (
        pd.read_csv(folder / "results.csv") for folder in (tmp_path / "out", STORED / f"sweep{name}")
    )
    assert list(now.columns[len(then.columns) :]) == ["bottleneck"] * (name == "-of-a-table")
    pd.testing.assert_frame_equal(now.iloc[:, : len(then.columns)], then, check_exact=True)
