"""Workers: order, early exits, errors, joblib's back ends, and BLAS."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
import threadpoolctl

import mcmc_qn
from mcmc_qn.runtime.blas import one_blas_thread
from mcmc_qn.runtime.parallel import Run
from tests.harness import AT_ONCE


def test_long_work_is_shared_and_comes_back_in_order_and_no_task_outlives_its_map():
    threads, running = set(), []

    def task(item):
        threads.add(threading.get_ident())
        running.append(item)
        time.sleep(0.002 * (item % 3))
        running.remove(item)
        return item

    outputs, deadline = Run(0, workers=3).map(task, itertools.count()), time.monotonic() + AT_ONCE
    for expected, output in enumerate(outputs):
        assert output == expected and time.monotonic() < deadline
        if len(threads) == 3 and expected > 100:
            break
    outputs.close()
    assert not running


def test_an_error_comes_in_its_turn_and_one_that_nobody_asked_for_does_not():
    def task(item):
        time.sleep(0.002)
        return 1 // (60 - item)

    run = Run(0, workers=4)
    assert len(list(itertools.islice(run.map(task, range(99)), 60))) == 60
    with pytest.raises(ZeroDivisionError):
        list(run.map(task, range(99)))


def test_short_work_starts_no_helper():
    run = Run(0, workers=2)
    assert list(run.map(abs, [-1, -2])) == [1, 2] and not run._helpers.are_present


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential", "loky"])
def test_every_joblib_back_end_gives_the_same_result(backend, tmp_path):
    office = mcmc_qn.example("office")
    plan = {"command": "solve", "model": office, "replications": 2}
    with joblib.parallel_config(backend=backend):
        results = [
            mcmc_qn.estimate(office, method=method, rng=1, workers=2) for method in ("cftp", "simulation")
        ]
        assert set(mcmc_qn.sweep(plan, tmp_path, workers=2)["status"]) == {"done"}
    assert results == [mcmc_qn.estimate(office, method=result.method, rng=1, workers=1) for result in results]


def test_blas_gets_its_threads_back_when_the_last_caller_is_done():
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    both_inside, first_out = threading.Barrier(2), threading.Event()

    def work(is_first):
        with one_blas_thread():
            both_inside.wait()
            seen = threads() if is_first or first_out.wait() else None
        first_out.set()
        return seen

    before = threads()
    if before == {1}:
        pytest.skip("BLAS has a single thread here")
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, [True, False])) == [{1}, {1}]
        assert threads() == before
