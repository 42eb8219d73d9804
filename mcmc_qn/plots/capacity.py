"""The figure for `capacity`: each limited measure against the load, with its limit and the answer."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcmc_qn.core.result import Result
from mcmc_qn.plots import canvas

_MOST_PANELS = 6
# Loads that span more than this ratio get logarithmic axes, and the curve is cut at so many times the limit.
_WIDE_RATIO, _HEADROOM = 50, 2.5


def draw(result: Result) -> Figure:
    limits, unit = list(result.details["limits"])[:_MOST_PANELS], result.details.get("time_unit", "")
    size = (
        "scale" if ("users" in result and np.any(result["users"].high)) == ("arrival_rate" in result) else ""
    )
    size = size or ("arrival_rate" if "arrival_rate" in result else "users")
    low, high = (float(np.sum(end)) for end in (result[size].low, result[size].high))
    amount = {
        "users": "{:,.0f} users",
        "arrival_rate": "an arrival rate of {:.4g}",
        "scale": "{:.4g} times the load",
    }
    title = (
        f"The limits hold with {amount[size].format(low)}" if low else "No load was shown to meet the limits"
    )
    figure, axes = canvas.panels(len(limits), f"{title} ({canvas.promise(result)})", width=4.8, height=3.8)
    for panel, name in zip(axes, limits, strict=True):
        _curve(panel, result, name, size)
        if low:
            panel.axvline(low, color="#0072b2", linewidth=1.2, label="the largest load shown to hold")
        if low and high < math.inf:
            panel.axvspan(low, high, color="#0072b2", alpha=0.2, linewidth=0)
        panel.set_xlabel(
            "load, as a multiple of the model's" if size == "scale" else canvas.axis_label(size, unit)
        )
        panel.set_ylabel(canvas.axis_label(name.partition(".")[0], unit))
        binds = name == result.details.get("binding_limit")
        station = f": binds, at {result.details.get('binding_station')}" if binds else ""
        panel.set_title(
            canvas.literal(f"{name} at most {result.details['limits'][name]:g}{station}", longest=60),
            size="medium",
        )
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        fontsize="small",
        frameon=False,
    )
    return figure


def _curve(panel: Axes, result: Result, name: str, size: str) -> None:
    trials, most = result.details["trials"], result.details["limits"][name]
    loads = np.array([trial[size] for trial in trials], float)
    value, low, high = np.array([trial["worst"][name] for trial in trials], float).reshape(-1, 3).T
    panel.plot(
        loads, value, color="black", marker="o", markersize=3, linewidth=1.2, label="the worst element"
    )
    panel.fill_between(loads, low, high, color="black", alpha=0.2, linewidth=0)
    panel.axhline(most, color="#b2401d", linestyle="--", label="the limit")
    if loads.size and loads.max() > _WIDE_RATIO * loads.min() > 0:
        panel.set_xscale("log")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=size == "users"))
    top = np.max(np.nan_to_num(high, posinf=0), initial=most)
    panel.set_ylim(0, 1.08 * (min(top, _HEADROOM * most) if np.any(value <= most) else top))
