"""The paper's study of coalescence, and the pair chain's mixing against its bound.

`python -m experiments.chains` prints the tables of docs/chain-study.md and redraws its figures.
"""

import itertools
import tempfile
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mcmc_qn
from experiments.timing import OUT, ROOT, markdown_table
from mcmc_qn.plots import canvas

FIGURES = ROOT / "docs" / "images"
SIZES = [16, 64, 256, 1024, 4096, 16_384]
LOADS = [0.5, 1.0, 2.0, 20.0]
#: The largest alpha over the smallest; those between are spaced geometrically.
SPREADS = {"equal": 1.0, "spread": 100.0}
EPSILON = 0.01


def model_with(classes: int, users: int, load: float, spread: float) -> mcmc_qn.ClientServer:
    shape = np.geomspace(1, spread, classes)
    return mcmc_qn.ClientServer.from_alphas(load * shape / (users * shape.sum()), users)


def swept(command: str, options: dict[str, Any], grid: dict[str, Any]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        return mcmc_qn.sweep({"command": command, "seed": 1, "options": options, "grid": grid}, folder)


def coalescence_study() -> str:
    models = {
        f"{alphas} {load:g} {m}": model_with(m, 1, load, SPREADS[alphas])
        for alphas, load, m in itertools.product(SPREADS, LOADS, SIZES)
    }
    rows = swept("coalescence", {"runs": 400}, {"model": models, "scan": ["random", "sweep"]})
    means = rows[rows["measure"] == "coalescence_time"].set_index(["scan", "model"])
    figure, panels = canvas.panels(
        2, "Mean coalescence time of M_S under the random scan, with 95% intervals"
    )
    table = []
    for alphas, panel in zip(SPREADS, panels, strict=True):
        for load, style in zip(LOADS, canvas.styles(), strict=False):
            random, sweep = (
                means.loc[scan].loc[[f"{alphas} {load:g} {m}" for m in SIZES]] for scan in ("random", "sweep")
            )
            panel.errorbar(
                SIZES, random["value"], random["high"] - random["value"], label=f"load {load:g}", **style
            )
            saving = random["value"].iloc[-1] / sweep["value"].iloc[-1]
            table.append([alphas, load, *random["value"], exponent(random), exponent(sweep), saving])
        panel.set(
            xscale="log", yscale="log", xlabel="users, m", ylabel="single updates", title=f"{alphas} alphas"
        )
        panel.legend()
    canvas.save(figure, FIGURES / "coalescence.png")
    header = [
        "alphas",
        "load",
        *(f"m = {m:,}" for m in SIZES),
        "exponent",
        "exponent, sweep",
        "random over sweep",
    ]
    return markdown_table("Mean coalescence time", header, table)


def exponent(means: pd.DataFrame) -> str:
    """The slope on log axes from m = 64, with a 95% interval that counts the curve's bend as error too."""
    fit = stats.linregress(np.log(SIZES[1:]), np.log(means["value"].to_numpy()[1:]))
    return f"{fit.slope:.2f} ± {stats.t.ppf(0.975, len(SIZES) - 3) * fit.stderr:.2f}"


def mixing_study() -> str:
    figure, (panel,) = canvas.panels(1, f"Mixing of M_M^h at h = n / 2, epsilon = {EPSILON}")
    table = []
    sizes = {12: [3, 4, 6, 12], 128: [4, 8, 16, 32, 64], 1024: [4, 8, 16, 32, 64], 8192: [4, 8, 16, 32]}
    for (total, class_counts), style in zip(sizes.items(), canvas.styles(), strict=False):
        models = {str(m): model_with(m, total // m, 1.0, SPREADS["spread"]) for m in class_counts}
        methods = ["coupling", "exact"] if total == 12 else ["coupling"]
        rows = swept(
            "mixing",
            {"level": total // 2, "epsilon": EPSILON, "runs": 600},
            {"model": models, "method": methods},
        )
        values = rows[rows["measure"].str.startswith("mixing_")].set_index(["method", "measure", "model"])[
            "value"
        ]
        bound, simulated = (
            values["coupling"][name].to_numpy() for name in ("mixing_bound", "mixing_time_from_starts")
        )
        exact = values["exact"]["mixing_time"].to_numpy() if "exact" in methods else [""] * len(models)
        table += zip(
            [total] * len(models), class_counts, exact, simulated, bound, simulated / bound, strict=True
        )
        panel.plot(class_counts, simulated / bound, label=f"n = {total:,}, simulated bound", **style)
        if "exact" in methods:
            hollow = style | {"markerfacecolor": "white", "markersize": 6}
            panel.plot(class_counts, exact / bound, label=f"n = {total}, exact", **hollow)
    panel.set(xscale="log", xlabel="classes, m", ylabel="share of the paper's bound", ylim=(0, 1))
    panel.set_xticks([4, 8, 16, 32, 64], ["4", "8", "16", "32", "64"])
    panel.minorticks_off()
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    canvas.save(figure, FIGURES / "mixing.png")
    header = ["n", "m", "exact", "simulated bound", "paper's bound", "simulated over paper's"]
    return markdown_table("Mixing time of M_M^h", header, table)


if __name__ == "__main__":
    for folder in (OUT, FIGURES):
        folder.mkdir(exist_ok=True)
    tables = f"{coalescence_study()}\n{mixing_study()}"
    (OUT / "chains.md").write_text(tables, encoding="utf-8")
    print(tables)
