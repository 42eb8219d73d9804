"""How often a simulation's nominal 95% intervals hold, in every element of every measure.

Run as `python -m experiments.simulation_coverage [SEEDS [CASE ...]]`. It takes about an hour of one core.
"""

import dataclasses
import logging
import math
import sys
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np

import mcmc_qn
from experiments.lips_theorems import BURSTY, STEADY
from experiments.timing import case, markdown_table
from mcmc_qn import ClosedNetwork, Distribution, Lips, MapPs, Rwq

TARGETS = (0.05, 0.2)


def _solved(model: Any, **options: Any) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    return model, options, {name: measure.value for name, measure in mcmc_qn.solve(model, **options).items()}


def _lognormal(scv: float, load: float, limit: float) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """By Pollaczek, Khinchine and Takacs for a limit of 1. Without a limit, the law plays no part."""
    model = Lips(service=Distribution("lognormal", mean=1, scv=scv), arrival_rate=load, limit=limit)
    if limit > 1:
        return _solved(model)
    wait = load * (1 + scv) / 2 / (1 - load)
    variance = wait**2 + load * (1 + scv) ** 3 / 3 / (1 - load) + scv
    return (
        model,
        {},
        {"mean_jobs": load * (wait + 1), "mean_sojourn": wait + 1, "sojourn_variance": variance}
        | {"mean_workload": wait, "mean_busy_period": 1 / (1 - load)},
    )


def _hyperexponential(scv: float, load: float) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    return _solved(
        Lips(service=Distribution("hyperexponential", mean=1, scv=scv), arrival_rate=load, limit=4)
    )


#: Each gives a model, its options and its true values.
CASES: dict[str, Callable[[], tuple[Any, dict[str, Any], dict[str, Any]]]] = {
    "two-layer, 40 jobs": lambda: _solved(dataclasses.replace(case("two-layer"), jobs=40)),
    "bursty arrivals": lambda: _solved(case("map-ps-mmpp")),
    "exponential, load 0.95": lambda: _solved(MapPs.poisson(0.95, 1)),
    "hyperexponential scv 7, load 0.5": lambda: _hyperexponential(7, 0.5),
    "bursty, limit 2, with an empty start": lambda: _solved(
        Lips(service=STEADY, arrivals=BURSTY, limit=2).scaled(0.7), at=[2, 20]
    ),
    "lognormal scv 4, load 0.8": lambda: _lognormal(4, 0.8, 1),
    "lognormal scv 10, load 0.5": lambda: _lognormal(10, 0.5, 1),
    "lognormal scv 10, load 0.7, no limit": lambda: _lognormal(10, 0.7, math.inf),
    "lognormal scv 25, load 0.5": lambda: _lognormal(25, 0.5, 1),
    "network, 40 users": lambda: _solved(
        ClosedNetwork([25, 15], [12, 0], [[1, 0.3], [0.4, 1.2]], servers=[2, 1]), lengths=[5, 20]
    ),
    "network, 200 users": lambda: _solved(ClosedNetwork(200, 220, [1, 1.6], servers=[1, 2])),
    "rwq, 40 jobs": lambda: _solved(Rwq(40, 2, [1.5], 0.05, 0.4, [0.3, 0.7], [1]), max_waits=2),
    "two-layer, 200 jobs": lambda: _solved(dataclasses.replace(case("two-layer"), jobs=200)),
}


def _misses(model: Any, options: dict[str, Any], truth: dict[str, Any], seed: int) -> list[dict[str, Any]]:
    """For each target, which elements missed."""
    logging.disable(logging.WARNING)
    found, result = [], None
    for rel_error in TARGETS:
        # Where the counted stage had its least length, a looser target would repeat the very same run.
        if (
            result is None
            or result.draws > 4.01 * result.details["replications"] * result.details["warm_up_events"]
        ):
            result = mcmc_qn.estimate(
                model, method="simulation", rel_error=rel_error, rng=seed, workers=1, **options
            )
        misses = {"unsettled": np.array([not result.converged])}
        for name in result.keys() & truth.keys():
            # A law may be listed to different lengths.
            ends = [np.atleast_1d(each) for each in (result[name].low, result[name].high, truth[name])]
            low, high, value = (each[..., : min(end.shape[-1] for end in ends)].ravel() for each in ends)
            misses[name] = (low > value * (1 + 1e-9)) | (high < value * (1 - 1e-9))
        found.append(misses)
    return found


def row(name: str, seeds: int) -> list[str]:
    setup = CASES[name]()
    runs = joblib.Parallel(n_jobs=-1)(joblib.delayed(_misses)(*setup, seed) for seed in range(seeds))
    cells = [name]
    for by_seed in zip(*runs, strict=True):
        held = {key: 100 - 100 * np.mean([run[key] for run in by_seed], axis=0) for key in by_seed[0]}
        converged, worst = held.pop("unsettled")[0], min(held, key=lambda key: held[key].min())
        mean = np.mean([each.mean() for each in held.values()])
        cells += [
            f"{held[worst].min():.1f} (`{worst}`)",
            f"{mean:.1f}" + (f", {converged:.1f}% converged" if converged < 100 else ""),
        ]
    print(cells, file=sys.stderr, flush=True)
    return cells


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 1000
    chosen = [name for name in CASES if any(word in name for word in sys.argv[2:] or [""])]
    header = ["case", *(f"{what} at {target}" for target in TARGETS for what in ("worst element", "mean"))]
    print(
        markdown_table(f"Percent held, over {seeds:,} seeds", header, [row(name, seeds) for name in chosen])
    )
