"""What a sweep gains from a second core, and what a point costs in overhead."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import mcmc_qn
from experiments.timing import in_fresh_process, markdown_table

_HUNDRED_POINTS = {
    "command": "estimate",
    "example": "office",
    "seed": 1,
    "options": {"rel_error": 0.008},
    "grid": {"classes.editing.users": list(range(31, 41)), "classes.search.users": list(range(21, 31))},
}


def _seconds(work: Any, *arguments: Any) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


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


def _trivial_plan(points: int) -> dict[str, Any]:
    model = mcmc_qn.ClosedNetwork([1], 1.0, [[1.0]])
    return {"command": "solve", "model": model, "grid": {"classes.1.think_time": range(1, points + 1)}}


def _trivial_seconds(points: int, workers: int) -> tuple[float, float]:
    """The seconds of a sweep, and those that its points spent on building and solving their models."""
    _in_python(_trivial_plan(100), workers)
    started = time.perf_counter()
    rows = _in_python(_trivial_plan(points), workers)
    return time.perf_counter() - started, rows.query("measure == 'log_g'")["seconds"].sum()


def _overhead() -> str:
    rows = []
    for points, workers in ((1_000, 1), (10_000, 1), (10_000, 2)):
        (seconds, in_points), peak = in_fresh_process(_trivial_seconds, points, workers)
        overhead = (seconds - in_points / workers) / points
        rows.append((f"{points:,}", workers, seconds, 1e3 * seconds / points, 1e3 * overhead, peak))
    header = ("points", "workers", "seconds", "ms a point", "of which outside the points", "peak MB")
    return markdown_table("Sweeps of trivial points, results.csv and the DataFrame included", header, rows)


def run() -> list[str]:
    return [_two_cores(), _overhead()]
