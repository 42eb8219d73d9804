"""The last release, in an environment and a process of its own, to time beside the present code."""

import functools
import os
import pickle
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import mcmc_qn
from experiments.timing import OUT, ROOT

COMMIT = "9deffb7"
_SERVER = """
import pickle, sys, time, mcmc_qn
while True:
    try:
        command, path, options = pickle.load(sys.stdin.buffer)
    except EOFError:
        break
    model, started = mcmc_qn.load(path), time.perf_counter()
    result = getattr(mcmc_qn, command)(model, **options)
    pickle.dump((time.perf_counter() - started, result.draws), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Comparison(NamedTuple):
    """Medians over the seeds: seconds, and draws a second."""

    then: float
    now: float
    time_ratio: float
    rate_then: float
    rate_now: float
    rate_ratio: float


@functools.cache
def python() -> Path:
    """It is installed from git on first use, unless MCMC_QN_RELEASE names an environment that has it."""
    folder = Path(os.environ.get("MCMC_QN_RELEASE") or OUT / f"release-{COMMIT}")
    if not (folder / "bin" / "mcmc-qn").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "-q", f"git+{ROOT.as_uri()}@{COMMIT}"], check=True)
    return folder / "bin" / "python"


@functools.cache
def _server() -> Any:
    return subprocess.Popen([python(), "-I", "-c", _SERVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def timed(command: str, case: str, **options: Any) -> tuple[float, int]:
    """The seconds and the draws of one call on a reference case."""
    pickle.dump((command, str(ROOT / "tests" / "cases" / f"{case}.toml"), options), _server().stdin)
    _server().stdin.flush()
    return pickle.load(_server().stdout)


def beside(case: str, seeds: int = 7, command: str = "estimate", **options: Any) -> Comparison:
    """Both versions on one core, in turns and on several seeds, after a round that compiles."""
    model, runs = mcmc_qn.load(ROOT / "tests" / "cases" / f"{case}.toml"), []
    for seed in range(seeds + 1):
        given = options | {"rng": seed, "workers": 1}
        then, started = timed(command, case, **given), time.perf_counter()
        draws = getattr(mcmc_qn, command)(model, **given).draws
        now = time.perf_counter() - started
        runs.append(
            (then[0], now, now / then[0], then[1] / then[0], draws / now, draws / now * then[0] / then[1])
        )
    return Comparison(*map(statistics.median, zip(*runs[1:], strict=True)))
