"""The keys of a two-layer model."""

import math
from typing import Any

from mcmc_qn.files.section import Section
from mcmc_qn.systems.two_layer.model import TwoLayer

KEYS = ("jobs", "node_rates", "node_names", "station_routing", "stations")
STATION_KEYS = ("name", "servers", "routing")


def read(document: Section) -> TwoLayer:
    stations = document.sections("stations", "station", STATION_KEYS)
    return TwoLayer(
        jobs=document["jobs"],
        node_rates=document["node_rates"],
        # A lone station can only send its jobs back to itself.
        station_routing=document["station_routing"]
        if stations[1:]
        else document.get("station_routing", [[1]]),
        servers=[station["servers"] for station in stations],
        routing=[station["routing"] for station in stations],
        station_names=[station.get("name") for station in stations],
        node_names=document.get("node_names"),
    )


def write(model: TwoLayer) -> dict[str, Any]:
    servers = [int(count) if math.isfinite(count) else "inf" for count in model.servers]  # JSON has no inf
    stations = zip(model.station_names, servers, model.routing.tolist(), strict=True)
    return {
        "jobs": model.jobs,
        "node_rates": model.node_rates.tolist(),
        "node_names": list(model.node_names),
        "station_routing": model.station_routing.tolist(),
        "stations": [dict(zip(STATION_KEYS, station, strict=True)) for station in stations],
    }
