"""How often a client-server model's 95% intervals hold the exact value, each run with its own stopping rule.

Run as `python -m experiments.coverage [SEEDS]`.
"""

import sys
from typing import Any

import pandas as pd

import mcmc_qn
from experiments.grids import swept
from experiments.timing import markdown_table


def _client_server(load: float) -> mcmc_qn.ClientServer:
    return mcmc_qn.ClientServer.from_alphas([load * share / 120 for share in (0.2, 1.0, 2.8)], [50, 40, 25])


#: For each column a model and its options. Loose targets are the hard ones, since their runs are short.
COLUMNS = {
    f"{method}, load {load:g}": (_client_server(load), {"method": method, "rel_error": rel_error})
    for method, rel_error in (("cftp", 0.02), ("pair", 0.1))
    for load in (0.1, 1.0, 4.0)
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


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 500
    table = pd.DataFrame({title: column(*setup, seeds) for title, setup in COLUMNS.items()})
    print(markdown_table(f"Percent held, over {seeds:,} seeds", ["", *COLUMNS], table.itertuples()))
