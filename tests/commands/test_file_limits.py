"""Past a limit comes a quick refusal, and below it reading takes linear time."""

import itertools
import time
from pathlib import Path

import pytest

import mcmc_qn
from experiments import oversized
from experiments.benchmarks.reading import write_classes
from tests.harness import AT_ONCE


@pytest.mark.parametrize("name", oversized.FILES)
@pytest.mark.slow
def test_a_file_past_a_limit_is_refused_at_once(tmp_path, name):
    (tmp_path / name).write_bytes(oversized.content(name))
    started = time.thread_time()
    with pytest.raises(mcmc_qn.RefusedError, match=f"{name}: .*{oversized.FILES[name][0]}.*limit"):
        mcmc_qn.load(tmp_path / name)
    assert time.thread_time() - started < AT_ONCE
    (tmp_path / name).unlink()


@pytest.mark.skipif(not Path("/dev/zero").exists(), reason="needs /dev/zero")
def test_endless_input_is_refused():
    with pytest.raises(mcmc_qn.RefusedError):
        mcmc_qn.load("/dev/zero")
    with pytest.raises(mcmc_qn.RefusedError):
        mcmc_qn.ClientServer(itertools.repeat(1), 1.0, 1.0)


def test_brackets_and_dots_in_names_count_for_nothing(tmp_path):
    model = mcmc_qn.ClientServer([1], 1.0, 1.0, names=["[{.\"'#\\" * 300])
    for name in ("model.toml", "model.json"):
        mcmc_qn.save(model, tmp_path / name)
        assert mcmc_qn.load(tmp_path / name) == model


@pytest.mark.parametrize("suffix", ["toml", "json", "csv"])
@pytest.mark.slow
def test_reading_takes_linear_time(tmp_path, suffix):
    def seconds(classes):
        path = write_classes(tmp_path, classes, suffix)
        started = time.thread_time()
        assert len(mcmc_qn.load(path).names) == classes
        return time.thread_time() - started

    # Ten times the classes take ten times as long, and would take a hundred if the time were quadratic.
    assert seconds(10_000) < 35 * max(seconds(1_000), seconds(1_000))
