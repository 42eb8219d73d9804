"""The command as a real process: Ctrl-C, a terminal, a closed pipe, and nowhere to write."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mcmc_qn
from tests.harness import AT_ONCE, CASES, FALSE_ALARM

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals"),
]

ROOT = Path(mcmc_qn.__file__).parent.parent
COMMAND = [sys.executable, "-m", "mcmc_qn"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def interrupt(process):
    """The output after Ctrl-C."""
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=AT_ONCE)
    assert process.returncode == 130
    return output


def test_a_long_run_shows_the_time_left_and_ctrl_c_prints_what_it_has():
    import pty

    screen, terminal = pty.openpty()
    endless = ["estimate", "--example", "office", "--rel-error", "1e-5", "--confidence", str(1 - FALSE_ALARM)]
    with subprocess.Popen(
        [*COMMAND, *endless, "--seed", "1", "--json"],
        **PIPES | {"stderr": terminal},
        env=os.environ | {"TERM": "xterm"},
        cwd=ROOT,
    ) as process:
        os.close(terminal)
        shown, deadline = b"", time.monotonic() + 120
        try:
            while not re.search(rb"about .* left", shown):
                assert time.monotonic() < deadline
                shown += os.read(screen, 4096)
            result = json.loads(interrupt(process)[0])
        finally:
            process.kill()
            os.close(screen)
    assert not result["converged"]
    assert result["measures"]["log_g"]["low"] < -170.8647966 < result["measures"]["log_g"]["high"]


def test_ctrl_c_while_compiling_is_quick_and_quiet(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(
        [*COMMAND, "estimate", "--example", "office"], **PIPES, env=environment, cwd=ROOT
    ) as process:
        assert "Compiling" in process.stderr.readline()
        assert interrupt(process)[1] == "Interrupted.\n"


@pytest.mark.parametrize("arguments", [["solve", "--example", "office"], ["--help"]])
def test_a_closed_pipe_is_silent(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    outcome = subprocess.run([*COMMAND, *arguments], **PIPES | {"stdout": writer}, cwd=ROOT, check=False)
    os.close(writer)
    assert outcome.stderr == ""


def test_runs_where_no_cache_can_be_written(tmp_path):
    # A file in a folder's place stops even root, whom permissions would not.
    for package in ("mcmc_qn", "exact"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(tmp_path.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    environment = {"HOME": os.devnull, "PATH": os.environ["PATH"]}
    program = (
        "import mcmc_qn, exact.network_mva; print(mcmc_qn.__file__);"
        "print(mcmc_qn.estimate(mcmc_qn.example('office'), rng=1).converged)"
    )
    outcome = subprocess.run(
        [sys.executable, "-c", program], **PIPES, env=environment, cwd=tmp_path, check=False
    )
    assert (outcome.stdout.split(), outcome.stderr) == (
        [str(tmp_path / "mcmc_qn" / "__init__.py"), "True"],
        "",
    )


def test_a_cold_cache_on_a_full_disk_costs_only_the_compilation(tmp_path):
    import resource

    outcome = subprocess.run(
        [*COMMAND, "solve", str(CASES / "net-16x3-balanced.toml")],
        **PIPES,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        cwd=ROOT,
        check=False,
    )
    assert (outcome.returncode, outcome.stderr.count("\n")) == (0, 1) and "Compiling" in outcome.stderr


def test_the_figure_is_written_even_if_nobody_reads_the_table(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "solve", "--example", "office", "--plot", tmp_path / "a.png"]
    assert subprocess.run(command, **PIPES | {"stdout": writer}, cwd=ROOT, check=False).returncode == 141
    os.close(writer)
    assert (tmp_path / "a.png").exists()


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    outcome = subprocess.run(command, **PIPES, cwd=ROOT, check=True)
    assert "estimate" in outcome.stdout
    assert "numpy" not in outcome.stderr
