"""The coverage of the intervals for closed networks, and the acceptance of each envelope.

python -m experiments.networks [coverage | envelopes]
"""

import logging
import math
import sys

import joblib
import numpy as np

import mcmc_qn
from experiments.timing import case, markdown_table
from mcmc_qn import ClosedNetwork
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from tests.harness import case_names, holds
from tests.systems.network.truth import KINDS, random_network

NETWORKS_A_KIND = 300


def with_servers(model: ClosedNetwork) -> ClosedNetwork:
    """The same capacity, spread over 1 to 8 servers a station."""
    servers = 1 + np.arange(len(model.demand)) % 8
    return ClosedNetwork(model.users, model.think_time, model.demand * servers[:, None], servers=servers)


def many_pools(stations: int) -> ClosedNetwork:
    """Moderately loaded stations of three servers, at which a majorant is loosest."""
    return ClosedNetwork([stations] * 4, 10, 1 + np.random.default_rng(1).random((stations, 4)), servers=3)


def slowing(random: np.random.Generator) -> ClosedNetwork:
    """A station that slows as it fills, with a second mode at a long queue whose chance may be anything."""
    users, knee, slowest = random.integers(50, 1000), random.integers(3, 12), random.uniform(0.05, 0.3)
    rates = np.r_[np.ones(knee), np.linspace(1, slowest, 6)[1:]]
    think_time = users / slowest / random.uniform(1, 1.4)
    return ClosedNetwork(users, think_time, [1, random.uniform(0, 3)], rates=[rates, None])


def _held(kind: str, seed: int, bound: str) -> dict[str, list[bool]]:
    logging.disable(logging.WARNING)
    random = np.random.default_rng(seed)
    if kind in KINDS:
        model = random_network(random, kind, most_users=20, most_stations=6)
    else:
        model = slowing(random) if kind == "slowing" else case(kind)
    truth = mcmc_qn.solve(model, lengths=[2, 8])
    result = mcmc_qn.estimate(model, bound=bound, lengths=[2, 8], rng=seed, workers=1)
    return {
        name: np.ravel(holds(result[name], truth[name].value))[np.ravel(truth[name].value) != 0].tolist()
        for name in result
    }


def coverage() -> str:
    """The share of intervals that hold the exact value, without the elements that are 0."""
    rows, kinds = [], [*KINDS, "slowing", "rare-congestion"]
    for first, kind in enumerate(kinds):
        rows.append([kind])
        for bound in ("guaranteed", "asymptotic"):
            seeds = range(first, NETWORKS_A_KIND * len(kinds), len(kinds))
            runs = joblib.Parallel(n_jobs=-1)(joblib.delayed(_held)(kind, seed, bound) for seed in seeds)
            shares = {name: np.mean([hit for run in runs for hit in run[name]] or [1]) for name in runs[0]}
            worst = min(shares, key=shares.get)
            rows[-1] += [f"{shares['log_g']:.1%}", f"{shares[worst]:.1%} (`{worst}`)"]
    header = ["stations", "guaranteed: `log_g`", "worst measure", "asymptotic: `log_g`", "worst measure"]
    return markdown_table(f"Coverage at 95%, {NETWORKS_A_KIND} networks a kind", header, rows)


def envelopes() -> str:
    """The pooled envelope's acceptance is G over its mass, so it needs no draws of its own."""
    models = {name: case(name) for name in case_names("net-")}
    models["net-32x16-sparse, 1 to 8 servers"] = with_servers(case("net-32x16-sparse"))
    models["100 stations of 3 servers"] = many_pools(100)
    models["64 classes of 30, each with its own bottleneck"] = ClosedNetwork([30] * 64, 0, np.eye(64) + 0.002)
    rows = []
    for name, model in models.items():
        result, integrand = mcmc_qn.estimate(model, rel_error=0.02, rng=1), Integrand.of(model)
        point = OperatingPoint.of(integrand, Run(1))
        pooled = math.exp(result["log_g"].value - Pooled.fitted(integrand, point.u, point.majorants).log_mass)
        found = result.details
        rows.append(
            [
                name,
                f"{pooled:.2g}",
                found["envelope"],
                f"{found['acceptance']:.2g}",
                f"{found['relative_variance']:.2g}",
            ]
        )
    return markdown_table(
        "Acceptance", ["network", "pooled alone", "chosen", "acceptance", "relative variance"], rows
    )


if __name__ == "__main__":
    for study in (coverage, envelopes):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(study())
