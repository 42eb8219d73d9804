"""Closed networks beside LINE, on one core each.

`pfqn_mci` takes a number of samples, not a target, so a first run finds how many its own variance needs for
a normal interval. It is then timed on that many, and on next to none, which is its fixed cost.
"""

import functools
import importlib.util
import warnings
from typing import Any

import numpy as np
import threadpoolctl

import mcmc_qn
from experiments.timing import case, markdown_table, race
from mcmc_qn import ClosedNetwork
from tests.harness import EXPECTED

_CASES = ("net-8x4", "net-64x3-sparse", "net-16x3-balanced", "net-16x8", "net-32x16-sparse")
_MCI_SAMPLES, _NEXT_TO_NONE = 50_000, 100
_FOR_ONE_PERCENT = (1.96 / 0.01) ** 2


def constants(line: Any) -> str:
    rows = []
    for name in _CASES:
        model, truth = case(name), EXPECTED[name]["log_g"]
        ours, result = race({"": functools.partial(mcmc_qn.estimate, model, rng=1, workers=1)})[""]
        mci = functools.partial(line.pfqn_mci, model.demand, model.users, model.think_time)
        logs = mci(_MCI_SAMPLES)[2]
        weights = np.exp(logs - logs.max())
        needed = round(weights.var() / weights.mean() ** 2 * _FOR_ONE_PERCENT)
        times = race(
            {str(count): functools.partial(mci, count) for count in (_NEXT_TO_NONE, needed)}, rounds=1
        )
        (fixed, _), (seconds, (_, log_g, _)) = times.values()
        errors = [f"{value - truth:+.4f}" for value in (result["log_g"].value, log_g)]
        rows.append([name, ours, seconds, seconds / ours, (seconds - fixed) / ours, *errors])
    header = ["network", "ours, guaranteed (s)", "`pfqn_mci` (s)", "ratio", "without its fixed cost"]
    return markdown_table("log G to 1% at 95%", [*header, "our error", "its error"], rows)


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
        return [table(pfqn) for table in (constants, perfect_draws, exact_solution)]
