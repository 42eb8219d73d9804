"""Which station of a network limits it."""

from collections.abc import Mapping

import numpy as np

from mcmc_qn.core.result import Measure
from mcmc_qn.systems.network.model import ClosedNetwork


def bottleneck(model: ClosedNetwork, measures: Mapping[str, Measure]) -> dict[str, str]:
    """The details that name the busiest station, if there is one at which jobs can wait."""
    if "station_utilization" not in measures:
        return {}
    utilization = np.where(model.is_delay, 0.0, measures["station_utilization"].value)
    if not utilization.any():
        return {}
    # Of stations that are saturated to within rounding, the one with the longest queue.
    busiest = utilization >= utilization.max() * (1 - 1e-9)
    queues = np.where(busiest, measures["station_queue_length"].value, -1.0)
    return {"bottleneck": model.station_names[int(np.argmax(queues))]}
