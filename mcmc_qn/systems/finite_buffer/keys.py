"""The keys of a finite-buffer model."""

from typing import Any

from mcmc_qn.files.section import Section
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer, Route

KEYS = ("arrivals", "stations")
STATION_KEYS = ("name", "service_time", "servers", "capacity", "routes")


def read(document: Section) -> FiniteBuffer:
    stations = document.sections("stations", "station", STATION_KEYS)
    return FiniteBuffer(
        service_time=[station["service_time"] for station in stations],
        capacity=[station["capacity"] for station in stations],
        arrivals=document["arrivals"],
        servers=[station.get("servers", 1) for station in stations],
        routes=[station.get("routes") for station in stations],
        station_names=[station.get("name") for station in stations],
    )


def write(model: FiniteBuffer) -> dict[str, Any]:
    routes = [[_route(route, "probability") for route in each] for each in model.routes]
    columns = (
        model.station_names,
        model.service_time.tolist(),
        model.servers.tolist(),
        model.capacity.tolist(),
        routes,
    )
    return {
        "arrivals": [_route(route, "rate") for route in model.arrivals],
        "stations": [dict(zip(STATION_KEYS, row, strict=True)) for row in zip(*columns, strict=True)],
    }


def _route(route: Route, key: str) -> dict[str, Any]:
    entry = {key: route.weight, "to": list(route.to) if route.to[1:] else route.to[0], "choose": route.choose}
    return entry if key == "rate" else entry | {"when_full": route.when_full}
