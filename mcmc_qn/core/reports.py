"""What a result's table shows: a row an element, or for a network a row a class and a row a station."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmc_qn.core.numerals import digits, rounded, with_margin
from mcmc_qn.core.tables import Report, Table

if TYPE_CHECKING:
    from mcmc_qn.core.result import Measure, Result

# An array with more entries than the first number shows only its largest ones. A network shows more.
_MOST_ROWS, _ROWS_WHEN_CUT, _NETWORK_ROWS_WHEN_CUT = 40, 8, 20
#: The measures that are in the model's unit of time.
TIMES = (
    "response_time",
    "residence_time",
    "mean_sojourn",
    "mean_workload",
    "mean_busy_period",
    "response_quantiles",
    "sojourn_quantiles",
)
# A column's heading is shorter than its measure's name, since the table says what it is of.
_SHORTER = {"all_busy_probability": "all busy", "full_probability": "full"}
# The answer of `capacity`, whose two ends belong to different loads.
_LOAD = ("scale", "users", "arrival_rate")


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


def shown_elements(values: Any, detail: bool) -> list[tuple[int, ...]]:
    """The indices of the elements that a table has room for."""
    values = np.asarray(values, dtype=float)
    if detail or values.size <= _MOST_ROWS:
        return list(np.ndindex(values.shape))
    largest = np.sort(np.argsort(-values, axis=None, kind="stable")[:_ROWS_WHEN_CUT])
    return [tuple(map(int, np.unravel_index(flat, values.shape))) for flat in largest]


def cut_notice(names: Sequence[str]) -> list[str]:
    return [f"Only the largest entries of {', '.join(names)} are shown."] if names else []


def title(result: Result) -> str:
    facts = [f"{result.model} by {result.method}"]
    if result.confidence is not None:
        facts.append(f"{100 * result.confidence:.12g}% intervals")
    if result.draws is not None:
        facts.append(f"{result.draws:,} draws")
    if result.seed is not None:
        facts.append(f"seed {result.seed}")
    return ", ".join([*facts, f"{result.seconds:.2f} s"])


def footer(result: Result, detail: bool) -> list[str]:
    """The unit of time, the method's own findings on request, and the warnings."""
    unit = result.details.get("time_unit")
    # A chain's details say what was measured.
    is_wanted = detail or "chain" in result.details
    findings = [
        f"{name.replace('_', ' ')}: {value if isinstance(value, str) else digits(value, 4)}"
        for name, value in result.details.items()
        if is_wanted
        and isinstance(value, str | int | float | np.number)
        and name not in ("answer", "time_unit")
    ]
    return [*([f"Times are in {unit}, and rates are per {unit}."] if unit else []), *findings, *result.notes]


def report(result: Result, detail: bool) -> Report:
    is_network = result.model in ("closed-network", "network", "finite-buffer") and "utilization" in result
    return (_at_a_glance if is_network or "scale" in result else _by_element)(result, detail)


def _by_element(result: Result, detail: bool) -> Report:
    rows, cut = [], []
    for name, measure in result.items():
        if name == "distance":  # a curve is for the plot and the JSON
            continue
        elements = shown_elements(measure.value, detail)
        if len(elements) < np.size(measure.value):
            cut.append(name)
        for index in elements:
            rows.append((name, element_label(measure, index), *element_cells(measure, index), measure.kind))
    table = Table(("measure", "for", "value", "low", "high", "kind"), rows, names=2)
    return Report([[title(result)], table, [*cut_notice(cut), *footer(result, detail)]])


def _at_a_glance(result: Result, detail: bool) -> Report:
    kinds = " or ".join(dict.fromkeys(measure.kind for measure in result.values()))
    heading = [title(result), f"Every {'value' if kinds == 'exact' else 'interval'} is {kinds}."]
    if "answer" in result.details:
        heading.append(result.details["answer"])
    if "bottleneck" in result.details and "station_utilization" in result:
        name = result.details["bottleneck"]
        busy, jobs = (result[each][name].value for each in ("station_utilization", "station_queue_length"))
        heading.append(f"Bottleneck: {name}, {busy:.1%} busy, with {jobs:,.3g} jobs on average.")
    scalars = [(name, _cell(result, name, ())) for name in _along(result) if name != "scale"]
    parts: list[Table | list[str]] = [heading]
    cuts = []
    for axis, order in (("class", _classes(result, detail)), ("station", _stations(result, detail))):
        parts += _tables_by(result, axis, order)
        if len(order) < (count := len(_labels(result, axis))):
            which = "slowest classes" if axis == "class" else "busiest stations"
            cuts.append(f"Only the {len(order)} {which} of {count:,} are shown.")
    # What the engineer reads comes first. Beside the rows of a network, log G is an afterthought.
    parts.insert(len(parts) if "log_g" in result else 1, Table(("measure", "value"), scalars))
    if detail:
        parts.append(_by_station_and_class(result))
    return Report([*parts, [*cuts, *footer(result, detail)]])


