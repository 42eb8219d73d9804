"""The time to a guarantee against stations, classes and load: `python -m experiments.clusters` draws the
figure.

A run that has not ended after 20 seconds is extrapolated, by the square of its interval's width.
"""

import logging
import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import mcmc_qn
from experiments.timing import ROOT, markdown_table
from mcmc_qn import ClosedNetwork

# A shorter limit would cut the search for an envelope, and so overstate the time.
_MOST_SECONDS, _TARGET = 20.0, 0.01


def cluster(stations: int = 200, classes: int = 20, hot_load: float = 0.8) -> ClosedNetwork:
    """Stations of 2 to 32 servers at loads of 0.3 to 0.8, but for eight hot ones. A third of the users
    think."""
    random = np.random.default_rng(1)
    servers, loads = (
        2 ** random.integers(1, 6, stations),
        np.r_[[hot_load] * 8, random.uniform(0.3, 0.8, stations - 8)],
    )
    shares = random.random((stations, classes)) * (random.random((stations, classes)) < 0.3)
    shares[np.arange(max(stations, classes)) % stations, np.arange(max(stations, classes)) % classes] += 0.1
    shares /= shares.sum(axis=1, keepdims=True)
    waiting = loads ** np.sqrt(2 * (servers + 1)) / (1 - loads)  # by Sakasegawa's (1977) approximation
    jobs = (servers * loads + waiting) @ shares
    return ClosedNetwork(
        np.ceil(1.5 * jobs).astype(int), jobs / 2, (servers * loads)[:, None] * shares, servers=servers
    )


def few_users(stations: int) -> ClosedNetwork:
    """As many classes of two users as single servers, and each class has its own bottleneck."""
    return ClosedNetwork(
        [2] * stations, 0, np.eye(stations) + np.random.default_rng(1).random((stations, stations)) / stations
    )


PANELS = {
    "stations, with 20 classes": (lambda count: cluster(stations=count), [20, 60, 200, 600, 2000, 6000]),
    "classes, with 200 stations": (lambda count: cluster(classes=count), [5, 10, 20, 40, 60, 80, 120]),
    "idle share of 8 hot stations in 200": (
        lambda idle: cluster(hot_load=1 - idle),
        [0.2, 0.05, 0.02, 0.01, 0.005, 0.002, 0.0005],
    ),
    "stations and classes, 2 users a class": (few_users, [10, 20, 40, 60, 80, 100]),
}


def seconds(model: ClosedNetwork, measure: str) -> tuple[float, bool, str]:
    """The time, whether the run ended, and its envelope."""
    result = mcmc_qn.estimate(model, measure=measure, rel_error=_TARGET, max_time=_MOST_SECONDS, rng=1)
    found = result[measure]
    with np.errstate(invalid="ignore"):
        error = np.max((found.high - found.low) / 2 / (1 if measure == "log_g" else found.value))
    # A wide interval says little of how long its run would take.
    time = result.seconds * max(error / _TARGET, 1) ** 2 if error < 0.5 else math.inf
    return time, result.converged, result.details.get("envelope", "")


def main() -> None:
    logging.disable(logging.WARNING)
    for model in (cluster(), cluster(hot_load=0.9995), few_users(10), few_users(60)):  # compiles
        mcmc_qn.estimate(model, max_time=0.1)
    figure, rows = Figure(figsize=(9, 6.5), layout="constrained"), []
    for panel, (title, (build, sizes)) in zip(
        figure.subplots(2, 2, sharey=True).flat, PANELS.items(), strict=True
    ):
        for measure, label, colour, line in (
            ("log_g", "log G", "C0", "-"),
            ("response_time", "every response time", "C1", "--"),
        ):
            times, ended, envelopes = zip(*(seconds(build(size), measure) for size in sizes), strict=True)
            panel.loglog(sizes, times, color=colour, linestyle=line, label=label)
            panel.scatter(
                sizes, times, edgecolors=colour, facecolors=np.where(ended, colour, "white"), zorder=3
            )
            rows += [[title, *row, measure] for row in zip(sizes, times, ended, envelopes, strict=True)]
        panel.set(xlabel=title, ylabel="seconds")
        panel.set_xticks(sizes, [f"{size:g}" for size in sizes])
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.xaxis.set_inverted(sizes[0] > sizes[-1])
    figure.axes[0].legend()
    figure.suptitle("Time to a guaranteed 1% on two cores. Hollow points are extrapolated.")
    figure.savefig(ROOT / "docs" / "images" / "frontier.png", dpi=80)
    print(
        markdown_table(
            "The points of the figure", ["against", "size", "seconds", "ended", "envelope", "target"], rows
        )
    )


if __name__ == "__main__":
    main()
