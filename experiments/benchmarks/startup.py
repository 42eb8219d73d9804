"""How long the command line takes to start, and to compile on its first run."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from experiments.timing import markdown_table, race

MAIN_JOB = ("estimate", "--example", "office")


def _command(*arguments: str, **environment: str) -> None:
    command = [sys.executable, "-m", "mcmc_qn", *arguments]
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)


def run() -> list[str]:
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        _command(*MAIN_JOB, NUMBA_CACHE_DIR=empty)
        first = time.perf_counter() - started
    numba_alone = [
        sys.executable,
        "-c",
        "import numba; numba.core.registry.cpu_target.target_context.refresh()",
    ]
    times = race(
        {
            "`mcmc-qn --help`": partial(_command, "--help"),
            "`mcmc-qn estimate --example office`": partial(_command, *MAIN_JOB),
            "`mcmc-qn estimate --example lock`": partial(_command, "estimate", "--example", "lock"),
            "`mcmc-qn capacity --example services --limit response_time=2`": partial(
                _command, "capacity", "--example", "services", "--limit", "response_time=2"
            ),
            "Python, loading numba's compiler and nothing else": partial(
                subprocess.run, numba_alone, check=True
            ),
        },
        rounds=7,
    )
    rows = [[name, seconds] for name, (seconds, _) in times.items()]
    rows.insert(2, ["the same on its first run, which compiles", first])
    return [markdown_table("Start-up", ["command", "seconds"], rows)]
