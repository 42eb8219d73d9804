"""A closed network, event by event.

A job thinks, and then visits in order each station at which its class has a demand. Times are exponential,
and a station shares its speed equally among its jobs. Nothing here uses the product form.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import Totals
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.ratios import Ratio
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.events import run_events, stretches
from mcmc_qn.systems.network.measures import (
    CLIENT_SERVER,
    NETWORK,
    Definition,
    totals_from,
    within_capacity,
    zeros,
)
from mcmc_qn.systems.network.model import ClosedNetwork

#: The most stations times classes.
MOST_CELLS = 100_000
#: The widest spread of the mean times. Past it, the shortest are lost in the rounding of the clock.
MOST_TIME_RATIO = 1e9


def estimate(model: ClosedNetwork, run: Run, target: Target) -> Result:
    return _estimate(model, run, target, NETWORK, ["throughput", "station_queue_length"])


def estimate_client_server(model: ClientServer, run: Run, target: Target) -> Result:
    network = ClosedNetwork.from_client_server(model)
    return _estimate(network, run, target, CLIENT_SERVER, ["throughput", "queue_length"])


def _estimate(
    model: ClosedNetwork, run: Run, target: Target, definitions: Mapping[str, Definition], watch: list[str]
) -> Result:
    if not model.total_users:
        target.measure_among(definitions, "throughput")
        return Result(zeros(model, definitions), draws=0)
    if model.demand.size > MOST_CELLS:
        raise RefusedError(
            f"The model has {model.demand.size:,} stations times classes; a simulation takes up to "
            f"{MOST_CELLS:,}. Use the method rejection."
        )
    visitors = (model.demand > 0) * model.users.astype(float)
    # The largest that each total can be in a unit of time; where it is 0 the measure is certain.
    most = totals_from(1.0, np.where(model.users, np.inf, 0), visitors, visitors)
    ratios = {
        name: Ratio(
            definition.numerator,
            definition.denominator,
            definition.labels(model),
            certain=most[definition.numerator] == 0,
            peak=most[definition.numerator] if definition.denominator == "time" else np.inf,
        )
        for name, definition in definitions.items()
    }
    result = simulate(
        _Simulator.of(model),
        ratios,
        run,
        target,
        default="throughput",
        watch=watch,
        memory=model.total_users + visitors.sum(),  # about one cycle of every job
        replications=16 if model.demand.size <= MOST_CELLS / 8 else 4,
    )
    measures = {name: within_capacity(model, name, result[name]) for name in result}
    details = {**bottleneck(model, measures), **result.details}
    return replace(result, measures=measures, details=details)


@dataclass(frozen=True)
class _Simulator:
    """The places are the stations and, last, the thinking. The state is the jobs by place and class."""

    users: Ints
    #: 1 / mean time by place and class, and 0 where the class never goes.
    rates: Floats
    onward: Ints
    servers: Floats
    #: The speeds of the load-dependent stations, end to end. Those of place k start at `starts[k]`.
    speeds: Floats
    starts: Ints

    @classmethod
    def of(cls, model: ClosedNetwork) -> Self:
        times = np.vstack([model.demand, model.think_time]) * (model.users > 0)
        curves = [np.zeros(0) if curve is None else curve for curve in (*model.rates, None)]
        alone = times / np.array([curve[0] if curve.size else 1.0 for curve in curves])[:, None]
        if (ratio := alone.max() / alone[times > 0].min()) > MOST_TIME_RATIO:
            raise RefusedError(
                f"The model's longest mean time is {ratio:.2g} times its shortest; a simulation takes up to "
                f"{MOST_TIME_RATIO:g}. Use the method rejection."
            )
        onward = np.empty(times.shape, np.int64)
        following = np.argmax(times > 0, axis=0)
        for place in reversed(range(len(times))):
            onward[place] = following
            following = np.where(times[place] > 0, place, following)
        rates = 1 / np.where(times > 0, times, np.inf)
        starts = np.cumsum([0, *map(len, curves)])
        return cls(
            model.users, rates, onward, np.append(model.servers, np.inf), np.concatenate(curves), starts
        )

    @property
    def block_events(self) -> int:
        return 150_000

    def start(self, replication: int, stream: Stream) -> Ints:
        """Jobs spread at random over a rough balance, in which each waits for all that it finds."""
        times = 1 / np.where(self.rates > 0, self.rates, np.inf)
        stretch = np.ones(len(times))
        for _ in range(min(10**6 // times.size + 10, 300)):
            shares = times * stretch[:, None]
            shares /= np.maximum(shares.sum(axis=0), 1e-300)
            stretches(shares @ self.users + 1, self.servers, self.speeds, self.starts, stretch)
        jobs = np.zeros(times.shape, np.int64)
        random = np.random.default_rng(stream)
        for r in np.flatnonzero(self.users):
            visited = times[:, r] > 0
            jobs[visited, r] = random.multinomial(self.users[r], shares[visited, r])
        return jobs

    def advance(self, state: Ints, events: int, stream: Stream) -> tuple[Ints, Totals]:
        time, cycles, jobs, busy = run_events(
            stream, events, state, self.rates, self.onward, self.servers, self.speeds, self.starts
        )
        return state, totals_from(time, cycles, jobs[:-1], busy[:-1])
