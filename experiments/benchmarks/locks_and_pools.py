"""RWQ and two-layer: the simulators against SimPy, and the chain solver's time and memory."""

import importlib.util
from functools import partial

import numpy as np

import mcmc_qn
from experiments.grids import varied
from experiments.timing import case, in_fresh_process, markdown_table, race


def events_a_second() -> str:
    rows = []
    # Each of our runs has about 100 million events, and each of SimPy's 40,000.
    for name, rel_error, until in (
        ("rwq-6", 8e-4, 15_000),
        ("rwq-12", 8e-4, 15_000),
        ("two-layer", 4e-4, 4_000),
    ):
        model = case(name)
        truth = np.ravel(mcmc_qn.solve(model, **_no_waits(model))["throughput"].value)[0]
        entrants = {"ours": partial(mcmc_qn.estimate, model, rel_error=rel_error, rng=1, workers=1)}
        if importlib.util.find_spec("simpy"):
            from experiments import simpy_models

            entrants["simpy"] = partial(getattr(simpy_models, model.kind.replace("-", "_")), model, until, 1)
        times = race(entrants, rounds=3)
        seconds, result = times["ours"]
        ours = result.draws / seconds
        row = [name, ours, seconds, f"{abs(np.ravel(result['throughput'].value)[0] / truth - 1):.3%}"]
        if "simpy" in times:
            seconds, (events, throughput) = times["simpy"]
            row += [events / seconds, seconds, f"{abs(throughput / truth - 1):.3%}", ours * seconds / events]
        rows.append(row + ["missing"] * (8 - len(row)))
    header = ["case", "ours", "seconds", "throughput error", "SimPy", "seconds", "throughput error", "ratio"]
    return markdown_table("Services simulated a second on one core, over a whole `estimate`", header, rows)


def _no_waits(model) -> dict:
    return {"max_waits": 0} if model.kind == "rwq" else {}


def _solve(name: str, changes: dict) -> tuple[int, float, float, bool]:
    result = mcmc_qn.solve(varied(name, **changes))
    return result["states"].value, result.seconds, result.details["residual"], "waits_pmf" in result


def chains() -> str:
    jobs = [
        ("rwq-12", {}),
        ("rwq-12", {"jobs": 52}),
        ("rwq-12", {"jobs": 30, "io_rates": [1e6, 1]}),
        ("two-layer", {"jobs": 40_000}),
    ]
    rows = []
    for name, changes in jobs:
        (states, seconds, residual, tagged), megabytes = in_fresh_process(_solve, name, changes)
        changed = ", ".join(f"{key} = {value}" for key, value in changes.items())
        rows.append([name, changed, f"{states:,}", "yes" if tagged else "", seconds, megabytes, residual])
    header = ["case", "changed", "states", "tagged job too", "seconds", "peak MB", "residual"]
    return markdown_table("`solve` by Markov chain, in a fresh process with compiled kernels", header, rows)


def run() -> list[str]:
    return [events_a_second(), chains()]
