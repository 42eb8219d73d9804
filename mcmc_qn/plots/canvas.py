"""What every figure shares: its panels, styles that differ in greyscale, safe text, and saving."""

import io
import itertools
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcmc_qn.core.arrays import Ints
from mcmc_qn.core.errors import InputError, printable
from mcmc_qn.core.reports import TIMES
from mcmc_qn.core.result import Result
from mcmc_qn.files.output import replacing, require_writable

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#aa4499", "#888888", "#b08800")
_FILLS = ("#08306b", "#f0c419", "#6baed6", "#2e7d4f", "#c7e9c0", "#9e7bb5", "#f7f7f7")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D", "v")


class _ShownFigure(Figure):
    """A notebook draws a plain figure only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        _render(self, image, format="png")
        return image.getvalue()


def panels(
    count: int, title: str, *, columns: int | None = None, height: float = 3.3, width: float = 4.2
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display and touches none of pyplot's global state."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    figure = _ShownFigure(
        figsize=(max(width * columns, 6.4), height * rows + 0.5), dpi=110, layout="constrained"
    )
    figure.suptitle(literal(title, longest=120))
    axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for panel in axes:
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def styles() -> Iterator[dict[str, Any]]:
    """Keywords for `plot`: lines that can be told apart without their colours."""
    for colour, dashes, marker in zip(*map(itertools.cycle, (_COLOURS, _DASHES, _MARKERS)), strict=False):
        yield {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4, "linewidth": 1.3}


def fills() -> Iterator[dict[str, Any]]:
    """Keywords for `barh`: neighbours differ in lightness, and in their hatching."""
    for colour, hatch in zip(_FILLS, itertools.cycle(("", "", "///", "", "...", "\\\\\\")), strict=False):
        yield {"color": colour, "hatch": hatch, "edgecolor": "0.15", "linewidth": 0.5}


def axis_label(measure: str, unit: str = "") -> str:
    """The measure in words, with the user's unit of time where it has one."""
    words, unit = measure.replace("_", " ").replace("log g", "log G"), literal(unit)
    if unit and measure.endswith(TIMES):
        return f"{words} ({unit})"
    return f"{words} (per {unit})" if unit and measure.endswith(("throughput", "arrival_rate")) else words


def title_of(result: Result) -> str:
    method = "" if result.method == "exact" else f" by {result.method}"
    return f"{result.model}{method}: {promise(result)}"


def promise(result: Result) -> str:
    """The end of a title, which says what the bars or bands are."""
    kinds = " and ".join(sorted({measure.kind for measure in result.values()}))
    if result.confidence is None:
        return kinds
    return f"{100 * result.confidence:.8g}% intervals, {kinds}"


def integer_bins(values: Ints, most: int) -> list[float]:
    """Edges for a histogram whose bars each hold the same number of whole numbers."""
    width = math.ceil((np.ptp(values) + 1) / most)
    return [edge - 0.5 for edge in range(values.min(), values.max() + width + 1, width)]


def literal(text: object, *, longest: int = 28) -> str:
    """A user's text as a label: not a formula, not hidden from a legend by its underscore, not endless."""
    label = printable(str(text))
    if len(label) > longest:
        label = f"{label[: longest // 2]}...{label[3 - longest // 2 :]}"  # names often differ only at the end
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def require_destination(path: str | os.PathLike[str]) -> None:
    """Call this before the work."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}.")
    require_writable(path)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    require_destination(path)
    with replacing(path) as scratch:
        _render(figure, scratch)


def _render(figure: Figure, destination: Any, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # `fonts` says so once, with the names
        figure.savefig(destination, **options)
