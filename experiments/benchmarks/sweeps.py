"""What a sweep gains from a second core."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import mcmc_qn
from experiments.timing import markdown_table

_HUNDRED_POINTS = {
    "command": "estimate",
    "example": "office",
    "seed": 1,
    "options": {"rel_error": 0.008},
    "grid": {"classes.editing.users": list(range(31, 41)), "classes.search.users": list(range(21, 31))},
}


def _in_python(plan: dict[str, Any], workers: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        return mcmc_qn.sweep(plan, out, workers=workers)


def _by_command(plan: dict[str, Any], workers: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.json").write_text(json.dumps(plan))
        arguments = ["sweep", f"{folder}/plan.json", "--out", f"{folder}/out", "--workers", str(workers)]
        subprocess.run([sys.executable, "-m", "mcmc_qn", *arguments], check=True, stdout=subprocess.DEVNULL)
        return pd.read_csv(f"{folder}/out/results.csv")


def _two_cores() -> str:
    for workers in (1, 2):  # compile, and start the workers
        _in_python(_HUNDRED_POINTS | {"options": {"rel_error": 0.1}}, workers)
    rows = []
    for title, work in {"Python, workers started": _in_python, "command, with start-up": _by_command}.items():
        seconds = []
        for workers in (1, 2):
            started = time.perf_counter()
            in_points = work(_HUNDRED_POINTS, workers).query("measure == 'log_g'")["seconds"].sum()
            seconds.append(time.perf_counter() - started)
        one, two = seconds
        rows.append((title, one, two, one / two, f"{in_points / (2 * two):.0%}"))
    header = ("from", "1 worker (s)", "2 workers (s)", "gain", "the two workers' time in points")
    return markdown_table("A sweep of 100 estimates of the office model to 0.8%", header, rows)


def run() -> list[str]:
    return [_two_cores()]
