"""A real Dask scheduler with two worker processes, on loopback."""

import json
import os
import socket
import sys
import threading
import time

import joblib
import pandas as pd
import pytest
from typer.testing import CliRunner

import mcmc_qn
from mcmc_qn.cli.main import application
from mcmc_qn.runtime import cluster
from mcmc_qn.runtime.parallel import Run
from tests.harness import AT_ONCE, CASES, case
from tests.sweeps.sweeping import POINTS, plan_file, rows, saved, unbroken_rows, wait_until

loopback = pytest.importorskip("experiments.loopback", reason="needs the extra `dask`")

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_rows(tmp_path_factory.mktemp("sweep"))


@pytest.fixture(scope="module")
def dask(unbroken):
    with loopback.cluster(workers=2) as started:
        yield started


def tasks_run(dask):
    return sum(dask.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def command(*arguments):
    outcome = CliRunner().invoke(application(), list(map(str, arguments)))
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def test_the_command_gives_the_rows_of_a_local_sweep(dask, tmp_path, unbroken):
    before = tasks_run(dask)
    command("sweep", plan_file(tmp_path), "--out", tmp_path / "out", "--dask", dask.address)
    assert tasks_run(dask) - before == POINTS
    pd.testing.assert_frame_equal(rows(tmp_path / "out"), unbroken, check_exact=True)


def test_estimate_gives_the_local_result(dask):
    before = tasks_run(dask)
    said = command("estimate", CASES / "cs-office.toml", "--seed", 3, "--json", "--dask", dask.address)
    assert tasks_run(dask) > before
    assert mcmc_qn.Result.from_dict(json.loads(said)) == mcmc_qn.estimate(case("cs-office"), rng=3, workers=1)


def test_sample_gives_the_local_draws(dask, tmp_path):
    import xarray

    before = tasks_run(dask)
    for name, where in {"far.nc": ("--dask", dask.address), "near.nc": ("--workers", 1)}.items():
        command(
            "sample", CASES / "cs-office.toml", "--draws", 200, "--seed", 3, "--out", tmp_path / name, *where
        )
    assert tasks_run(dask) > before
    far, near = (xarray.load_dataset(tmp_path / name, group="posterior") for name in ("far.nc", "near.nc"))
    assert far["jobs"].equals(near["jobs"])


def test_a_worker_killed_midway_changes_no_row(dask, tmp_path, unbroken):
    out, saved_at_kill = tmp_path / "out", []

    def kill():
        wait_until(lambda: len(saved(out)) >= 5)
        dask.kill_a_worker()
        saved_at_kill.append(len(saved(out)))

    killer = threading.Thread(target=kill)
    killer.start()
    with joblib.parallel_config(backend="dask", client=dask.client):
        mcmc_qn.sweep(plan_file(tmp_path), out)
    killer.join()
    assert saved_at_kill[0] < POINTS == len(saved(out))
    pd.testing.assert_frame_equal(rows(out), unbroken, check_exact=True)


def test_work_that_kills_every_worker_is_reported_and_not_awaited(dask):
    dask.client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    with pytest.raises(mcmc_qn.InputError, match="killed"), cluster.connected(dask.address):
        list(Run(0).map(lambda home: os.getpid() == home or os._exit(1), [os.getpid()]))


def test_a_worker_with_another_version_is_refused(dask, monkeypatch):
    dask.client.wait_for_workers(1)
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(mcmc_qn.InputError, match=r"needs mcmc_qn 0\.0\.0"), cluster.connected(dask.address):
        pass


def refusal(address):
    started = time.monotonic()
    with pytest.raises(mcmc_qn.InputError) as caught, cluster.connected(address):
        pass
    assert time.monotonic() - started < AT_ONCE
    return str(caught.value)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_reported(monkeypatch, listens):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"{address!r} did not answer" in refusal(address)


def test_a_scheduler_without_workers_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.2)
    with loopback.cluster(workers=0) as empty:
        assert "has no workers" in refusal(empty.address)


def test_a_malformed_address_and_a_missing_extra_are_reported(monkeypatch):
    assert "cannot be used" in refusal("nonsense://127.0.0.1")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "mcmc-qn[dask]" in refusal("nonsense://127.0.0.1")
