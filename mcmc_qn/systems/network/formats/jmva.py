"""The model files of JMVA, from Java Modelling Tools (Bertoli, Casale and Serazzi, 2009).

Real files do not follow the published schema, so this reads what they hold. Their stored solutions may be
stale, and are never read.
"""

import copy
import math
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError, ModelError, RefusedError, shown, suggestion
from mcmc_qn.files import xml_tree
from mcmc_qn.systems.network.formats.jmva_what_if import (
    WhatIf,
    WithServers,
    finished,
    numbers_in,
    read_what_if,
)
from mcmc_qn.systems.network.keys import NO_PRIORITIES

_STATION_TAGS = ("delaystation", "listation", "ldstation")
_PRIORITY_TAGS = ("prsstation", "holstation")
_MODEL_TAGS = ("description", "parameters", "algparams", "whatif", "solutions")
_PARAMETER_TAGS = ("classes", "stations", "referencestation")
# How far the curves of two classes may differ from proportional: by rounding, and by typed decimals.
_EXACTLY, _NEARLY = 1e-9, 2e-3


class Jmva(NamedTuple):
    #: The model, as `commands.documents.from_document` takes it.
    document: dict[str, Any]
    #: What the user should be told.
    notes: list[str]
    #: Text in its place says why the file's what-if section cannot be run.
    what_if: WhatIf | str | None


def read(text: str) -> Jmva:
    root = xml_tree.parse(text, skip=("solutions",))
    _require_jmva(root)
    notes: list[str] = []
    parameters = _only(root, "parameters", "the model")
    for parent, known in ((root, _MODEL_TAGS), (parameters, _PARAMETER_TAGS)):
        for tag in list(dict.fromkeys(child.tag for child in parent if child.tag not in known))[:5]:
            notes.append(f"The element {shown(tag)} is not known, and was ignored.")
    classes = _classes(_only(parameters, "classes", "the parameters"), notes)
    listed = _members(_only(parameters, "stations", "the parameters"), _STATION_TAGS, notes)
    references = {entry.get("name"): entry.get("refstation") for entry in parameters.iterfind("*/class")}
    users = {entry["name"]: entry.get("users", math.inf) for entry in classes}
    names = checks.names_for([element.get("name") for element in listed], len(listed), "station")
    # JMT takes the first station where a closed class has no reference. An open class's is its arrival.
    references = {key: references.get(key) or names[0] for key, count in users.items() if count < math.inf}
    stations = [_station(*pair, users, references, notes) for pair in zip(listed, names, strict=True)]
    document = {"model": "network", "classes": classes, "stations": stations}

    def with_servers(k: int, servers: int) -> dict[str, Any]:
        element = copy.copy(listed[k])
        element.attrib = element.attrib | {"servers": str(servers)}
        return _station(element, names[k], users, references, [])

    return Jmva(finished(document), notes, _what_if(root, document, with_servers, notes))


def _require_jmva(root: Element) -> None:
    if root.tag in ("archive", "sim"):
        raise ModelError(
            f"The XML starts with the element {shown(root.tag)}, so this is a simulation model of JSIM. "
            "Only the files of JMVA are read; JSIM can export a product-form model to JMVA."
        )
    if root.tag != "model":
        raise ModelError(
            f"The XML starts with the element {shown(root.tag)}; a JMVA file starts with 'model'."
        )
    if root.get("jaba", "").strip().casefold() == "true":
        raise ModelError(
            "This is a file of JABA, JMT's analysis of bottlenecks, which has no populations. Only the "
            "files of JMVA are read."
        )


def _what_if(
    root: Element, document: dict[str, Any], with_servers: WithServers, notes: list[str]
) -> WhatIf | str | None:
    """A fault in this section does not spoil the model itself."""
    if root.find("whatif") is None:
        return None
    try:
        what_if = read_what_if(_only(root, "whatif", "the model").attrib, document, with_servers, notes)
    except InputError as error:
        notes.append(f"The what-if section cannot be used. {error}")
        return notes[-1]
    notes.append(
        f"The file has a what-if section: {len(what_if.points)} values of {shown(what_if.title)}. "
        "Only `sweep` runs it; the other commands take the model as it stands."
    )
    return what_if


def _only(parent: Element, tag: str, where: str) -> Element:
    found = parent.findall(tag)
    if len(found) != 1:
        raise ModelError(f"There are {len(found)} elements {tag!r} in {where}; there must be one.")
    return found[0]


def _members(parent: Element, tags: tuple[str, ...], notes: list[str]) -> list[Element]:
    for child in parent:
        if child.tag in _PRIORITY_TAGS:
            raise RefusedError(
                f"Station {shown(child.get('name', ''))} is a priority station. {NO_PRIORITIES}"
            )
        if child.tag not in tags:
            raise ModelError(
                f"{shown(child.get('name', ''))} among the {parent.tag} is a {shown(child.tag)}, which is "
                f"not supported. {suggestion(child.tag, tags)}"
            )
    if not len(parent):
        raise ModelError(f"The file lists no {parent.tag}; it needs at least one.")
    if numbers_in(parent.get("number", str(len(parent)))) != [len(parent)]:
        notes.append(
            f"The file announces {shown(parent.get('number'))} {parent.tag}, but lists {len(parent)}."
        )
    return list(parent)


