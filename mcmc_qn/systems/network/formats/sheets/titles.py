"""What one title in a header says: a key or a name, and perhaps a unit and a number of servers."""

import functools
import math
import re
from typing import NamedTuple

from mcmc_qn.core import checks
from mcmc_qn.files.text import TO_ASCII
from mcmc_qn.systems.network.formats.sheets import units

KEYS = ("name", "users", "think_time", "service_time", "arrival_rate")
_KEY_BY_SPELLING = {checks.letters(key): key for key in KEYS} | {"class": "name", "classname": "name"}
_LONGEST = 200
_SERVERS = r"(?:servers?|(?:cpu ?)?cores?|v?cpus|vcpu|processors?)"
_WORD_FOR_SERVERS = re.compile(rf"(?:numberof|noof|num|nr|n|#)?{_SERVERS}(?:count)?")
_SO_MANY_SERVERS = re.compile(
    rf"(\d{{1,9}})[ _x-]?(?:{_SERVERS}|cpu)|{_SERVERS} ?[=:] ?(\d{{1,9}})", re.IGNORECASE
)
_BRACKETED_END = re.compile(r"[(\[]([^()\[\]]{1,40})[)\]]$")
# Only in the plural: "web 2 server" is a name.
_SERVERS_AT_END = re.compile(
    r"[ _,-]+(\d{1,9})[ _-]?(?:servers|(?:cpu ?)?cores|v?cpus|vcpu|processors)$", re.IGNORECASE
)
_LAST_WORD = re.compile(r"(?:[ _,/-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z]))([^\W_]{1,12})$")
_RATE_AT_END = re.compile(r"[ _,]*(?:per[ _]|1?/)\w{1,12}$", re.IGNORECASE)
#: Such as "requests/s" and "calls per hour".
RATE = re.compile(r"(?:/ ?|[ _(\[]per[ _])(?:s|sec|second|min|minute|h|hr|hour|day) ?[)\]]?$", re.IGNORECASE)


class Title(NamedTuple):
    #: Without its unit and its servers, but with a `suffix`.
    name: str
    key: str | None = None
    unit: str | None = None
    servers: float | None = None
    #: What a last word, as in "cpu_ms", would be as a unit; and the name without that word.
    suffix: str | None = None
    stem: str = ""


@functools.lru_cache(maxsize=1024)
def parsed(text: str) -> Title:
    if len(text) > _LONGEST:
        return Title(text)
    title = _without_brackets(Title(text))
    if title.servers is None and (end := _SERVERS_AT_END.search(title.name)) and end.start():
        title = title._replace(name=title.name[: end.start()], servers=int(end[1]))
    is_rate = is_like_a_rate(title.name)
    end = (_RATE_AT_END if is_rate else _LAST_WORD).search(title.name) if title.unit is None else None
    if (
        end
        and end.start()
        and (unit := units.named(end[0].strip(" _,") if is_rate else end[1], is_rate=is_rate))
    ):
        stem = title.name[: end.start()]
        if _key(stem):
            title = title._replace(name=stem, unit=unit)
        elif not is_rate and end[1] not in ("S", "H") and not RATE.search(title.name):  # "disk S" is a name
            title = title._replace(suffix=unit, stem=stem)
    return title._replace(key=None if title.servers is not None else _key(title.name))


def _without_brackets(title: Title) -> Title:
    """Brackets that hold anything else, as in "disk (SSD)", are part of the name."""
    end = _BRACKETED_END.search(title.name.translate(TO_ASCII))
    if end is None or not end.start():
        return title
    found = title._replace(name=title.name[: end.start()].rstrip())
    for part in map(str.strip, re.split("[,;]", end[1])):
        if found.unit is None and (unit := units.named(part, is_rate=is_like_a_rate(title.name))):
            found = found._replace(unit=unit)
        elif found.servers is None and (servers := servers_in(part)) is not None:
            found = found._replace(servers=servers)
        else:
            return title
    return _without_brackets(found)


def servers_in(text: str) -> float | None:
    """From "8 cores" or "delay"."""
    if found := _SO_MANY_SERVERS.fullmatch(text):
        return int(found[1] or found[2])
    return math.inf if checks.letters(text) == "delay" else None


def _key(name: str) -> str | None:
    return _KEY_BY_SPELLING.get(checks.letters(name.removeprefix("#")))


def key_of(cell: object) -> str | None:
    return parsed(cell).key if isinstance(cell, str) and cell[:1] not in "0123456789" else None


def is_like_a_rate(text: str) -> bool:
    return checks.letters(text).startswith("arrivalrate")


def means_servers(text: str) -> bool:
    return _WORD_FOR_SERVERS.fullmatch(checks.letters(text).replace(".", "").rstrip(":")) is not None
