"""What each of a table's columns means. In a table that was turned, they are the user's rows."""

from dataclasses import dataclass

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, nearest, shown, suggestion
from mcmc_qn.files.tables.rows import Row
from mcmc_qn.files.text import Warn
from mcmc_qn.systems.network.formats.sheets import titles
from mcmc_qn.systems.network.formats.sheets.titles import KEYS

REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")


@dataclass(frozen=True)
class Columns:
    """Where each key and each station stands, and every column that has a header."""

    header: Row
    keys: dict[str, int]
    stations: dict[str, int]
    titles: dict[int, str]


def read(header: Row, warn: Warn) -> Columns:
    written = {column: str(title) for column, title in enumerate(header.cells) if title != ""}
    keys: dict[str, int] = {}
    others: dict[str, int] = {}
    line = header.words[1]
    for column, text in written.items():
        title = titles.parsed(text)
        found, name = (others, title.name) if title.key is None else (keys, title.key)
        if name in found:
            raise ModelError(f"{header.place(column)}: the {line} {shown(text)} is there twice; keep one.")
        found[name] = column
    _require_keys(header, keys, others)
    # Without `service_time` the table is a network, whose other columns are its stations.
    stations = {} if "service_time" in keys else others
    stations = {name: column for name, column in stations.items() if checks.letters(name) not in REMARKS}
    if unused := [name for name in others if name not in stations]:
        kind = (
            f"model of one server (it has the {line} 'service_time')" if "service_time" in keys else "network"
        )
        warn(f"These {line}s mean nothing in a {kind}, and were ignored: {shown(unused)}.")
    return Columns(header, keys, stations, written)


def _require_keys(header: Row, keys: dict[str, int], others: dict[str, int]) -> None:
    """A misspelt key must not pass for a station."""
    across, line = header.words
    for key in sorted(KEYS, key=lambda key: key != "arrival_rate"):
        if key in keys:
            continue
        # A table of open classes alone needs neither.
        required = key in ("users", "think_time") and ("arrival_rate" not in keys or "users" in keys)
        if key == "arrival_rate" and (rate := next(filter(titles.is_like_a_rate, others), None)) is not None:
            raise ModelError(
                f"{header.place(others[rate])}: the {line} {shown(rate)} is not known. Did you mean "
                "'arrival_rate'? It may end with a unit such as (1/s). If it is a station, give it another "
                "name."
            )
        similar = nearest(key, others, 0.6 if required else 0.75 if key == "name" else 0.85)
        if key == "service_time" and similar is None:
            similar = next((name for name in others if checks.letters(name).startswith("servicetime")), None)
        if similar is not None:
            raise ModelError(
                f"{header.place(others[similar])}: the {line} {shown(similar)} is not known. "
                f"Did you mean {key!r}?" + ("" if required else " If it is a station, give it another name.")
            )
        if required:
            raise ModelError(
                f"{header.name}: the {line} {key!r} is missing; there are {shown([*keys, *others])}."
            )
    for title, column in others.items():
        if checks.letters(title) == "servers" or (
            "service_time" in keys and checks.letters(title) in ("cores", "cpus")
        ):
            raise ModelError(
                f"{header.place(column)}: {shown(title)} cannot be a {line} here. Give a {line} for each "
                f"station, and a {across} named 'servers' with the number of servers at each."
            )
        if (
            "name" not in keys
            and "service_time" not in keys
            and column < min(keys.values())
            and not header.turned
        ):
            raise ModelError(
                f"{header.place(column)}: the column 'name' is missing, so {shown(title)} may hold names "
                f"or demands. Head the names with 'name'. {suggestion(title, KEYS)}"
            )
