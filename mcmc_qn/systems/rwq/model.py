"""A central server with one lock and its resource waiting queue (RWQ)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks, labels, limits
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import InputError, ModelError, shown
from mcmc_qn.core.model import Model, scaled_users
from mcmc_qn.core.result import Labels
from mcmc_qn.dynamics import routing

_CPU = "cpu"
_MOST_WAITS = 1_000


@dataclass(frozen=True, init=False, eq=False)
class Rwq(Model):
    """Jobs alternate between a CPU and I/O nodes, all FCFS, and share one lock (Kinoshita).

    At the end of a CPU service a job first changes its lock state, and then moves by the routing of its new
    state. A job that asks for a held lock waits for it. A finished job is replaced by a new one.

    Args:
        request_probability: The chance that a job without the lock asks for it.
        release_probability: The chance that the holder releases it.
        routing_free: For a job without the lock: the chance to finish, then that of each I/O node.
        routing_holding: For the holder, which cannot finish: the chance of each I/O node.
    """

    kind: ClassVar[str] = "rwq"
    jobs: int
    cpu_rate: float
    io_rates: Floats
    request_probability: float
    release_probability: float
    routing_free: Floats
    routing_holding: Floats
    io_names: tuple[str, ...]

    def __init__(
        self,
        jobs: int,
        cpu_rate: float,
        io_rates: ArrayLike,
        request_probability: float,
        release_probability: float,
        routing_free: ArrayLike,
        routing_holding: ArrayLike,
        *,
        io_names: Any = None,
    ) -> None:
        nodes = routing.node_rates(io_rates, "io_rates").size
        names = [f"io{i + 1}" for i in range(nodes)] if io_names is None else io_names
        names = checks.names_for(names, nodes, "I/O node")
        rates = routing.node_rates(labels.aligned(io_rates, "io_rates", "I/O node", names), "io_rates")
        routing_holding = labels.aligned(routing_holding, "routing_holding", "I/O node", names)
        self._freeze(
            jobs=checks.count(jobs, "jobs", least=1, most=limits.MOST_USERS),
            cpu_rate=routing.rate(cpu_rate, "cpu_rate"),
            io_rates=rates,
            request_probability=checks.number(request_probability, "request_probability", least=0, most=1),
            release_probability=checks.number(release_probability, "release_probability", least=0, most=1),
            routing_free=checks.probabilities(
                routing_free, "routing_free", length=rates.size + 1, each="I/O node after one for finishing"
            ),
            routing_holding=checks.probabilities(
                routing_holding,
                "routing_holding",
                length=rates.size,
                each="I/O node (a holder cannot finish)",
            ),
            io_names=names,
        )
        if _CPU in self.io_names:
            raise ModelError(f"io_names holds {_CPU!r}, which names the CPU; each node needs its own name.")
        if self.routing_free[0] == 0:
            raise ModelError(
                f"routing_free is {shown(self.routing_free)}, so no job ever finishes; its first entry, "
                "the chance to finish, must be above 0."
            )
        if self.release_probability == 0 < self.request_probability:
            raise ModelError(
                "release_probability is 0, so the first job to take the lock keeps it and traps all others; "
                "it must be above 0."
            )

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"jobs": int(scaled_users(self.jobs, scale))}

    @property
    def node_rates(self) -> Floats:
        """The CPU's rate, then those of the I/O nodes."""
        return np.concatenate([[self.cpu_rate], self.io_rates])

    @property
    def node_labels(self) -> Labels:
        """The axes of a measure by node and lock state."""
        return {"node": (_CPU, *self.io_names), "lock": ("free", "holding")}


def wait_counts(max_waits: int | None) -> range:
    """The numbers of waits that a result tells apart: the option `max_waits`, checked."""
    most = (
        5 if max_waits is None else checks.count(max_waits, "max_waits", most=_MOST_WAITS, error=InputError)
    )
    return range(most + 1)
