"""Closed networks beside LINE, on one core each.

LINE's samplers take a number of samples, not a target, so a first run finds how many their own variance needs
for a normal interval. `pfqn_mci` is then timed on that many. `pfqn_mcmc` would take too long, so its time is
scaled from the first run.
"""

import functools
import importlib.util
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import threadpoolctl

import mcmc_qn
from experiments.timing import case, markdown_table, race
from mcmc_qn import ClosedNetwork
from tests.harness import EXPECTED

_CASES = ("net-8x4", "net-64x3-sparse", "net-16x3-balanced", "net-16x8", "net-32x16-sparse")
_MCI_SAMPLES, _MCMC_SAMPLES = 50_000, 30_000
_FOR_ONE_PERCENT = (1.96 / 0.01) ** 2


def _with_mean(rows: list[list[Any]]) -> list[list[Any]]:
    """Each row's fourth entry is its ratio."""
    mean = statistics.geometric_mean(row[3] for row in rows)
    return [*rows, ["geometric mean", "", "", mean, *[""] * (len(rows[0]) - 4)]]


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    output = call()
    return time.perf_counter() - started, output


def constants(line: Any) -> str:
    rows = []
    for name in _CASES:
        model, truth = case(name), EXPECTED[name]["log_g"]
        ours, result = race({"": functools.partial(mcmc_qn.estimate, model, rng=1, workers=1)})[""]
        mci = functools.partial(line.pfqn_mci, model.demand, model.users, model.think_time)
        pilot_seconds, (_, _, logs) = _timed(functools.partial(mci, _MCI_SAMPLES))
        weights = np.exp(logs - logs.max())
        needed = round(weights.var() / weights.mean() ** 2 * _FOR_ONE_PERCENT)
        seconds, (_, log_g, _) = _timed(functools.partial(mci, needed))
        errors = [f"{value - truth:+.4f}" for value in (result["log_g"].value, log_g)]
        rows.append([name, ours, seconds, seconds / ours, f"{needed:,}", pilot_seconds, *errors])
    header = ["network", "ours, guaranteed (s)", "`pfqn_mci` (s)", "ratio", "samples it needs"]
    header += [f"its time for {_MCI_SAMPLES:,} (s)", "our error", "its error"]
    return markdown_table("log G to 1% at 95%", header, _with_mean(rows))


def throughputs(line: Any) -> str:
    rows = []
    for name in _CASES:
        model = case(name)
        estimate = functools.partial(mcmc_qn.estimate, model, measure="throughput", workers=1)
        truth = EXPECTED[name].get("throughput") or estimate(rel_error=0.001, rng=2)["throughput"].value
        ours, result = race({"": functools.partial(estimate, rng=1)})[""]
        options = {"samples": _MCMC_SAMPLES, "seed": 1}
        seconds, theirs = _timed(
            functools.partial(
                line.pfqn_mcmc, model.demand.copy(), model.users, model.think_time, None, options
            )
        )
        growth = float(np.max(np.square(theirs.Xse / theirs.X))) * _FOR_ONE_PERCENT
        errors = [
            f"{np.max(np.abs(found / truth - 1)):.2%}" for found in (result["throughput"].value, theirs.X)
        ]
        rows.append([name, ours, seconds * growth, seconds * growth / ours, _MCMC_SAMPLES * growth, *errors])
    header = ["network", "ours (s)", "`pfqn_mcmc` (s)", "ratio", "samples it needs"]
    header += ["our worst error", f"its worst error at {_MCMC_SAMPLES:,}"]
    title = "Throughputs to 1% at 95%; with 8 or more classes, errors are against our own run to 0.1%"
    return markdown_table(title, header, _with_mean(rows))


def perfect_draws(line: Any) -> str:
    demand, ours, theirs = np.linspace(0.5, 1, 10), 500_000, 10
    model = ClosedNetwork(100, 0, demand)
    truth = mcmc_qn.solve(model)["station_queue_length"].value
    times = race(
        {
            "ours": lambda: (
                mcmc_qn.sample(model, draws=ours, chains=1, rng=1, workers=1).posterior["jobs"].values
            ),
            "`pfqn_cftp`": lambda: line.pfqn_cftp(demand, 100, nsamples=theirs)[1],
        },
        rounds=1,
    )
    rates = {name: draws.size / 10 / seconds for name, (seconds, draws) in times.items()}
    rows = [
        [
            name,
            rates[name],
            rates["ours"] / rates[name],
            draws.size // 10,
            float(np.abs(draws.reshape(-1, 10).mean(axis=0) - truth).max()),
        ]
        for name, (_, draws) in times.items()
    ]
    header = ["tool", "draws a second", "ours over it", "draws", "worst error in a queue length"]
    return markdown_table("Perfect draws: one class, 10 stations, 100 jobs", header, rows)


def exact_solution(line: Any) -> str:
    larger = case("net-8x4")
    model = ClosedNetwork(20, larger.think_time[:3], larger.demand[:, :3])
    times = race(
        {
            "ours": lambda: mcmc_qn.solve(model)["throughput"].value,
            "`pfqn_mva`": lambda: line.pfqn_mva(model.demand, model.users, model.think_time)[0].ravel(),
        }
    )
    # Constant rates send the same network through the convolution, which is a different algorithm.
    same = ClosedNetwork(model.users, model.think_time, model.demand, rates=[[1.0]] * 8)
    truth = mcmc_qn.solve(same)["throughput"].value
    rows = [
        [name, seconds, seconds / times["ours"][0], float(np.abs(found / truth - 1).max())]
        for name, (seconds, found) in times.items()
    ]
    header = ["tool", "seconds", "over ours", "relative error in throughput"]
    return markdown_table("Exact solution: 8 stations, 3 classes of 20", header, rows)


def run() -> list[str]:
    if importlib.util.find_spec("line_solver") is None:
        return ["### Closed networks beside LINE\n\n`line-solver` is missing.\n"]
    from line_solver.api import pfqn

    with threadpoolctl.threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # LINE overflows G on its way to log G
        return [table(pfqn) for table in (constants, throughputs, perfect_draws, exact_solution)]
