"""What the tests of sweeps in real processes share."""

import json
import subprocess
import sys
import time

import pandas as pd

import mcmc_qn
from tests.harness import CASES

POINTS = 48


def plan_file(folder, **options):
    plan = {
        "command": "estimate",
        "model": str(CASES / "cs-office.toml"),
        "seed": 7,
        "options": {"rel_error": 0.03} | options,
        "grid": {"classes.editing.users": list(range(1, POINTS + 1))},
    }
    (folder / "plan.json").write_text(json.dumps(plan))
    return folder / "plan.json"


def rows(out):
    return pd.read_csv(out / "results.csv").drop(columns="seconds")


def unbroken_rows(folder):
    mcmc_qn.sweep(plan_file(folder), folder / "unbroken", workers=1)
    return rows(folder / "unbroken")


def start(*arguments, **keywords):
    """The command in a process group of its own, as a shell starts it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | keywords
    command = [sys.executable, "-m", "mcmc_qn", *map(str, arguments)]
    return subprocess.Popen(command, start_new_session=True, **pipes)


def saved(out):
    """The journal's whole lines."""
    journal = out / "points.jsonl"
    return journal.read_bytes().split(b"\n")[:-1] if journal.exists() else []


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
