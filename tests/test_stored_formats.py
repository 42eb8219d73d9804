"""Files that the first release wrote or read. Every later release must still open them.

Never regenerate tests/stored/format-1. A new format gets a new folder beside it.
"""

import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork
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
    "lips": case("lips-h2"),
    "map-ps": case("map-ps-mmpp"),
    "rwq": case("rwq-6"),
    "two-layer": case("two-layer"),
}
MODELS = {f"{kind}.{suffix}": model for kind, model in SAVED.items() for suffix in ("toml", "json")} | {
    "client-server.csv": TWO_CLASSES,
    "network.tsv": network(2, servers=[2, math.inf]),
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


def test_a_stored_plan_runs(tmp_path):
    frame = mcmc_qn.sweep(STORED / "plan.json", tmp_path, workers=1)
    assert frame.query("measure == 'log_g_level'")["classes.*.users"].tolist() == [1, 2]


def test_a_stored_sweep_resumes_with_no_point_run_again(tmp_path, monkeypatch):
    """This also pins the rule that gives each point its seed."""
    shutil.copytree(STORED / "sweep", tmp_path / "out")
    (tmp_path / "out" / "results.csv").unlink()
    monkeypatch.delattr(points, "_outcome")
    mcmc_qn.sweep(STORED / "plan.toml", tmp_path / "out", workers=1)
    now, then = (pd.read_csv(folder / "results.csv") for folder in (tmp_path / "out", STORED / "sweep"))
    pd.testing.assert_frame_equal(now, then, check_exact=True)
