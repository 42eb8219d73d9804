"""A network's two questions: which station is the bottleneck, and where each class spends its time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mcmc_qn.core.reports import delays_of
from mcmc_qn.core.result import Result
from mcmc_qn.plots import canvas
from mcmc_qn.plots.bars import MOST_BARS, draw_intervals, height_for, largest, name_bars

MEASURES = ("station_utilization", "response_time")
_STATIONS_NAMED = 6


def draw(result: Result, names: list[str]) -> Figure:
    size = max(np.size(result[name].value) for name in names)
    figure, axes = canvas.panels(
        len(names),
        canvas.title_of(result),
        height=height_for(size) + 0.6,
        width=5.6,
    )
    for panel, name in zip(axes, names, strict=True):
        (_utilization if name == "station_utilization" else _response_times)(panel, result)
    return figure


def _utilization(panel: Axes, result: Result) -> None:
    busy, bottleneck = result["station_utilization"], result.details.get("bottleneck")
    names, delays = busy.labels["station"], delays_of(result)
    queues = np.flatnonzero([name not in delays for name in names])
    order = queues[largest(busy.value[queues] + [names[k] == bottleneck for k in queues.tolist()])]
    panel.barh(
        range(len(order)),
        busy.value[order],
        color=["#b2401d" if names[k] == bottleneck else "#c6dbef" for k in order],
        edgecolor="0.15",
        linewidth=0.5,
    )
    draw_intervals(panel, busy, order)
    name_bars(panel, [names[k] for k in order])
    for place, k in enumerate(order):
        text = f"{busy.value[k]:.1%}" + ", bottleneck" * (names[k] == bottleneck)
        is_inside = busy.high[k] > 0.6
        colour = "white" if is_inside and names[k] == bottleneck else "black"
        panel.text(
            0.01 + busy.high[k] * (not is_inside), place, text, va="center", size="small", color=colour
        )
    panel.set(xlim=(0, 1), xlabel="utilization, as the share of its servers that are busy")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    cut = f" (the top {MOST_BARS} of {len(queues):,})" if len(queues) > MOST_BARS else ""
    panel.set_title(f"How busy each station is{cut}" if len(queues) else "Every station is a delay")


def _response_times(panel: Axes, result: Result) -> None:
    total, stays = result["response_time"], result["residence_time"]
    order = largest(total.value)
    times = np.nan_to_num(stays.value[:, order])
    # A station is named for the share that it takes of the classes' times, so that a quick class counts too.
    ranks = np.argsort(-(times / np.maximum(times.sum(axis=0), 1e-300)).sum(axis=1), kind="stable")
    named = ranks if len(ranks) <= _STATIONS_NAMED + 1 else ranks[:_STATIONS_NAMED]
    parts = [(canvas.literal(stays.labels["station"][k], longest=22), times[k]) for k in named]
    if len(named) < len(ranks):
        parts.append((f"{len(ranks) - len(named):,} others", times[ranks[len(named) :]].sum(axis=0)))
    left = np.zeros(len(order))
    for (label, widths), fill in zip(parts, canvas.fills(), strict=False):
        panel.barh(range(len(order)), widths, left=left, label=label, **fill)
        left = left + widths
    draw_intervals(panel, total, order)
    name_bars(panel, [total.labels["class"][r] for r in order])
    panel.set_xlim(0, 1.05 * np.max(np.nan_to_num(total.high[order], posinf=0), initial=left.max()) or 1)
    panel.set_xlabel(canvas.axis_label("response_time", result.details.get("time_unit", "")))
    cut = f" (the slowest {MOST_BARS} of {total.value.size:,})" if total.value.size > MOST_BARS else ""
    panel.set_title(f"Where each class spends its time{cut}")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False, title="station")
