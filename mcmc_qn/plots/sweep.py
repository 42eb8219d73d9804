"""A sweep as a figure: one measure against one grid key, with a line for each value of the other keys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredText
from matplotlib.ticker import MaxNLocator, NullLocator

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError
from mcmc_qn.plots import canvas
from mcmc_qn.runtime.parallel import log

_MOST_PANELS = 12
_MOST_LINES = 20
_MOST_MARKERS = 30
_MOST_SLOPES, _MOST_LOG_TICKS = 8, 10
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
    measure = (
        _default_measure(frame, list(names))
        if measure is None
        else checks.choice(measure, "The measure", names, error=InputError)
    )
    rows = rows[rows["measure"] == measure].fillna({"label": ""})
    varied = [key for key in keys if frame[key].nunique(dropna=False) > 1]
    free = [key for key in varied if key != by] or [key for key in keys if key != by]
    against = against or next((key for key in free if _Axis.of(frame[key]).is_numeric), free[0])
    others: list[str] = []
    for key in varied:  # a key that varies together with another tells no lines apart
        known = [against, *([by] if by else []), *others]
        if not any(frame.groupby(each, dropna=False)[key].nunique(dropna=False).max() == 1 for each in known):
            others.append(key)
    axis = _Axis.of(frame[against])
    is_log = _is_wide(rows["value"]) or (
        axis.is_log and rows["value"].min() > 0 and not measure.startswith("log_")
    )
    has_slope = axis.is_log and is_log and not axis.has_words
    unit = frame.attrs.get("time_unit", "")
    line_keys, panel_keys = ([by], ["label", *others]) if by else (others, ["label"])

    groups = _first(rows, panel_keys, _MOST_PANELS, "panels")
    lines = [values for values, _ in _first(rows, line_keys, _MOST_LINES, "lines")]
    styles = dict(zip(map(str, lines), canvas.styles(), strict=False))
    figure, axes = canvas.panels(len(groups), _title(rows, measure, against))
    for panel, (titles, group) in zip(axes, groups, strict=True):
        named = (f"{key} = {_text(value)}" for key, value in zip(panel_keys[1:], titles[1:], strict=True))
        panel.set_title(
            canvas.literal(", ".join(filter(None, [str(titles[0]), *named])), longest=44), size="medium"
        )
        axis.set_up(panel, canvas.axis_label(against, unit) if against == "arrival_rate" else against)
        slopes = []
        for values, line in _groups(group, line_keys):
            if str(values) in styles:
                label = canvas.literal(", ".join(map(_text, values)))
                points = _line(
                    panel, axis.places(line[against]), line, label, styles[str(values)], axis.is_numeric
                )
                slopes += (
                    [f"{label}: " * bool(line_keys) + f"slope {_slope(points):.2f}"]
                    if has_slope and len(points) > 2
                    else []
                )
        if slopes and len(slopes) <= _MOST_SLOPES:
            panel.add_artist(
                AnchoredText("\n".join(slopes), "upper left", prop={"size": "small"}, frameon=False)
            )
        panel.set_ylabel(canvas.axis_label(measure, unit))
        panel.set_yscale("log" if is_log else "linear")
        if panel is not axes[0]:
            panel.sharey(axes[0])
    axes[0].autoscale(axis="y")
    if line_keys:
        _legend(figure, axes, ", ".join(line_keys))
    return figure


def _default_measure(frame: pd.DataFrame, names: list[str]) -> str:
    """The plan's own, or else the one that a planner would ask for."""
    own = checks.plain(frame.attrs.get("measure") or "")
    return next(name for name in (own, "response_time", "mean_jobs", names[0]) if name in names)


def _slope(points: pd.DataFrame) -> float:
    return float(
        np.polyfit(np.log(points.index.to_numpy(float)), np.log(points["value"].to_numpy(float)), 1)[0]
    )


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


