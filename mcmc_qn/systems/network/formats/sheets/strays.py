"""Columns that stand among the stations, and are none: totals, row numbers, targets and the like.

One that is sure to be harmless is left out with a warning. One that may be a station after all, or that
would change the answer, is an error. A mere doubt gets a warning.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import readings
from mcmc_qn.files.tables.rows import Row
from mcmc_qn.files.text import Warn
from mcmc_qn.systems.network.formats.sheets import titles, units
from mcmc_qn.systems.network.formats.sheets.header import Columns


def _listed(words: str) -> frozenset[str]:
    return frozenset(words.split())


WORDS_FOR_TOTAL = _listed("total totals subtotal grandtotal sum summe gesamt итого 合計 合计 計")
_ROW_NUMBERS = _listed("# id no nr num number sn № 番号 序号")
# These mean a row's number only if they count the rows: a search index is a station.
_MAY_COUNT_ROWS = _listed("index idx row line item rank order seq unnamed 0")
_BEFORE_A_NUMBER = _listed("class user s sr sl serial")
_TOTAL, _PRIORITY = "a total", "a priority"
# For each kind of column: the words that give it away, and what the error says of it.
_KINDS = {
    _TOTAL: (WORDS_FOR_TOTAL, "But it is not the sum of the stations' demands."),
    "a target": (
        _listed("target targets sla slo goal objective deadline budget threshold limit ziel 目標 目标"),
        "Targets belong in the limits of `capacity`.",
    ),
    "a number of visits": (
        _listed("visits visit besuche"),
        "A demand is the time of all the visits together, so multiply them in.",
    ),
    _PRIORITY: (
        _listed("priority priorities prio priorität 優先度 优先级"),
        "A network with priorities has no product form, so it cannot be answered here.",
    ),
    "a result or a summary": (
        _listed(
            "response throughput utilization utilisation tps rps qps average avg mean median p50 p90 p95 p99 "
            "weight percent percentage"
        ),
        "It is not an input of the model.",
    ),
}
_SIGNS = {word for words, _ in _KINDS.values() for word in words}
# These raise a doubt, and no more.
_QUANTITIES = _listed("users requests calls hits latency share mix cost price memory size peak max min")
# By itself, one of these may as well name a service.
_ALSO_NAMES = _listed("goal objective budget threshold limit response weight")
# Words that leave a title as plainly no station as it was.
_FILLERS = _listed(
    "time times demand demands of per the max maximum number no count ratio level class user users "
    "job request cycle grand all rt latency measured observed expected"
)
_NO_TIME = re.compile(r"%|[(\[] ?(?:[kmgt]i?b|bytes?|count|[$€£¥]|usd|eur) ?[)\]]$", re.IGNORECASE)
_MAY_BE_SERVERS = re.compile(
    r"[(\[] ?[x\u00d7]? ?\d+ ?(?:[x\u00d7]|(?:thread|worker|instance|replica|node|pod)s?)? ?[)\]]$"
    r"|[ _][x\u00d7]\d+$",
    re.IGNORECASE,
)
# Typed totals are rounded.
_ROUNDING = 0.02
# Further rows add no evidence.
_ROWS_LOOKED_AT = 200


def _number(cell: object) -> float:
    cell = units.split(cell)[0]
    if isinstance(cell, str):
        return min(readings(cell).values(), key=abs, default=np.nan if cell else 0.0)
    return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e300 else np.nan


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W_]+|[#№]", spaced.casefold())


def leave_out(columns: Columns, body: Sequence[Row], warn: Warn) -> None:
    """`body` holds only the classes. Totals are judged last, against the columns that are left."""
    seen = body[:_ROWS_LOOKED_AT]
    values = {
        column: np.array([_number(row.cell(column)) for row in seen]) for column in columns.stations.values()
    }
    think_time = np.array([_number(row.cell(columns.keys.get("think_time"))) for row in seen])
    kinds = {name: _kind(name, columns) for name in columns.stations}
    for name, column in list(columns.stations.items()):
        if reason := _why_harmless(titles.parsed(columns.titles[column]), values[column]):
            warn(f"{_named(columns, column)} {reason}, and was ignored.")
            del columns.stations[name]
        elif kinds[name][0] != _TOTAL:
            _require_a_station(columns, name, values[column], *kinds[name], warn)
    plain = [column for name, column in columns.stations.items() if kinds[name][0] != _TOTAL]
    stated = {column: _seconds(columns, column, seen) for column in columns.stations.values()}
    if not any(np.isnan(stated[column][values[column] > 0]).any() for column in stated):
        values = {column: values[column] * np.nan_to_num(stated[column]) for column in stated}
        think_time = think_time * np.nan_to_num(
            _seconds(columns, columns.keys.get("think_time"), seen), nan=1
        )
    total = sum((values[column] for column in plain), np.zeros(len(seen)))
    for name, column in list(columns.stations.items()):
        own = values[column]
        if kinds[name][0] != _TOTAL:
            if len(plain) > 2 and np.allclose(2 * own, total, rtol=1e-9, atol=0) and len(set(own)) > 1:
                warn(f"{_named(columns, column)} was read as a station, but it is the sum of the others.")
        elif _is_sum(own, total, think_time):
            warn(f"{_named(columns, column)} is a total of the demands, and was ignored.")
            del columns.stations[name]
        else:
            _require_a_station(columns, name, own, *kinds[name], warn)


def _seconds(columns: Columns, column: int | None, rows: Sequence[Row]) -> Floats:
    """In each cell's unit, or NaN where neither it nor its title has one."""
    title = titles.parsed("" if column is None else columns.titles[column])
    found = (units.named(units.split(row.cell(column))[1]) or title.unit or title.suffix for row in rows)
    return np.array([units.seconds_in(unit) if unit else np.nan for unit in found])


