"""Yamazaki and Sakasegawa's table of L(m) / L(1) at load 0.9: exact, approximate and simulated.

Run as `python -m experiments.lips_table [REL_ERROR]`.
"""

import math
import sys

import pandas as pd

import mcmc_qn
from experiments.grids import swept
from experiments.timing import markdown_table

SERVICES = {f"E{k}": mcmc_qn.Distribution("erlang", mean=1, stages=k) for k in (6, 4, 2)} | {
    f"H2, c = {c}": mcmc_qn.Distribution("hyperexponential", mean=1, scv=c) for c in (3, 5, 7)
}
MODELS = {name: mcmc_qn.Lips(service=law, arrival_rate=0.9, limit=1) for name, law in SERVICES.items()}


def ratios(command: str, **options: object) -> pd.DataFrame:
    rows = swept(command, {"model": MODELS, "limit": [2, 4, 6, 8, math.inf]}, **options)
    means = rows[rows["measure"] == "mean_jobs"].set_index(["model", "limit"])[["value", "low", "high"]]
    return means.div([mcmc_qn.solve(MODELS[name])["mean_jobs"].value for name, _ in means.index], axis=0)


def main(rel_error: float = 0.03) -> None:
    exact, approx = (ratios("solve", method=method)["value"] for method in ("exact", "approx"))
    rows = [
        (
            point[0],
            f"{point[1]:g}",
            f"{exact[point]:.4f}",
            f"{approx[point]:.4f}",
            f"{value:.3f} [{low:.3f}, {high:.3f}]",
        )
        for point, value, low, high in ratios("estimate", rel_error=rel_error).itertuples()
    ]
    header = ("service", "m", "exact", "approximate", "simulated, with 95% interval")
    print(markdown_table("L(m) / L(1) at load 0.9", header, rows))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
