"""The two-layer network: pools of processes or threads above a network of hardware."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks, labels, limits
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.core.model import Model, scaled_users
from mcmc_qn.core.result import Labels
from mcmc_qn.dynamics.routing import MOST_NODES, closed_routing, reached_from_first
from mcmc_qn.dynamics.routing import node_rates as checked_rates

_MOST_PAIRS = 10_000


@dataclass(frozen=True, init=False, eq=False)
class TwoLayer(Model):
    """Jobs circulate among stations. A job keeps one of a station's servers while it travels a lower network
    of first come, first served nodes (Kurasugi and Kino).

    Args:
        station_routing: Row s gives the chance of each next station after station s.
        servers: By station, or one number for all; `math.inf` for no limit.
        routing: For each station, a matrix over the upper layer (index 0) and the nodes. A node that the
            station's jobs never reach may have a row of zeros.
    """

    kind: ClassVar[str] = "two-layer"
    jobs: int
    node_rates: Floats
    station_routing: Floats
    servers: Floats
    routing: Floats
    station_names: tuple[str, ...]
    node_names: tuple[str, ...]

    def __init__(
        self,
        jobs: int,
        node_rates: ArrayLike,
        station_routing: ArrayLike,
        servers: ArrayLike,
        routing: Any,
        *,
        station_names: Any = None,
        node_names: Any = None,
    ) -> None:
        rates, matrices = checked_rates(node_rates, "node_rates"), checks.items(routing, "routing")
        limits.require_at_most(len(matrices), MOST_NODES, "stations", "The model")
        limits.require_at_most(len(matrices) * rates.size, _MOST_PAIRS, "stations times nodes", "The model")
        stations = checks.names_for(station_names, len(matrices), "station")
        nodes = checks.names_for(node_names, rates.size, "node")
        if hasattr(node_rates, "iloc"):
            rates = checked_rates(labels.aligned(node_rates, "node_rates", "node", nodes), "node_rates")
        by_station = ("station", stations)
        station_routing = labels.aligned_table(station_routing, "station_routing", by_station, by_station)
        places = [f"station {shown(name)}" for name in stations]
        if isinstance(servers, str):
            servers = [servers] * len(stations)
        self._freeze(
            jobs=checks.count(jobs, "jobs", least=1, most=limits.MOST_USERS),
            node_rates=rates,
            station_routing=closed_routing(
                station_routing, "station_routing", places, "station", all_used=True
            ),
            servers=checks.per_name(servers, "servers", "station", stations, checks.count_or_unlimited) * 1.0,
            routing=np.array([_lower_routing(*pair, nodes) for pair in zip(matrices, places, strict=True)]),
            station_names=stations,
            node_names=nodes,
        )

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"jobs": int(scaled_users(self.jobs, scale))}

    @property
    def usable_servers(self) -> Ints:
        """The servers of each station, but no more than there are jobs."""
        return np.minimum(self.servers, self.jobs).astype(np.int64)

    @property
    def law_labels(self) -> Labels:
        return {"station": self.station_names, "jobs": range(self.jobs + 1)}

    @property
    def used_routing(self) -> Floats:
        """`routing`, with zeros in every row that the station's jobs never reach."""
        return np.array([matrix * reached_from_first(matrix)[:, None] for matrix in self.routing])


def _lower_routing(matrix: object, station: str, nodes: tuple[str, ...]) -> Floats:
    places = ["the upper layer", *(f"node {shown(name)}" for name in nodes)]
    what = f"the routing of {station}"
    chances = closed_routing(matrix, what, places, "node after one for the upper layer", all_used=False)
    if chances[0, 0] > 0:
        raise ModelError(
            f"row 1 of {what} (from the upper layer) begins with {chances[0, 0]:g}; it must begin with 0, "
            "since a job that gets a server visits at least one node."
        )
    return chances
