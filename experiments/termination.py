"""Whether every run ends, on random models from idle to swamped: `python -m experiments.termination
[MODELS]`.

Each model's target is tightened from 0.1 towards 1e-4 for as long as a run stays short, and is then run on
several seeds. The intervals are also held against the exact values.
"""

import logging
import sys
from typing import Any, NamedTuple

import joblib
import numpy as np

import mcmc_qn
from experiments.timing import markdown_table
from tests.harness import holds
from tests.systems.network.truth import KINDS, random_network

_TARGETS = 10 ** -np.arange(1, 4.1, 0.5)
_SEEDS = 5
# A run is short while it takes less than the first number beyond its start-up. The second catches a stall.
_SHORT_SECONDS, _STALL_SECONDS = 0.005, 60


class Outcome(NamedTuple):
    target: float
    refused: bool = False
    unconverged: int = 0
    most_over_median: float = 1.0
    held: float = np.nan


def _model(method: str, random: np.random.Generator) -> Any:
    load = 10 ** random.uniform(-5, 2)
    if method == "rejection":
        base = random_network(random, random.choice(KINDS), most_users=20, most_stations=6)
        think_time = base.think_time * base.total_users / load
        return mcmc_qn.ClosedNetwork(
            base.users, think_time, base.demand, servers=base.servers, rates=base.rates
        )
    users = random.integers(1, 40, random.integers(1, 5))
    shares = 10 ** random.uniform(-1.5, 1.5, len(users))
    return mcmc_qn.ClientServer.from_alphas(load * shares / (shares @ users), users)


def outcome(method: str, number: int) -> Outcome:
    logging.disable(logging.WARNING)
    random = np.random.default_rng(number)
    model, measure = _model(method, random), random.choice(["log_g", "log_g", "throughput", "response_time"])

    def run(target: float, seed: int) -> mcmc_qn.Result:
        options = {"measure": measure, "rel_error": target, "max_time": _STALL_SECONDS}
        return mcmc_qn.estimate(model, method=method, rng=100 * number + seed, workers=1, **options)

    probes = []
    try:
        for target in _TARGETS:
            probes.append(run(target, _SEEDS + len(probes)))
            if probes[-1].seconds > probes[0].seconds + _SHORT_SECONDS:
                break
        results = [run(target, seed) for seed in range(_SEEDS)]
    except (mcmc_qn.InputError, mcmc_qn.RefusedError):
        return Outcome(target, refused=True)
    draws, truth = np.array([max(result.draws, 1) for result in results]), mcmc_qn.solve(model)[measure].value
    return Outcome(
        target,
        unconverged=sum(not result.converged for result in probes + results),
        most_over_median=draws.max() / np.median(draws),
        held=np.mean([holds(result[measure], truth) for result in results]),
    )


def row(method: str, models: int) -> list[Any]:
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(outcome)(method, number) for number in range(models))
    for number, each in enumerate(found):
        if each.refused or each.unconverged or each.most_over_median > 4:
            print(method, number, each, file=sys.stderr, flush=True)
    targets, refused, unconverged, ratios, held = np.transpose(found)
    tight = f"{np.sum(targets < 1.1e-3)} and {np.sum(targets < 1.1e-4)}"
    return [
        method,
        tight,
        int(refused.sum()),
        int(unconverged.sum()),
        ratios.max(),
        f"{np.nanmean(held):.2%}",
    ]


if __name__ == "__main__":
    models = int(sys.argv[1]) if sys.argv[1:] else 1000
    header = ["method", "models run to 1e-3 and 1e-4", "refused", "runs that did not converge"]
    header += ["most draws over the median", "intervals that held"]
    rows = [row(method, models) for method in ("cftp", "pair", "rejection")]
    print(markdown_table(f"{models:,} random models a method, {_SEEDS} seeds each", header, rows))
