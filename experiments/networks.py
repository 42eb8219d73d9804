"""The coverage and width of the intervals for closed networks, and the acceptance of each envelope.

python -m experiments.networks [coverage | envelopes | width]
"""

import math
import sys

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


def coverage() -> str:
    """The share of intervals that hold the exact value, without the elements that are 0."""
    names = ["log_g", "throughput", "response_time", "queue_length", "utilization"]
    rows = []
    for first, kind in enumerate(KINDS):
        hits: dict[str, list[bool]] = {name: [] for name in names}
        for seed in range(first, NETWORKS_A_KIND * len(KINDS), len(KINDS)):
            model = random_network(np.random.default_rng(seed), kind, most_users=20, most_stations=6)
            truth, result = mcmc_qn.solve(model), mcmc_qn.estimate(model, rng=seed, workers=1)
            for name, found in hits.items():
                value = np.asarray(truth[name].value)
                found.extend(np.asarray(holds(result[name], value))[value != 0])
        rows.append([kind, *(f"{np.mean(found):.1%}" for found in hits.values())])
    return markdown_table(f"Coverage at 95%, {NETWORKS_A_KIND} networks a kind", ["stations", *names], rows)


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


def width() -> str:
    models = {name: case(name) for name in case_names("net-")}
    models["net-16x8, 1 to 8 servers"] = with_servers(case("net-16x8"))
    models["100 stations of 3 servers"] = many_pools(100)
    rows = []
    for name, model in models.items():
        results = [mcmc_qn.estimate(model, rng=seed) for seed in range(5)]
        variances = np.array([result.details["relative_variance"] for result in results])
        draws = np.array([result.draws for result in results])
        if variances.mean() > 0.01:
            widths = np.array([result["log_g"].high - result["log_g"].low for result in results])
            ratios = widths / (2 * 1.96 * np.sqrt(variances / draws))
            rows.append([name, f"{variances.mean():.2g}", f"{np.median(draws):,.0f}", f"{ratios.mean():.2f}"])
    header = ["network", "relative variance", "draws", "width over the normal interval's"]
    return markdown_table("The guaranteed interval at 1% and 95%, over 5 seeds", header, rows)


if __name__ == "__main__":
    for study in (coverage, envelopes, width):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(study())
