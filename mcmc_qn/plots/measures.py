"""A result as a figure: one panel for each array measure, laid out by its labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcmc_qn.core.result import Measure, Result
from mcmc_qn.plots import canvas

_MOST_PANELS = 12
_MOST_NAMED_TICKS = 24
_MOST_MARKERS = 30
_MOST_CURVES = 7
# A law is drawn down to this share of its largest chance.
_FAINTEST = 1e-6


def draw(result: Result) -> Figure:
    """A `Check` shows its exact and approximate values beside the estimate."""
    beside = {"exact": getattr(result, "exact", None), "approx": getattr(result, "approximation", None)}
    sides = {result.method: result} | {name: side for name, side in beside.items() if side is not None}
    arrays = [name for name in result if np.size(result[name].value) > 1]
    names = (arrays if len(arrays) > 1 else [*arrays, *(name for name in result if name not in arrays)])[
        :_MOST_PANELS
    ]
    intervals = "" if result.confidence is None else f", with {100 * result.confidence:.8g}% intervals"
    figure, axes = canvas.panels(len(names), f"{result.model} by {result.method}{intervals}")
    for panel, name in zip(axes, names, strict=True):
        series = {side: measures[name] for side, measures in sides.items() if name in measures}
        labels = result[name].labels
        numeric = bool(labels) and not isinstance(list(labels.values())[-1][0], str)
        if numeric and len(labels) == 2 and len(result[name].value) <= _MOST_CURVES:
            series = _rows_of(result[name])
            _curves(panel, name, series)
        elif numeric and len(labels) == 1:
            _curves(panel, name, series)
        elif len(labels) == 2 and np.size(result[name].value) > _MOST_NAMED_TICKS:
            _heat_map(figure, panel, name, result[name])
            continue
        else:
            _points(panel, series)
        panel.set_ylabel(name.replace("_", " "))
        if len(series) > 1:
            panel.legend(fontsize="small")
    return figure


def _rows_of(measure: Measure) -> dict[str, Measure]:
    (axis, entries), rest = measure.labels.items()
    rows = {}
    for row, entry in enumerate(entries):
        value, low, high = (
            None if end is None else end[row] for end in (measure.value, measure.low, measure.high)
        )
        rows[canvas.literal(f"{axis} {entry}")] = Measure(value, low, high, measure.kind, dict([rest]))
    return rows


def _curves(panel: Axes, name: str, series: Mapping[str, Measure]) -> None:
    ((axis, first_points),) = next(iter(series.values())).labels.items()
    is_law = "_pmf" in name or "_tail" in name
    for (side, measure), style in zip(series.items(), canvas.styles(), strict=False):
        points = np.array(measure.labels[axis], dtype=float)
        shown = points <= float(max(first_points))
        if is_law:
            shown &= measure.value > (_FAINTEST * np.max(measure.value) if name.endswith("_pmf") else 0)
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
        bars = None
        if measure.kind in ("guaranteed", "asymptotic"):
            bars = np.nan_to_num(
                np.abs([values - np.ravel(measure.low), np.ravel(measure.high) - values]), posinf=0
            )
        style |= {"linestyle": "", "markerfacecolor": "white" if shift else None}
        if size > _MOST_MARKERS:
            style |= {"markersize": 1.5, "elinewidth": 0.4}
        places = 1 + np.arange(values.size) + 0.15 * (shift - (len(series) - 1) / 2)
        panel.errorbar(places, values, bars, capsize=3 * (size <= _MOST_MARKERS), label=side, **style)
    panel.set_xlim(0.4, size + 0.6)
    if first.labels and np.all(np.asarray(first.value) >= 0):
        panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    panel.ticklabel_format(axis="y", useOffset=False)
    _name_ticks(
        panel.xaxis, " / ".join(first.labels), [_joined(first, i) for i in np.ndindex(np.shape(first.value))]
    )


def _joined(measure: Measure, index: tuple[int, ...]) -> str:
    return " / ".join(str(labels[i]) for labels, i in zip(measure.labels.values(), index, strict=True))


def _name_ticks(axis: Any, title: str, names: Any) -> None:
    """Entries stand at 1, 2, 3, ...; too many to name keep those numbers."""
    named = len(names) <= _MOST_NAMED_TICKS
    axis.set_label_text(title.replace("_", " ") + ("" if named else " (position in the model)"))
    if named:
        labels = [canvas.literal(name) for name in names]
        crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 40
        slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(1, len(labels) + 1), labels, fontsize="small", **slant)


def _heat_map(figure: Figure, panel: Axes, name: str, measure: Measure) -> None:
    rows, columns = measure.value.shape
    extent = (0.5, columns + 0.5, rows + 0.5, 0.5)
    image = panel.imshow(measure.value, cmap="Greys", aspect="auto", extent=extent, interpolation="nearest")
    figure.colorbar(image, ax=panel, label=name.replace("_", " "))
    panel.grid(False)
    for axis, (title, names) in zip((panel.yaxis, panel.xaxis), measure.labels.items(), strict=True):
        _name_ticks(axis, title, names)
