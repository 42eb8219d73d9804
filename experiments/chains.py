"""The paper's study of coalescence, and the pair chain's mixing against its bound.

`python -m experiments.chains [coalescence | mixing | buffer]` prints the tables of
docs/explanations/papers.md and
redraws its figures.
"""

import itertools
import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mcmc_qn
from experiments.grids import swept
from experiments.timing import OUT, ROOT, markdown_table
from mcmc_qn.plots import canvas

FIGURES = ROOT / "docs" / "images"
SIZES = [16, 64, 256, 1024, 4096, 16_384]
LOADS = [0.5, 1.0, 2.0, 20.0]
#: The largest alpha over the smallest; those between are spaced geometrically.
SPREADS = {"equal": 1.0, "spread": 100.0}
EPSILON = 0.01
CAPACITIES, BUFFER_LOADS = [4, 16, 64, 256], [0.5, 0.9, 1.0, 2.0]


def model_with(classes: int, users: int, load: float, spread: float) -> mcmc_qn.ClientServer:
    shape = np.geomspace(1, spread, classes)
    return mcmc_qn.ClientServer.from_alphas(load * shape / (users * shape.sum()), users)


def coalescence_study() -> str:
    models = {
        f"{alphas} {load:g} {m}": model_with(m, 1, load, SPREADS[alphas])
        for alphas, load, m in itertools.product(SPREADS, LOADS, SIZES)
    }
    rows = swept("coalescence", {"model": models, "scan": ["random", "sweep"]}, runs=400)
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


def mixing_rows(total: int, class_counts: list[int], level: int, method: str) -> list[list[Any]]:
    """For each number of classes: m, n, h, the method, its time, and the paper's bound."""
    models = {f"m {m}": model_with(m, total // m, 1.0, SPREADS["spread"]) for m in class_counts}
    rows = swept("mixing", {"model": models}, level=level, epsilon=EPSILON, method=method)
    times, bounds = (rows[rows["measure"] == name]["value"] for name in ("mixing_time", "mixing_bound"))
    return [[m, total, level, method, *ends] for m, *ends in zip(class_counts, times, bounds, strict=True)]


def mixing_study() -> str:
    families = {
        ("classes, m", "exact: n = m, h = 2"): [(m, [m], 2, "exact") for m in (4, 8, 16, 32, 48)],
        ("classes, m", "exact: n = 12, h = 6"): [(12, [3, 4, 6, 12], 6, "exact")],
        ("classes, m", "simulated: n = 1,024, h = 512"): [(1024, [4, 8, 16, 32], 512, "coupling")],
        ("users, n", "exact: m = 3, h = n / 2"): [(n, [3], n // 2, "exact") for n in (6, 12, 24, 48, 96)],
        ("users, n", "simulated: m = 8, h = n / 2"): [
            (n, [8], n // 2, "coupling") for n in (64, 1024, 16_384)
        ],
    }
    figure, (by_classes, by_users) = canvas.panels(2, f"Mixing time of M_M^h at epsilon = {EPSILON}")
    table = []
    for ((axis, label), grids), style in zip(families.items(), canvas.styles(), strict=False):
        rows = [[*row, row[-2] / row[-1]] for grid in grids for row in mixing_rows(*grid)]
        panel, column = (by_classes, 0) if axis.startswith("classes") else (by_users, 1)
        panel.plot([row[column] for row in rows], [row[-1] for row in rows], label=label, **style)
        panel.set(xscale="log", xlabel=axis, ylabel="share of the paper's bound", ylim=(0, 1.4))
        panel.set_yticks([0, 0.25, 0.5, 0.75, 1])
        panel.legend(fontsize="small", loc="upper right")
        table += [rows[0], rows[-1]]
    by_classes.set_xticks([4, 8, 16, 32], ["4", "8", "16", "32"])
    by_classes.minorticks_off()
    canvas.save(figure, FIGURES / "mixing.png")
    header = ["m", "n", "h", "method", "mixing time", "paper's bound", "share"]
    return markdown_table("Mixing time of M_M^h, at the ends of each line", header, table)


def _line(stations: int, capacity: int, load: float) -> mcmc_qn.FiniteBuffer:
    routes = [{"to": f"s{k + 2}", "when_full": "wait"} for k in range(stations - 1)]
    return mcmc_qn.FiniteBuffer([1] * stations, capacity, {"rate": load, "to": "s1"}, routes=[*routes, None])


def buffer_study() -> str:
    figure, panels = canvas.panels(2, "Mean coalescence time with finite buffers")
    table = []
    for (title, stations), panel in zip({"one queue": 1, "a line of 5": 5}.items(), panels, strict=True):
        for load, style in zip(BUFFER_LOADS, canvas.styles(), strict=False):
            models = {f"capacity {capacity}": _line(stations, capacity, load) for capacity in CAPACITIES}
            means = (
                swept("coalescence", {"model": models}, runs=400)
                .query("measure == 'coalescence_time'")["value"]
                .to_numpy()
            )
            panel.plot(CAPACITIES, means, label=f"load {load:g}", **style)
            table.append([title, load, *means, f"{np.log2(means[-1] / means[-2]) / 2:.2f}"])
        panel.set(xscale="log", yscale="log", xlabel="capacity of a station", ylabel="events", title=title)
        panel.legend()
    canvas.save(figure, FIGURES / "buffers.png")
    header = ["network", "load", *(f"capacity {capacity}" for capacity in CAPACITIES), "last exponent"]
    return markdown_table("Mean coalescence time with finite buffers", header, table)


if __name__ == "__main__":
    for folder in (OUT, FIGURES):
        folder.mkdir(exist_ok=True)
    studies = [
        study
        for study in (coalescence_study, mixing_study, buffer_study)
        if study.__name__.startswith("".join(sys.argv[1:]))
    ]
    tables = "\n".join(study() for study in studies)
    (OUT / "chains.md").write_text(tables, encoding="utf-8")
    print(tables)