def _named(columns: Columns, column: int) -> str:
    return f"{columns.header.place(column)}: the {columns.header.words[1]} {shown(columns.titles[column])}"


def _kind(name: str, columns: Columns) -> tuple[str | None, bool]:
    """What else the title suggests, and whether plainly: so does "SLA", and "db visits" beside "db"."""
    words = words_of(titles.parsed(name).stem or name)
    kind = next((kind for kind, (signs, _) in _KINDS.items() if not signs.isdisjoint(words)), None)
    if kind is None or "station" in words:
        return None, False
    if len(words) == 1 and words[0] in _ALSO_NAMES:
        return kind, False
    words = re.sub(r"service (time|demand)", r"\1", " ".join(words)).split()
    rest = [word for word in words if word not in _FILLERS and word not in _SIGNS]
    return kind, not rest or any(rest == words_of(other) for other in itertools.islice(columns.stations, 200))


def _why_harmless(title: titles.Title, own: Floats) -> str | None:
    words = set(words_of(title.name)) - _BEFORE_A_NUMBER
    if words and not (title.unit or title.servers):
        is_number = words <= _ROW_NUMBERS and _is_whole(own)
        if is_number or (words <= _ROW_NUMBERS | _MAY_COUNT_ROWS and _counts_rows(own)):
            return "numbers the classes"
    # "#1 disk" is a name, and "# cores" a count.
    is_comment = re.match(r"# ?\D", title.name) and not titles.means_servers(title.name)
    return "starts with '#'" if is_comment else None


def _require_a_station(
    columns: Columns, name: str, own: Floats, kind: str | None, is_plain: bool, warn: Warn
) -> None:
    start, (across, line) = _named(columns, columns.stations[name]), columns.header.words
    if kind and is_plain and (kind != _PRIORITY or _is_whole(own)):
        raise _either(start, line, kind, _KINDS[kind][1])
    is_singular = checks.letters(name) in ("server", "core", "processor", "vcpu")
    if titles.means_servers(name) and _is_whole(own) and not is_singular:
        raise _either(start, line, "a number of servers", f"Servers go in a {across} named 'servers'.")
    if "station" in (words := words_of(titles.parsed(name).stem or name)):
        return
    kind = kind or ("another quantity" if not _QUANTITIES.isdisjoint(words) else None)
    if _NO_TIME.search(name) or titles.RATE.search(name):
        raise _either(start, line, "another quantity", "Its unit is not one of time.")
    if kind or (_counts_rows(own) and len(own) > 3):
        warn(f"{start} was read as a station. If it is {kind or 'a row number'}, start its title with '#'.")
    elif _MAY_BE_SERVERS.search(name):
        warn(f"{start} was read as a name. If it gives the servers, write it like 'cpu (8 cores)'.")


def _counts_rows(own: Floats) -> bool:
    return own[0] in (0, 1) and bool(np.all(np.diff(own) == 1))


def _is_whole(own: Floats) -> bool:
    return bool(np.all(np.isnan(own) | (own % 1 == 0)))


def _either(start: str, line: str, kind: str, reason: str) -> ModelError:
    return ModelError(
        f"{start} looks like {kind}, and not like a station's demands. {reason} To ignore the {line}, start "
        "its title with '#'. If it is a station, add the word 'station' to its title."
    )


def _is_sum(own: Floats, others: Floats, think_time: Floats) -> bool:
    """With or without the think time, in the stations' unit or in seconds."""
    return any(
        np.allclose(own * factor, others + extra, rtol=_ROUNDING, atol=0) and bool(own.any())
        for extra in (0, think_time)
        for factor in (1, 1000)
    )
