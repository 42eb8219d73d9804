"""Which station of a network limits it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_qn.core.result import Measure
from mcmc_qn.systems.network.model import ClosedNetwork


def bottleneck(model: ClosedNetwork, measures: Mapping[str, Measure]) -> dict[str, Any]:
    """The details that name the delays, and the busiest station if there is one at which jobs can wait."""
    if "station_utilization" not in measures:
        return {}
    delays = [model.station_names[k] for k in np.flatnonzero(model.is_delay)]
    details: dict[str, Any] = {"delays": delays} if delays else {}
    utilization = np.where(model.is_delay, 0.0, measures["station_utilization"].value)
    if not utilization.max() > 0:
        return details
    # Of stations that are saturated to within rounding, the one with the longest queue.
    busiest = utilization >= utilization.max() * (1 - 1e-9)
    queues = np.where(busiest, measures["station_queue_length"].value, -1.0)
    return {"bottleneck": model.station_names[int(np.argmax(queues))], **details}
