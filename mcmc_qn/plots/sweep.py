"""A sweep as a figure: one measure against one grid key, with a line for each value of the other keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError
from mcmc_qn.plots import canvas
from mcmc_qn.runtime.parallel import log

_MOST_PANELS = 12
_MOST_LINES = 20
_MOST_MARKERS = 30
# Positive values that span more than this ratio get a logarithmic axis.
_WIDE_RATIO = 200


def chosen_keys(keys: Sequence[str], against: str | None, by: str | None) -> tuple[str | None, str | None]:
    """The user's choices in the grid's own spelling. Call this before the work."""
    if not keys:
        raise InputError("The plan has no grid key, so there is nothing to plot a measure against.")
    against, by = (
        None if key is None else key if key in keys else checks.choice(key, what, keys, error=InputError)
        for what, key in (("The key to plot against", against), ("The key to draw lines by", by))
    )
    if by is not None and (by == against or len(keys) == 1):
        raise InputError(f"The grid key {by!r} cannot be both the horizontal axis and the lines.")
    return against, by


def draw(
    frame: pd.DataFrame, *, measure: str | None = None, against: str | None = None, by: str | None = None
) -> Figure:
    """Each label of the measure gets a panel. With `by`, so does each value of any third key."""
    if not {"replication", "measure", "label", "value", "low", "high"} <= set(frame.columns):
        raise InputError("The table lacks the columns of a sweep's results.")
    keys = list(frame.columns[: list(frame.columns).index("replication")])
    against, by = chosen_keys(keys, against, by)
    rows = frame[frame["measure"].fillna("") != ""]
    if rows.empty:
        raise InputError("No point of the sweep has a result, so there is nothing to plot.")
    names = rows["measure"].unique()
    measure = names[0] if measure is None else checks.choice(measure, "The measure", names, error=InputError)
    rows = rows[rows["measure"] == measure].fillna({"label": ""})
    varied = [key for key in keys if frame[key].nunique(dropna=False) > 1]
    free = [key for key in varied if key != by] or [key for key in keys if key != by]
    against = against or next((key for key in free if _is_numeric(frame[key])), free[0])
    others = [key for key in varied if key not in (against, by)]
    line_keys, panel_keys = ([by], ["label", *others]) if by else (others, ["label"])

    groups = _first(rows, panel_keys, _MOST_PANELS, "panels")
    lines = [values for values, _ in _first(rows, line_keys, _MOST_LINES, "lines")]
    styles = dict(zip(map(str, lines), canvas.styles(), strict=False))
    figure, axes = canvas.panels(len(groups), _title(rows, measure))
    for panel, (titles, group) in zip(axes, groups, strict=True):
        named = (f"{key} = {_text(value)}" for key, value in zip(panel_keys[1:], titles[1:], strict=True))
        panel.set_title(
            canvas.literal(", ".join(filter(None, [str(titles[0]), *named])), longest=44), size="medium"
        )
        place = _horizontal_axis(panel, frame[against])
        for values, line in _groups(group, line_keys):
            if str(values) in styles:
                label = canvas.literal(", ".join(map(_text, values)))
                _line(
                    panel, place(line[against]), line, label, styles[str(values)], _is_numeric(frame[against])
                )
        panel.set_ylabel(measure.replace("_", " "))
        if _is_wide(group["value"]):
            panel.set_yscale("log")
    if line_keys:
        _legend(figure, axes, ", ".join(line_keys))
    return figure


def _text(value: Any) -> str:
    """pandas makes floats of a whole column if one value in it is a float."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _groups(rows: pd.DataFrame, keys: list[str]) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    return list(rows.groupby(keys, sort=False, dropna=False)) if keys else [((), rows)]


def _first(rows: pd.DataFrame, keys: list[str], most: int, things: str) -> list[tuple[Any, pd.DataFrame]]:
    groups = _groups(rows, keys)
    if len(groups) > most:
        log.warning("The figure shows the first %d of %d %s.", most, len(groups), things)
    return groups[:most]


def _title(rows: pd.DataFrame, measure: str) -> str:
    repeats = rows["replication"].nunique()
    has_band = bool((rows["low"] < rows["high"]).any())
    title = measure.replace("_", " ")
    if repeats > 1:
        return f"{title}: mean of {repeats} replications" + (", with the span of their intervals" * has_band)
    return title + ", with intervals" * has_band


def _is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "iuf" and bool(np.isfinite(column).all())


def _is_wide(column: "pd.Series[Any]") -> bool:
    return bool(column.min() > 0 and column.max() > _WIDE_RATIO * column.min())


def _horizontal_axis(panel: Axes, column: "pd.Series[Any]") -> Any:
    """Set the axis up, and return what takes a key's values to their places along it."""
    panel.set_xlabel(canvas.literal(column.name, longest=50))
    if _is_numeric(column):
        # A grid of equal steps stays linear, however far it reaches.
        if _is_wide(column) and np.median(column.unique()) < column.max() / 5:
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=column.dtype.kind != "f"))
        return lambda values: values
    places = {name: place for place, name in enumerate(column.map(_text).unique())}
    ticks = list(places)[:: -(-len(places) // _MOST_MARKERS)]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(ticks)) > 30 else {}
    panel.set_xticks([places[name] for name in ticks], map(canvas.literal, ticks), size="small", **slant)
    panel.set_xlim(-0.5, len(places) - 0.5)
    return lambda values: values.map(_text).map(places)


def _line(
    panel: Axes,
    places: "pd.Series[Any]",
    rows: pd.DataFrame,
    label: str,
    style: dict[str, Any],
    numeric: bool,
) -> None:
    points = rows.groupby(places.to_numpy()).agg({"value": "mean", "low": "min", "high": "max"})
    value, low, high = (points[name].to_numpy(float) for name in ("value", "low", "high"))
    if len(points) > _MOST_MARKERS:
        style = {**style, "marker": ""}
    panel.plot(points.index, value, label=label, **style)
    if numeric and len(points) > 1:
        panel.fill_between(points.index, low, high, color=style["color"], alpha=0.2, linewidth=0)
    else:
        panel.vlines(points.index, low, high, color=style["color"], alpha=0.4, linewidth=4)


def _legend(figure: Figure, axes: list[Axes], title: str) -> None:
    handles = {str(line.get_label()): line for panel in axes for line in panel.get_lines()}
    figure.legend(
        handles.values(),
        handles,
        title=canvas.literal(title, longest=70),
        loc="outside lower center",
        ncols=min(len(handles), 5),
        fontsize="small",
        frameon=False,
    )
