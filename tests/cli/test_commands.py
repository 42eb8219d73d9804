"""The commands' output and exit status."""

import json

import pytest
from typer.testing import CliRunner

import mcmc_qn
from mcmc_qn.cli.main import application
from mcmc_qn.systems.client_server.cftp import estimator as cftp

OFFICE = ("--example", "office")


def run(*arguments):
    return CliRunner().invoke(
        application(), [str(argument) for argument in arguments], catch_exceptions=False
    )


def test_main_job_prints_every_measure_with_its_interval():
    outcome = run("estimate", *OFFICE, "--seed", 1)
    rows = [line.split() for line in outcome.stdout.splitlines()]
    assert outcome.exit_code == 0
    (log_g,) = (row for row in rows if row[:1] == ["log_g"])
    assert float(log_g[2]) < -170.8648 < float(log_g[3])
    assert log_g[4] == "guaranteed"
    assert [row[1] for row in rows if row[:1] == ["response_time"]] == ["editing", "search", "reports"]


def test_json_is_the_librarys_result():
    stored = json.loads(run("estimate", *OFFICE, "--seed", 1, "--rel-error", 0.05, "--json").stdout)
    assert mcmc_qn.Result.from_dict(stored) == mcmc_qn.estimate(
        mcmc_qn.example("office"), rng=1, rel_error=0.05
    )


def test_time_running_out_is_exit_3_with_the_wider_interval():
    outcome = run("estimate", *OFFICE, "--rel-error", 1e-6, "--max-time", 0.05)
    assert outcome.exit_code == 3
    assert "guaranteed" in outcome.stdout
    assert "wider" in outcome.stderr


def test_a_failed_check_is_exit_1(monkeypatch):
    assert run("check", *OFFICE, "--seed", 1).exit_code == 0
    weights = cftp._weights
    monkeypatch.setattr(cftp, "_weights", lambda levels, t: 0.9 * weights(levels, t))
    assert run("check", *OFFICE, "--seed", 1).exit_code == 1


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("think_time = 10.0", "think_time = -10.0", ["think_time", "editing", "-10.0"]),
        ("service_time = 0.3", "service_time = inf", ["service_time", "search", "inf"]),
        ("users = 5\n", "users = 5.5\n", ["users", "reports", "5.5"]),
        ("users = 40", "usres = 40", ["usres", "users"]),
    ],
)
def test_a_bad_file_is_one_message_and_exit_2(tmp_path, before, after, words):
    path = tmp_path / "model.toml"
    path.write_text(run("example", "office").stdout.replace(before, after))
    outcome = run("estimate", path)
    assert (outcome.exit_code, outcome.stdout, outcome.stderr.count("\n")) == (2, "", 1)
    assert all(word in outcome.stderr for word in [*words, "model.toml"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "absent.toml"], "absent.toml"),
        (["solve"], "--example"),
        (["example", "ofice"], "Did you mean 'office'"),
        (["solve", *OFFICE, "--times", "1,x"], "--times is '1,x'"),
        (["estimate", *OFFICE, "--rel-error", 1e-9, "--plot", "absent/figure.png"], "cannot be written"),
        (["estimate", *OFFICE, "--rel-error", 1e-9, "--plot", "figure.bmp"], ".png"),
        (["mixing", *OFFICE, "--level", 99], "level is 99"),
    ],
)
def test_bad_arguments_are_reported_before_the_work(arguments, words):
    outcome = run(*arguments)
    assert outcome.exit_code == 2
    assert words in outcome.stderr


def test_every_example_is_listed_and_loads():
    names = [line.split()[0] for line in run("example").stdout.splitlines()]
    assert {mcmc_qn.example(name).kind for name in names} == set(mcmc_qn.methods.SYSTEMS)


@pytest.mark.slow
def test_sample_takes_starts_and_writes_its_files(tmp_path):
    pair = ("--method", "pair", "--level", 3, "--start", "3,0,0", "--start", "0,0,3", "--draws", 30)
    outcome = run(
        "sample", *OFFICE, *pair, "--seed", 1, "--out", tmp_path / "d.nc", "--plot", tmp_path / "d.svg"
    )
    assert outcome.exit_code == 0
    assert "more draws" in outcome.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.nc", "d.svg"]
