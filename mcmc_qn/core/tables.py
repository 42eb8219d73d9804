"""Results as readable tables, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from mcmc_qn.core.errors import printable

if TYPE_CHECKING:
    from mcmc_qn.core.result import Measure, Result

# An array with more entries than the first number shows only its largest ones.
_MOST_ROWS, _ROWS_WHEN_CUT = 40, 8
# An interval this narrow is only an allowance for rounding, and six digits of a small number are enough.
_ONLY_ROUNDING, _MOST_SHORTENED = 3e-10, 1000
_WIDTH = 80
_NUMERIC_COLUMNS = {"value", "low", "high", "exact", "approx", "estimate", "mean", "sd", "mcse", "r_hat"}


@dataclass(frozen=True)
class Report:
    """A title, a table of text, and lines below it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] = ()

    def _columns(self) -> list[list[str]]:
        columns = [
            [printable(cell) for cell in column] for column in zip(self.header, *self.rows, strict=True)
        ]
        return [column for column in columns if any(column[1:])]

    def as_text(self) -> str:
        padded, columns, lines = [], self._columns(), list(self.footer)
        is_wide = sum(max(map(cell_len, column)) + 2 for column in columns) - 2 > _WIDTH
        if is_wide and columns[-1][0] == "kind" and len(set(columns[-1][1:])) == 1:
            lines.insert(0, f"kind: {columns.pop()[1]}, in every row")
        for column in columns:
            width = max(map(cell_len, column))
            right = column[0] in _NUMERIC_COLUMNS or column[0].startswith("ess")
            cells = [column[0], "-" * width, *column[1:]]
            gaps = [" " * (width - cell_len(cell)) for cell in cells]
            padded.append(
                [gap + cell if right else cell + gap for cell, gap in zip(cells, gaps, strict=True)]
            )
        table = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        footer = ["", *map(printable, lines)] if lines else []
        return "\n".join([printable(self.title), "", *table, *footer])

    def as_html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        header, *rows = zip(*self._columns(), strict=True)
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
        # The classes keep a notebook from typesetting a name such as "$x$".
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{tagged("p", [self.title])}'
            f"<table><tr>{tagged('th', header)}</tr>{body}</table>{tagged('p', self.footer)}</div>"
        )


def digits(value: Any, significant: int = 10) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return "not defined" if math.isnan(value) else f"{value:.{significant}g}"


def rounded(value: float, low: float, high: float) -> tuple[str, str, str]:
    """The three numbers to two digits of the interval's half-width. The interval is rounded outwards."""
    if not (math.isfinite(value) and 0 < high - low < math.inf):
        return digits(value, 6), digits(low, 6), digits(high, 6)
    size = max(abs(value), abs(low), abs(high))
    if high - low < _ONLY_ROUNDING * size and size < _MOST_SHORTENED:
        return digits(value, 6), digits(value, 6), digits(value, 6)
    magnitude = math.floor(math.log10(size))
    place = max(math.floor(math.log10(high - low) - math.log10(2)) - 1, magnitude - 12)
    if magnitude < 6:  # to show 119 as 120 saves no room
        place = min(place, 0)

    def text(number: float, rounding: str) -> str:
        kept = Decimal(repr(number)).quantize(Decimal(1).scaleb(place), rounding, Context(prec=30)) + 0
        return f"{kept:f}" if -6 < magnitude < 12 or not kept else f"{kept:e}"

    return text(value, ROUND_HALF_EVEN), text(low, ROUND_FLOOR), text(high, ROUND_CEILING)


def element_cells(measure: Measure, index: tuple[int, ...]) -> tuple[str, str, str]:
    """One element's value, low and high as text."""
    value = np.asarray(measure.value)[index].item()
    if measure.low is None:
        return digits(value, 6), "", ""
    low, high = (float(np.asarray(end)[index]) for end in (measure.low, measure.high))
    if measure.kind == "exact" and digits(low) == digits(high):
        return digits(value), "", ""
    return rounded(value, low, high)


def element_label(measure: Measure, index: tuple[int, ...]) -> str:
    entries = [(axis, labels[i]) for (axis, labels), i in zip(measure.labels.items(), index, strict=True)]
    return ", ".join(
        label if isinstance(label, str) else f"{axis} {digits(label, 6)}" for axis, label in entries
    )


def shown_elements(values: Any) -> list[tuple[int, ...]]:
    """The indices of the elements that a table has room for."""
    values = np.asarray(values, dtype=float)
    if values.size <= _MOST_ROWS:
        return list(np.ndindex(values.shape))
    largest = np.sort(np.argsort(-values, axis=None, kind="stable")[:_ROWS_WHEN_CUT])
    return [tuple(map(int, np.unravel_index(flat, values.shape))) for flat in largest]


def cut_notice(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [f"Only the largest entries of {', '.join(names)} are shown; the JSON has them all."]


def title(result: Result) -> str:
    facts = [f"{result.model} by {result.method}"]
    if result.confidence is not None:
        facts.append(f"{100 * result.confidence:.12g}% intervals")
    if result.draws is not None:
        facts.append(f"{result.draws:,} draws")
    if result.seed is not None:
        facts.append(f"seed {result.seed}")
    return ", ".join([*facts, f"{result.seconds:.2f} s"])


def footer(result: Result) -> list[str]:
    """The method's findings that fit on a line, and its warnings."""
    findings = [
        f"{name.replace('_', ' ')}: {value if isinstance(value, str) else digits(value, 4)}"
        for name, value in result.details.items()
        if isinstance(value, str | int | float | np.number)
    ]
    return [*findings, *result.notes]


def result_report(result: Result) -> Report:
    rows, cut = [], []
    for name, measure in result.items():
        if name == "distance":  # a curve is for the plot and the JSON
            continue
        elements = shown_elements(measure.value)
        if len(elements) < np.size(measure.value):
            cut.append(name)
        for index in elements:
            rows.append((name, element_label(measure, index), *element_cells(measure, index), measure.kind))
    header = ("measure", "for", "value", "low", "high", "kind")
    return Report(title(result), header, rows, [*cut_notice(cut), *footer(result)])
