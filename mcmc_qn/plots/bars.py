"""Horizontal bars with names, the largest at the top."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcmc_qn.core.arrays import Ints
from mcmc_qn.core.result import Measure
from mcmc_qn.plots import canvas

MOST_BARS = 20


def largest(values: Any) -> Ints:
    return np.argsort(-np.ravel(values), kind="stable")[:MOST_BARS]


def height_for(bars: int) -> float:
    return max(0.22 * min(bars, MOST_BARS) + 0.9, 2.2)


def name_bars(panel: Axes, names: Sequence[object]) -> None:
    panel.set_yticks(range(len(names)), [canvas.literal(name) for name in names], fontsize="small")
    panel.set_ylim(max(len(names), 1) - 0.4, -0.6)
    panel.grid(False, axis="y")


def draw_intervals(panel: Axes, measure: Measure, order: Ints) -> None:
    if measure.kind in ("guaranteed", "asymptotic"):
        value, low, high = (np.ravel(end)[order] for end in (measure.value, measure.low, measure.high))
        reach = np.nan_to_num(np.abs([value - low, high - value]), posinf=0)
        panel.errorbar(
            value, range(len(order)), xerr=reach, fmt="none", color="black", capsize=2, linewidth=0.9
        )