def _single(text: str | None) -> object:
    """The one number in the text, or else the text, for a check to complain of."""
    values = numbers_in(text or "")
    return values[0] if len(values) == 1 else text


def _classes(parent: Element, notes: list[str]) -> list[dict[str, Any]]:
    listed = _members(parent, ("closedclass", "openclass"), notes)
    names = checks.names_for([element.get("name") for element in listed], len(listed), "class")
    if len({element.get("priority", "0") for element in listed}) > 1:
        notes.append("The classes' priorities were ignored: every station shares its service equally.")
    return [_class(element, name) for name, element in zip(names, listed, strict=True)]


def _class(element: Element, name: str) -> dict[str, Any]:
    if element.tag == "openclass":
        rate = checks.number(_single(element.get("rate")), f"rate of class {shown(name)}", least=0)
        return {"name": name, "arrival_rate": rate}
    users = checks.count(_single(element.get("population")), f"population of class {shown(name)}")
    return {"name": name, "users": users, "think_time": 0.0}


def _by_class(station: Element, tag: str, where: str, users: dict[str, float]) -> dict[str, str]:
    """The text that the station's list `tag` holds for each class, in the order of the classes."""
    texts: dict[str, str] = {}
    for entry in _only(station, tag, where):
        name = entry.get("customerclass", "")
        if name not in users:
            raise ModelError(
                f"The {tag} of {where} name the unknown class {shown(name)}. {suggestion(name, users)}"
            )
        if name in texts:
            raise ModelError(f"The {tag} of {where} name the class {shown(name)} twice; keep one.")
        texts[name] = entry.text or ""
    for name in users:
        if name not in texts:
            raise ModelError(
                f"The {tag} of {where} have no entry for class {shown(name)}; each class needs one."
            )
    return {name: texts[name] for name in users}


def _station(
    element: Element, name: str, users: dict[str, float], references: dict[Any, Any], notes: list[str]
) -> dict[str, Any]:
    where = f"station {shown(name)}"
    visits = {
        key: checks.number(_single(text), f"visits of class {shown(key)} at {where}", least=0)
        for key, text in _by_class(element, "visits", where, users).items()
    }
    for key, count in visits.items():
        if references.get(key) == name and count != 1:
            notes.append(
                f"Class {shown(key)} visits its reference {where} {count:g} times a cycle. Its throughput "
                "and response time are given by the cycle, not by the visit."
            )
    times = {}
    for key, text in _by_class(element, "servicetimes", where, users).items():
        values = numbers_in(text) if element.tag == "ldstation" else [_single(text)]
        what = f"service time of class {shown(key)} at {where}"
        times[key] = [checks.number(value, what, least=0) for value in values or [text]]
    station = {"name": name, "service_time": [times[key][0] for key in users], "visits": [*visits.values()]}
    if element.tag == "delaystation":
        return station | {"kind": "delay"}
    servers = checks.count(_single(element.get("servers", "1")), f"servers of {where}", least=1)
    visitors = {key: curve for key, curve in times.items() if visits[key] and any(curve)}
    if element.tag == "listation" or (
        servers > 1 and all(len(set(curve)) == 1 for curve in visitors.values())
    ):
        return station | {"servers": servers}
    jobs = sum(users[key] for key in visitors)
    rates = _rates(visitors, where, jobs, notes)
    if servers > 1:  # as in JMT, the times are those of each server
        limits.require_at_most(
            int(min(servers, jobs)), limits.MOST_VALUES, "servers and changing service times", where
        )
        counts = range(1, max(len(rates), int(min(servers, jobs))) + 1)
        rates = [min(n, servers) * rates[min(n, len(rates)) - 1] for n in counts]
        notes.append(f"Each of the {servers} servers of {where} is taken to have its service times.")
    return station | {"rates": rates}


def _rates(times: dict[str, list[float]], where: str, jobs: float, notes: list[str]) -> list[float]:
    """The speeds with 1, 2, ... jobs, on which the mean service times of all classes must agree."""
    if not times:
        return [1.0]
    longest = max(times, key=lambda key: len(times[key]))
    limits.require_at_most(len(times[longest]) * len(times), limits.MOST_ENTRIES, "service times", where)
    rates = {}
    for key, curve in times.items():
        what = f"the service times of class {shown(key)} at {where}"
        padded = np.pad(
            checks.vector(curve, what, least=1e-100, most=1e100),
            (0, len(times[longest]) - len(curve)),
            "edge",
        )
        rates[key] = curve[0] / padded
    misses = {key: np.abs(curve / rates[longest] - 1) for key, curve in rates.items()}
    worst = max(misses, key=lambda key: misses[key].max())
    pair = f"The service times of classes {shown(longest)} and {shown(worst)} at {where}"
    if misses[worst].max() > _NEARLY:
        raise ModelError(
            f"{pair} change by different factors at {np.argmax(misses[worst] > _NEARLY) + 1} jobs. They "
            "must be proportional, or the model has no product form."
        )
    if misses[worst].max() > _EXACTLY:
        notes.append(f"{pair} are proportional only to within {misses[worst].max():.1g}; the first is used.")
    if len(times[longest]) < jobs:
        notes.append(
            f"The service times of {where} end at {len(times[longest])} jobs; the last holds for any more."
        )
    speeds: list[float] = rates[longest].tolist()
    return speeds
