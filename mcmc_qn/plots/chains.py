"""Figures of coalescence times and of the distance to stationarity."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcmc_qn.core.result import Result
from mcmc_qn.plots import canvas

_CHAINS = {
    "site": "the site chain M_S",
    "pair": "the pair chain M_M^h",
    "adjacent": "the adjacent chain",
    "uniformized": "the uniformized chain",
}


def _subject(result: Result) -> str:
    level = f" at level {result.details['level']}" if "level" in result.details else ""
    return _CHAINS[result.details["chain"]] + level


def _unit(result: Result) -> str:
    return "events" if result.details["chain"] == "uniformized" else "single updates"


def draw_coalescence(result: Result) -> Figure:
    times, mean = np.sort(result.details["times"]), result["coalescence_time"]
    if not times.size:
        return canvas.panels(1, f"Coalescence of {_subject(result)}: no run finished in time")[0]
    scan = f"{result.details['scan']} scan, " if "scan" in result.details else ""
    title = f"Coalescence of {_subject(result)}, {scan}{times.size:,} runs"
    figure, (body, tail) = canvas.panels(2, title)
    body.hist(times, canvas.integer_bins(times, 30), color="0.75", edgecolor="0.4", linewidth=0.5)
    body.axvline(mean.value, color="black", linestyle="--", label=f"mean, {mean.value:,.4g}")
    body.set_ylabel("runs")
    body.legend()
    tail.step(np.r_[0, times], np.r_[1, 1 - np.arange(times.size) / times.size], where="pre", color="black")
    tail.set(yscale="log", ylabel="share of runs not yet met")
    for panel in (body, tail):
        panel.set_xlabel(_unit(result))
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def draw_mixing(result: Result) -> Figure:
    distance, epsilon = result["distance"], result.details["epsilon"]
    updates, time = np.array(distance.labels["updates"]), result["mixing_time"].value
    figure, (panel,) = canvas.panels(1, f"Mixing of {_subject(result)}")
    if distance.kind == "exact":
        panel.plot(
            updates,
            distance.value,
            color="black",
            marker="o" * (updates.size < 40),
            label="exact, worst start",
        )
    else:
        starts = "the starts tried" if "mixing_bound" in result else "any start"
        panel.plot(
            updates, distance.high, color="black", label=f"{result.confidence:.1%} bound, from {starts}"
        )
    if "mixing_bound" in result and (bound := result["mixing_bound"].value) > 0:
        # The bound is C log(n / distance), a straight line on these axes; it is n at time 0.
        pairs = result.details["pairs"]
        span = np.linspace(0, 1.08 * max(bound, updates[-1]), 200)
        curve = epsilon * np.exp(np.minimum((bound - span) / pairs, -np.log(epsilon)))
        panel.plot(span, curve, color="#0072b2", linestyle="--", label=f"Sugimura's bound, {bound:,.1f}")
    panel.axhline(epsilon, color="0.5", linestyle=":", label=f"epsilon, {epsilon:g}")
    if np.isfinite(time):
        name = "mixing time" if distance.kind == "exact" else "simulated bound"
        panel.plot(time, epsilon, "D", color="black", markerfacecolor="white", label=f"{name}, {time:,.0f}")
    panel.set(
        xlabel=_unit(result),
        ylabel="total variation from stationary",
        yscale="log",
        ylim=(epsilon / 4, 1.15),
    )
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    return figure
