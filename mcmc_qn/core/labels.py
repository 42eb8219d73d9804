"""pandas columns and tables, put in the order of a model's names.

Labels that are the names decide the order. Labels that have nothing to do with the names are ignored, and
the entries count by position. Anything between would be a guess, so it is an error.
"""

from collections.abc import Sequence
from typing import Any

from mcmc_qn.core.errors import ModelError, shown


def text_labels(values: object, axis: str = "index") -> list[str] | None:
    """None unless every label is text: numbers are most often left over from sorting or filtering."""
    labels = list(getattr(values, axis)) if hasattr(values, "iloc") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _order(labels: list[str] | None, names: Sequence[str], what: str, noun: str) -> list[int] | slice:
    if labels is None or len(labels) != len(names):
        return slice(None)
    if set(labels) == set(names):
        position = {label: i for i, label in enumerate(labels)}
        return [position[name] for name in names]
    known = set(names)
    for label, name in zip(labels, names, strict=True):
        if label != name and label in known:
            raise ModelError(
                f"{what} has the label {shown(label)} where {noun} {shown(name)} stands. Give it exactly the "
                f"{noun} names as labels, or pass `.to_numpy()` to go by position."
            )
    return slice(None)


def aligned(column: Any, what: str, noun: str, names: Sequence[str]) -> Any:
    return column.iloc[_order(text_labels(column), names, what, noun)] if hasattr(column, "iloc") else column


def aligned_table(
    table: Any, what: str, rows: tuple[str, Sequence[str]], columns: tuple[str, Sequence[str]]
) -> Any:
    """`rows` and `columns` are each a noun and its names."""
    if not hasattr(table, "columns") or not hasattr(table, "iloc"):
        return table
    down = _order(text_labels(table), rows[1], what, rows[0])
    return table.iloc[down, _order(text_labels(table, "columns"), columns[1], what, columns[0])]


def oriented(table: Any, what: str, rows: tuple[str, Any], columns: tuple[str, Any]) -> Any:
    """The table, turned if its labels show that it lies the other way. Names may be None here."""
    if not hasattr(table, "columns") or not hasattr(table, "iloc"):
        return table

    def overlap(labels: Any, names: Any) -> bool:
        """A range of numbers is pandas' default, and says nothing."""
        return not hasattr(labels, "step") and not set(map(str, labels)).isdisjoint(map(str, names or ()))

    straight = overlap(table.index, rows[1]) + overlap(table.columns, columns[1])
    turned = overlap(table.columns, rows[1]) + overlap(table.index, columns[1])
    if straight == turned == 1:
        raise ModelError(
            f"The labels of {what} contradict the names: it needs a row for each {rows[0]} and a column for "
            f"each {columns[0]}. Mend the labels, or pass `.to_numpy()` to go by position."
        )
    return table.T if turned > straight else table
