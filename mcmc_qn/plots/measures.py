"""A result as a figure: one panel for each array measure, laid out by its labels."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcmc_qn.core.result import Measure, Result
from mcmc_qn.plots import bars, canvas

_MOST_PANELS = 12
_MOST_MARKERS = 30
_MOST_CURVES = 7
# A law is drawn down to this share of its largest chance.
_FAINTEST = 1e-6


def draw(result: Result, only: str | None = None) -> Figure:
    """A `Check` shows its exact and approximate values beside the estimate."""
    beside = {"exact": getattr(result, "exact", None), "approx": getattr(result, "approximation", None)}
    sides = {result.method: result} | {name: side for name, side in beside.items() if side is not None}
    names = [only] if only else _worth_drawing(result)
    is_long = any(_has_bars(result[name]) for name in names)
    figure, axes = canvas.panels(
        len(names),
        canvas.title_of(result),
        height=bars.height_for(bars.MOST_BARS) if is_long else 3.3,
    )
    for panel, name in zip(axes, names, strict=True):
        series = {side: measures[name] for side, measures in sides.items() if name in measures}
        label = canvas.axis_label(name, result.details.get("time_unit", ""))
        if _has_bars(result[name]):
            _largest_bars(panel, result[name])
            panel.set_xlabel(label)
            continue
        if _has_points(result[name]):
            series = series if len(result[name].labels) == 1 else _rows_of(result[name])
            _curves(panel, name, series)
        else:
            _points(panel, series)
        panel.set_ylabel(label)
        if len(series) > 1:
            panel.legend(fontsize="small")
    return figure


def _worth_drawing(result: Result) -> list[str]:
    arrays = [name for name in result if np.size(result[name].value) > 1]
    return (arrays if len(arrays) > 1 else [*arrays, *(name for name in result if name not in arrays)])[
        :_MOST_PANELS
    ]


def _has_points(measure: Measure) -> bool:
    """Whether its last axis holds numbers, along which it has few curves."""
    axes = list(measure.labels.values())
    return bool(axes) and not isinstance(axes[-1][0], str) and math.prod(map(len, axes[:-1])) <= _MOST_CURVES


def _has_bars(measure: Measure) -> bool:
    return np.size(measure.value) > bars.MOST_BARS and not _has_points(measure)


def _largest_bars(panel: Axes, measure: Measure) -> None:
    order = bars.largest(measure.value)
    panel.barh(
        range(len(order)), measure.value.ravel()[order], color="#c6dbef", edgecolor="0.15", linewidth=0.5
    )
    bars.draw_intervals(panel, measure, order)
    bars.name_bars(panel, [_joined(measure, np.unravel_index(flat, measure.value.shape)) for flat in order])
    panel.set_title(
        f"The {len(order)} largest of {measure.value.size:,}, by {' and '.join(measure.labels)}",
        size="medium",
    )


def _rows_of(measure: Measure) -> dict[str, Measure]:
    *outer, _ = measure.labels.items()
    rows = {}
    for entries in itertools.product(*(labels for _, labels in outer)):
        named = (
            each if isinstance(each, str) else f"{axis} {each}"
            for (axis, _), each in zip(outer, entries, strict=True)
        )
        rows[canvas.literal(", ".join(named))] = measure[entries]
    return rows


def _curves(panel: Axes, name: str, series: Mapping[str, Measure]) -> None:
    ((axis, first_points),) = next(iter(series.values())).labels.items()
    is_law = "_pmf" in name or "_tail" in name
    for (side, measure), style in zip(series.items(), canvas.styles(), strict=False):
        points = np.array(measure.labels[axis], dtype=float)
        shown = points <= float(max(first_points))
        if is_law:
            shown &= measure.value > (_FAINTEST * np.max(measure.value) if "_pmf" in name else 0)
        order = np.flatnonzero(shown)[np.argsort(points[shown])]
        if order.size > _MOST_MARKERS:
            style["marker"] = ""
        panel.plot(points[order], measure.value[order], label=side, **style)
        if measure.low is not None:
            band = (points[order], measure.low[order], measure.high[order])
            panel.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
        if is_law and order.size:
            panel.set_yscale("log")
    panel.set_xlabel(axis.replace("_", " "))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(first_points[0], int)))


def _points(panel: Axes, series: Mapping[str, Measure]) -> None:
    first = next(iter(series.values()))
    size = np.size(first.value)
    for shift, ((side, measure), style) in enumerate(zip(series.items(), canvas.styles(), strict=False)):
        values = np.ravel(measure.value)
        reach = None
        if measure.kind in ("guaranteed", "asymptotic"):
            reach = np.nan_to_num(
                np.abs([values - np.ravel(measure.low), np.ravel(measure.high) - values]), posinf=0
            )
        style |= {"linestyle": "", "markerfacecolor": "white" if shift else None}
        places = 1 + np.arange(values.size) + 0.15 * (shift - (len(series) - 1) / 2)
        panel.errorbar(places, values, reach, capsize=3, label=side, **style)
    panel.set_xlim(0.4, size + 0.6)
    if first.labels and np.all(np.asarray(first.value) >= 0):
        panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    panel.ticklabel_format(axis="y", useOffset=False)
    _name_ticks(
        panel, " / ".join(first.labels), [_joined(first, i) for i in np.ndindex(np.shape(first.value))]
    )


def _joined(measure: Measure, index: tuple[Any, ...]) -> str:
    return " / ".join(str(labels[i]) for labels, i in zip(measure.labels.values(), index, strict=True))


def _name_ticks(panel: Axes, title: str, names: list[str]) -> None:
    labels = [canvas.literal(name) for name in names]
    crowded = len(labels) * max(map(len, labels)) > 40
    slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    panel.set_xticks(range(1, len(labels) + 1), labels, fontsize="small", **slant)
    panel.set_xlabel(title.replace("_", " "))