def _title(rows: pd.DataFrame, measure: str, against: str) -> str:
    repeats = rows["replication"].nunique()
    has_band = bool((rows["low"] < rows["high"]).any())
    title = f"{canvas.axis_label(measure)} against {against}"
    if repeats > 1:
        return f"{title}: mean of {repeats} replications" + (", with the span of their intervals" * has_band)
    return title + ", with intervals" * has_band


def _is_wide(column: "pd.Series[Any]") -> bool:
    return bool(column.min() > 0 and column.max() > _WIDE_RATIO * column.min())


@dataclass(frozen=True)
class _Axis:
    """Where a grid key's values stand. Numbers stand by value, and words such as "inf" a step beyond them."""

    place: dict[str, float]
    is_numeric: bool
    is_log: bool
    has_words: bool

    @classmethod
    def of(cls, column: "pd.Series[Any]") -> Self:
        given = dict(zip(column.map(_text), column, strict=True))
        place = {text: float(value) for text, value in given.items() if _is_number(value)}
        words, numbers = [text for text in given if text not in place], np.sort(list(place.values()))
        if words and len(numbers) < 2:
            return cls({text: float(i) for i, text in enumerate(given)}, False, False, True)
        is_log = _is_geometric(numbers)
        for i, text in enumerate(words, 1):
            place[text] = (
                numbers[-1] * (numbers[-1] / numbers[-2]) ** i
                if is_log
                else numbers[-1] + i * np.ptp(numbers) / 4
            )
        return cls(place, True, is_log, bool(words))

    def places(self, column: "pd.Series[Any]") -> "pd.Series[Any]":
        return column.map(_text).map(self.place)

    def set_up(self, panel: Axes, title: str) -> None:
        panel.set_xlabel(canvas.literal(title, longest=50))
        if self.is_log:
            panel.set_xscale("log")
            panel.xaxis.set_minor_locator(NullLocator())
        elif not self.has_words:
            panel.xaxis.set_major_locator(
                MaxNLocator(6, steps=[1, 2, 5, 10], integer=all(x.is_integer() for x in self.place.values()))
            )
            return
        ticks = list(self.place)[
            :: -(-len(self.place) // (_MOST_LOG_TICKS if self.is_log else _MOST_MARKERS))
        ]
        texts = [f"{float(text):.6g}" if self.is_log and not self.has_words else text for text in ticks]
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(texts)) > 30 else {}
        panel.set_xticks(
            [self.place[text] for text in ticks], map(canvas.literal, texts), size="small", **slant
        )
        if not self.is_numeric:
            panel.set_xlim(-0.5, len(self.place) - 0.5)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_geometric(numbers: Any) -> bool:
    """Whether sorted numbers are spread more evenly by their ratios than by their differences."""
    if len(numbers) < 3 or numbers[0] <= 0 or numbers[-1] < 3 * numbers[0]:
        return False
    by_ratio, by_difference = (
        steps.max() / steps.min() for steps in (np.diff(np.log(numbers)), np.diff(numbers))
    )
    return bool(by_ratio < by_difference and (by_ratio < 1.5 or numbers[-1] > _WIDE_RATIO * numbers[0]))


def _line(
    panel: Axes,
    places: "pd.Series[Any]",
    rows: pd.DataFrame,
    label: str,
    style: dict[str, Any],
    numeric: bool,
) -> pd.DataFrame:
    points = rows.groupby(places.to_numpy()).agg({"value": "mean", "low": "min", "high": "max"})
    value, low, high = (points[name].to_numpy(float) for name in ("value", "low", "high"))
    if len(points) > _MOST_MARKERS:
        style = {**style, "marker": ""}
    panel.plot(points.index, value, label=label, **style)
    if numeric and len(points) > 1:
        panel.fill_between(points.index, low, high, color=style["color"], alpha=0.2, linewidth=0)
    else:
        panel.vlines(points.index, low, high, color=style["color"], alpha=0.4, linewidth=4)
    return points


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
