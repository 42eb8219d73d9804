"""Finding a table's header, and what each of its columns means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, nearest, shown, suggestion
from mcmc_qn.files.tables.rows import MOST_TITLE_ROWS, Row, cell_name
from mcmc_qn.files.text import Warn

KEYS = ("name", "users", "think_time", "service_time", "arrival_rate")
_KEY_BY_SPELLING = {checks.letters(key): key for key in KEYS} | {"class": "name", "classname": "name"}
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_SECONDS_IN = {
    1e-6: ("us", "μs", "microseconds"),
    1e-3: ("ms", "msec", "milliseconds"),
    1: ("s", "sec", "secs", "second", "seconds"),
    60: ("min", "mins", "minute", "minutes"),
    3600: ("h", "hr", "hour", "hours"),
}
_UNITS = {word: seconds for seconds, words in _SECONDS_IN.items() for word in words}
_BRACKETED_END = re.compile(r"[(\[]\s?(\w{1,12})\s?[)\]]$")
# Such as "(1/s)", "[req/s]" and "(per hour)".
_PER_UNIT_END = re.compile(
    r"[(\[]\s?(?:\w{0,12}\s?/|(?:\w{1,12} )?per )\s?(\w{1,12})\s?[)\]]$", re.IGNORECASE
)


@dataclass(frozen=True)
class Columns:
    """Where each key and each station stands, and every column that has a header."""

    keys: dict[str, int]
    stations: dict[str, int]
    titles: dict[int, str]


def _without_unit(title: str) -> tuple[str, float | None]:
    unit = (_PER_UNIT_END if _is_like_a_rate(title) else _BRACKETED_END).search(title[-40:])
    if unit is None or unit[1].casefold() not in _UNITS:
        return title, None
    return title.removesuffix(unit[0]).rstrip() or title, _UNITS[unit[1].casefold()]


def _is_like_a_rate(title: str) -> bool:
    return checks.letters(title).startswith("arrivalrate")


def _key(title: object) -> str | None:
    if not isinstance(title, str) or len(title) > 100:
        return None
    return _KEY_BY_SPELLING.get(checks.letters(_without_unit(title)[0].removeprefix("#")))


def likeness(cells: Sequence[Any]) -> int:
    """How much a row looks like the header: the number of keys among its first and last cells."""
    return len(set(map(_key, [*cells[:200], *cells[200:][-200:]])) - {None})


def find(rows: Sequence[Row]) -> int | None:
    """The header's index among the rows. A title may hold a key or two as well, so the fullest row wins."""
    scores = [likeness(row.cells) for row in rows[: MOST_TITLE_ROWS + 1]]
    return scores.index(max(scores)) if any(scores) else None


def read(header: Row, warn: Warn) -> Columns:
    titles = {column: str(title) for column, title in enumerate(header.cells) if title != ""}
    keys: dict[str, int] = {}
    others: dict[str, int] = {}
    for column, title in titles.items():
        key = _key(title)
        found, name = (others, _without_unit(title)[0]) if key is None else (keys, key)
        if name in found:
            raise ModelError(
                f"{cell_name(header.number, column)}: the column {shown(title)} is there twice; keep one."
            )
        found[name] = column
    _require_keys(header.number, keys, others)
    # Without `service_time` the table is a network, whose other columns are its stations.
    stations = {} if "service_time" in keys else others
    stations = {name: column for name, column in stations.items() if checks.letters(name) not in _REMARKS}
    if not stations and "service_time" not in keys:
        raise ModelError(
            f"row {header.number}: the header needs the column 'service_time', or a column for each station."
        )
    _require_one_unit(header.number, [titles[column] for column in [*keys.values(), *stations.values()]])
    if unused := [name for name in others if name not in stations]:
        kind = "network" if stations else "model of one server (it has the column 'service_time')"
        warn(f"These columns mean nothing in a {kind}, and were ignored: {shown(unused)}.")
    return Columns(keys, stations, titles)


def _require_keys(row: int, keys: dict[str, int], others: dict[str, int]) -> None:
    """A misspelt key must not pass for a station."""
    for key in sorted(KEYS, key=lambda key: key != "arrival_rate"):
        if key in keys:
            continue
        # A table of open classes alone needs neither.
        required = key in ("users", "think_time") and ("arrival_rate" not in keys or "users" in keys)
        if key == "arrival_rate" and (rate := next(filter(_is_like_a_rate, others), None)) is not None:
            raise ModelError(
                f"{cell_name(row, others[rate])}: the column {shown(rate)} is not known. Did you mean "
                "'arrival_rate'? "
                "It may end with a unit such as (1/s). If it is a station, give it another name."
            )
        similar = nearest(key, others, 0.6 if required else 0.75 if key == "name" else 0.85)
        if key == "service_time" and similar is None:
            similar = next((name for name in others if checks.letters(name).startswith("servicetime")), None)
        if similar is not None:
            raise ModelError(
                f"{cell_name(row, others[similar])}: the column {shown(similar)} is not known. "
                f"Did you mean {key!r}?" + ("" if required else " If it is a station, give it another name.")
            )
        if required:
            raise ModelError(
                f"row {row}: the column {key!r} is missing; there are {shown([*keys, *others])}."
            )
    for title, column in others.items():
        if checks.letters(title) == "servers":
            raise ModelError(
                f"{cell_name(row, column)}: {shown(title)} cannot be a column. Give a column for each "
                "station, and a row named 'servers' with the number of servers under each."
            )
        if "name" not in keys and "service_time" not in keys and column < min(keys.values()):
            raise ModelError(
                f"{cell_name(row, column)}: the column 'name' is missing, so {shown(title)} may hold names "
                f"or demands. Head the names with 'name'. {suggestion(title, KEYS)}"
            )


def _require_one_unit(row: int, titles: list[str]) -> None:
    units = {unit: title for title in titles if (unit := _without_unit(title)[1]) is not None}
    if len(units) > 1:
        first, second, *_ = units.values()
        raise ModelError(
            f"row {row}: the columns {shown(first)} and {shown(second)} have different units; "
            "give all times in one unit."
        )
