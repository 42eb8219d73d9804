"""Closed networks: the time to a guaranteed 1%, and that of `capacity`."""

import functools
import statistics

import mcmc_qn
from experiments.timing import case, markdown_table, race

_CASES = ("net-8x4", "net-32x16-sparse", "net-clw-50x11", "net-64x32-sparse", "net-64x32-crowded")


def targets() -> str:
    rows = []
    for name in _CASES:
        estimate = functools.partial(mcmc_qn.estimate, case(name), rng=1, workers=2)
        times = race({each: functools.partial(estimate, measure=each) for each in ("log_g", "response_time")})
        rows.append([name, *(seconds for seconds, _ in times.values())])
    return markdown_table(
        "A guaranteed 1% at 95%, on two cores", ["network", "log G (s)", "response times (s)"], rows
    )


def capacities() -> str:
    model, rows = mcmc_qn.example("services"), []
    for limits in ({"response_time": 2}, {"response_time": 0.5}, {"station_utilization": 0.8}):
        seconds = [mcmc_qn.capacity(model, limits=limits, rng=seed, workers=2).seconds for seed in range(21)][
            1:
        ]
        rows.append([limits, statistics.median(seconds), max(seconds)])
    return markdown_table(
        "`capacity` on the example `services`, over 20 seeds", ["limits", "median (s)", "worst"], rows
    )


def run() -> list[str]:
    return [targets(), capacities()]