def delays_of(result: Result) -> set[str]:
    """Older results do not list them. There, only a delay can have a utilization above 1."""
    if "delays" in result.details or "station_utilization" not in result:
        return set(result.details.get("delays", ()))
    busy = result["station_utilization"]
    return {str(name) for name, share in zip(busy.labels["station"], busy.value, strict=True) if share > 1}


def _along(result: Result, *axes: str) -> list[str]:
    return [name for name, measure in result.items() if tuple(measure.labels) == axes]


def _labels(result: Result, axis: str) -> Sequence[Any]:
    return next((measure.labels[axis] for measure in result.values() if axis in measure.labels), ())


def _cell(result: Result, name: str, index: tuple[int, ...]) -> str:
    measure = result[name]
    value, low, high = (float(np.asarray(end)[index]) for end in (measure.value, measure.low, measure.high))
    if name in _LOAD:
        is_other_kind = value == 0 and "users" in result and "arrival_rate" in result
        return "-" if is_other_kind else digits(int(value) if name == "users" else value, 6)
    if measure.kind == "exact" and digits(low, 7) == digits(high, 7):
        low = high = value
    return with_margin(value, low, high, 0.0 if name == "log_g" else 1e-5)


def _classes(result: Result, detail: bool) -> list[int]:
    count = len(_labels(result, "class"))
    if detail or count <= _MOST_ROWS:
        return list(range(count))
    times = result["response_time"].value if "response_time" in result else np.zeros(count)
    return list(map(int, np.argsort(-times, kind="stable")[:_NETWORK_ROWS_WHEN_CUT]))


def _stations(result: Result, detail: bool) -> list[int]:
    """The busiest first, and the delays last."""
    if not (names := _labels(result, "station")):
        return []
    busy = result["station_utilization" if "station_utilization" in result else "utilization"].value
    delays, first = delays_of(result), result.details.get("bottleneck")
    order = np.lexsort((-busy, [name != first for name in names], [name in delays for name in names]))
    return list(map(int, order[: None if detail or len(names) <= _MOST_ROWS else _NETWORK_ROWS_WHEN_CUT]))


def _tables_by(result: Result, axis: str, order: list[int]) -> Iterator[Table]:
    """The measures along one axis, and then any that have points as well, such as a tail."""
    labels, names = _labels(result, axis), _along(result, axis)
    delays = delays_of(result) if axis == "station" else set()
    if "all_busy_probability" in names and _repeats_utilization(result, delays):
        names.remove("all_busy_probability")
    names.sort(key=lambda name: name == "station_throughput")

    def cell(name: str, row: int) -> str:
        if labels[row] in delays and name in ("station_utilization", "all_busy_probability"):
            return "delay" if name == "station_utilization" else ""
        return _cell(result, name, (row,))

    header = [_SHORTER.get(name, name.removeprefix("station_").replace("_", " ")) for name in names]
    yield Table([axis, *header], [[labels[row], *(cell(name, row) for name in names)] for row in order])
    for name, measure in result.items():
        if (axes := tuple(measure.labels))[:1] == (axis,) and axes[1:] not in ((), ("class",)):
            points = measure.labels[axes[1]]
            heads = [f"P(jobs >= {at})" if name == "queue_tail" else f"{at:g} quantile" for at in points]
            cells = [[_cell(result, name, (row, column)) for column in range(len(points))] for row in order]
            yield Table(
                [axis, *heads], [[labels[row], *each] for row, each in zip(order, cells, strict=True)]
            )


def _repeats_utilization(result: Result, delays: set[str]) -> bool:
    """So it does where every queue has one server."""
    queues = [name not in delays for name in _labels(result, "station")]
    full, busy = (result[name].value[queues] for name in ("all_busy_probability", "station_utilization"))
    return bool(np.allclose(full, busy, rtol=1e-6, atol=0, equal_nan=True))


def _by_station_and_class(result: Result) -> Table:
    names = _along(result, "station", "class")
    stations, classes = _labels(result, "station"), _labels(result, "class")
    rows = [
        [stations[k], classes[r], *(_cell(result, name, (k, r)) for name in names)]
        for k in (_stations(result, detail=True) if names else ())
        for r in np.flatnonzero(result["queue_length"].high[k]).tolist()
    ]
    return Table(["station", "class", *(name.replace("_", " ") for name in names)], rows, names=2)
