"""Sweeps in real processes, with real signals."""

import contextlib
import json
import os
import signal
import sys
import threading

import joblib
import pandas as pd
import psutil
import pytest

import mcmc_qn
from mcmc_qn.sweeps import processes
from tests.harness import AT_ONCE
from tests.sweeps.sweeping import POINTS, plan_file, rows, saved, start, unbroken_rows, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    yield unbroken_rows(tmp_path_factory.mktemp("sweep"))
    processes.dismiss_idle()


def workers_of(parent=None):
    """Not the helpers that loky starts beside them."""
    return {child for child in psutil.Process(parent).children() if "popen_loky" in " ".join(child.cmdline())}


def are_gone(workers):
    def is_gone(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(is_gone, workers))


def endless_plan(folder):
    """The first point would run for hours, and the others finish behind it."""
    plan = json.loads(plan_file(folder).read_text())
    plan |= {"options": {}, "grid": {"rel_error": [1e-7, 0.1, 0.2, 0.3]}}
    (folder / "plan.json").write_text(json.dumps(plan))
    return folder / "plan.json"


def test_a_kill_loses_nothing_finished_and_leaves_no_worker(tmp_path, unbroken):
    plan, out = plan_file(tmp_path), tmp_path / "out"
    with start("sweep", plan, "--out", out, "--workers", 2) as command:
        wait_until(lambda: len(saved(out)) >= 5)
        workers = workers_of(command.pid)
        command.kill()
    wait_until(lambda: are_gone(workers))
    kept = saved(out)
    assert len(workers) == 2 and len(kept) < POINTS
    mcmc_qn.sweep(plan, out, workers=2)
    assert saved(out)[: len(kept)] == kept and len(saved(out)) == POINTS
    pd.testing.assert_frame_equal(rows(out), unbroken, check_exact=True)


def test_ctrl_c_stops_all_workers_at_once_and_a_second_sweep_is_kept_out(tmp_path, unbroken):
    plan, out = endless_plan(tmp_path), tmp_path / "out"
    with start("sweep", plan, "--out", out, "--workers", 2) as command:
        try:
            wait_until(lambda: len(saved(out)) == 3)
            with pytest.raises(mcmc_qn.InputError, match="another sweep is running"):
                mcmc_qn.sweep(plan, out)
            workers = workers_of(command.pid)
            os.killpg(command.pid, signal.SIGINT)
            said, complaints = command.communicate(timeout=AT_ONCE)
        finally:
            command.kill()
    assert command.returncode == 130 and are_gone(workers)
    assert "3 done, 1 waiting" in said and complaints == "Interrupted.\n"
    assert set(rows(out)["rel_error"]) == {0.1, 0.2, 0.3}


def test_ctrl_c_while_the_workers_start_is_quiet(tmp_path):
    with start("sweep", endless_plan(tmp_path), "--out", tmp_path / "out", "--workers", 2) as command:
        try:
            wait_until(lambda: workers_of(command.pid))
            os.killpg(command.pid, signal.SIGINT)
            complaints = command.communicate(timeout=AT_ONCE)[1]
        finally:
            command.kill()
    assert (command.returncode, complaints) == (130, "Interrupted.\n")


def test_a_workers_warning_reaches_the_callers_log_once(tmp_path, caplog):
    model = mcmc_qn.Lips(service=mcmc_qn.Distribution("pareto", mean=1, shape=3), arrival_rate=0.1, limit=1)
    plan = {"command": "estimate", "model": model, "options": {"max_time": 0.01}, "replications": 3}
    mcmc_qn.sweep(plan, tmp_path, workers=2)
    assert sum(message.startswith("The service times") for message in caplog.messages) == 1
    for worker in workers_of():  # one that dies between sweeps costs nothing
        worker.kill()
    wait_until(lambda: all(worker._pool._flags.broken for worker in processes.idle))
    assert "failed" not in set(mcmc_qn.sweep(plan, tmp_path / "again", workers=2)["status"])


def test_a_point_that_ctrl_c_cut_short_is_not_saved(tmp_path, unbroken):
    timer = threading.Timer(0.3, mcmc_qn.runtime.parallel.interrupted.set)
    timer.start()
    try:
        assert mcmc_qn.sweep(endless_plan(tmp_path), tmp_path / "out", workers=1).empty
    finally:
        timer.join()
        mcmc_qn.runtime.parallel.interrupted.clear()


def test_a_dead_worker_costs_only_its_own_point(tmp_path, unbroken):
    out, others = tmp_path / "out", workers_of()
    processes.dismiss_idle()

    def kill_the_workers():
        wait_until(lambda: len(saved(out)) == 3)
        for worker in workers_of() - others:
            worker.kill()

    threading.Thread(target=kill_the_workers).start()
    frame = mcmc_qn.sweep(endless_plan(tmp_path), out, workers=2).groupby("rel_error").first()
    assert frame["status"].tolist() == ["failed", "done", "done", "done"]
    assert "worker process ended" in frame["reason"].iloc[0]


def test_a_full_disk_is_one_message_and_the_next_run_goes_on(tmp_path, unbroken):
    import resource

    plan, out = plan_file(tmp_path), tmp_path / "out"
    # The system cuts the write that passes this size short, and refuses the next, as a full disk does.
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))}
    with start("sweep", plan, "--out", out, "--workers", 1, **full) as command:
        complaints = command.communicate()[1]
    assert command.returncode == 2 and complaints.count("\n") == 1 and "same command goes on" in complaints
    assert saved(out) and (out / "points.jsonl").stat().st_size == 10_000
    with joblib.parallel_config(backend="threading"):
        mcmc_qn.sweep(plan, out, workers=2)
    assert len(saved(out)) == POINTS
    pd.testing.assert_frame_equal(rows(out), unbroken, check_exact=True)


def test_the_command_reports_failed_points_and_draws_the_rest(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text('command = "solve"\nexample = "office"\n[grid]\n"classes.search.users" = [1, 2, -3]\n')
    out = tmp_path / "out"
    with start("sweep", plan, "--out", out, "--workers", 1, "--plot", out / "a.svg", "--json") as command:
        said, complaints = command.communicate()
    assert command.returncode == 2 and json.loads(said).items() >= {"done": 2, "failed": 1}.items()
    assert complaints.startswith("Failed at classes.search.users = -3: users of class 'search' is -3")
    assert "classes.search.users" in (out / "a.svg").read_text()
