"""How often nominal 95% intervals hold the exact value, each run with its own stopping rule.

Run as `python -m experiments.coverage [STUDY [SEEDS]]`.
"""

import sys
from typing import Any

import pandas as pd

import mcmc_qn
from experiments.grids import swept, varied
from experiments.timing import case, markdown_table


def _client_server(load: float) -> mcmc_qn.ClientServer:
    return mcmc_qn.ClientServer.from_alphas([load * share / 120 for share in (0.2, 1.0, 2.8)], [50, 40, 25])


def _lips(load: float, scv: float) -> mcmc_qn.Lips:
    service = mcmc_qn.Distribution("hyperexponential", mean=1, scv=scv)
    return mcmc_qn.Lips(service=service, arrival_rate=load, limit=4)


#: For each study its seeds, and for each column a model and its options. Loose targets are the hard ones:
#: the runs are short, so their variances are skewed and noisy.
STUDIES: dict[str, tuple[int, dict[str, tuple[Any, dict[str, Any]]]]] = {
    "client-server": (
        500,
        {
            f"{method}, load {load:g}": (_client_server(load), {"method": method, "rel_error": rel_error})
            for method, rel_error in (("cftp", 0.02), ("pair", 0.1))
            for load in (0.1, 1.0, 4.0)
        },
    ),
    "single-server": (
        1000,
        {
            "load 0.5, scv 1": (_lips(0.5, 1), {"rel_error": 0.02}),
            "load 0.5, scv 7": (_lips(0.5, 7), {"rel_error": 0.05}),
            "load 0.9, scv 1": (_lips(0.9, 1), {"rel_error": 0.1}),
            "load 0.9, scv 7": (_lips(0.9, 7), {"rel_error": 0.1}),
            "map-ps": (case("map-ps-mmpp"), {"rel_error": 0.1}),
        },
    ),
    "rwq": (
        200,
        {
            "the example": (case("rwq-6"), {"rel_error": 0.02}),
            "one disk 1e6 times as fast": (varied("rwq-6", io_rates=[1e6, 1]), {"rel_error": 0.02}),
            "rare, long holds": (
                varied("rwq-6", request_probability=0.001, release_probability=0.01),
                {"rel_error": 0.02},
            ),
        },
    ),
    "two-layer": (
        200,
        {
            "the example": (case("two-layer"), {"rel_error": 0.02}),
            "one node 1e6 times as fast": (varied("two-layer", node_rates=[5e6, 7, 6]), {"rel_error": 0.02}),
            "40 jobs": (varied("two-layer", jobs=40), {"rel_error": 0.02}),
        },
    ),
}


def column(model: Any, options: dict[str, Any], seeds: int) -> dict[str, str]:
    """For each measure the percentage held: for an array, in its worst element and then on average."""
    grid = {"model": {"model": model}}
    truth = swept("solve", grid)[["measure", "label", "value"]].rename(columns={"value": "truth"})
    rows = swept("estimate", grid, replications=seeds, **options).merge(truth[truth["truth"] != 0])
    slack = 1e-12 * rows["truth"].abs()
    rows["held"] = ~((rows["low"] > rows["truth"] + slack) | (rows["high"] < rows["truth"] - slack))
    rates = 100 * rows.groupby(["measure", "label"], sort=False, dropna=False)["held"].mean()
    return {"`rel_error`": f"{options['rel_error']:g}"} | {
        f"`{measure}`": f"{rate.min():.1f}" + (f" / {rate.mean():.1f}" if len(rate) > 1 else "")
        for measure, rate in rates.groupby("measure", sort=False)
    }


def study(name: str, seeds: int | None = None) -> str:
    seeds, cases = seeds or STUDIES[name][0], STUDIES[name][1]
    columns = {title: column(*setup, seeds) for title, setup in cases.items()}
    table = pd.DataFrame(columns).fillna("")
    return markdown_table(f"{name}: percent held, over {seeds:,} seeds", ["", *cases], table.itertuples())


if __name__ == "__main__":
    for chosen in sys.argv[1:2] or STUDIES:
        print(study(chosen, *map(int, sys.argv[2:])), flush=True)
