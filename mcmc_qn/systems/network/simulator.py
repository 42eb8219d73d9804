"""The method simulation, for a closed network or a client-server model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.driver import Estimand, simulate
from mcmc_qn.stats.simulation.ratios import Chance, Ratio, quotient
from mcmc_qn.stats.simulation.replications import Simulator
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.network import certain
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.dynamics import Dynamics
from mcmc_qn.systems.network.measures import (
    CLIENT_SERVER,
    NETWORK,
    Definition,
    of_no_users,
    totals_from,
    wanted,
    within_capacity,
)
from mcmc_qn.systems.network.model import ClosedNetwork

#: The most stations times classes, or times lengths.
MOST_CELLS = 100_000
_CELLS_A_HISTOGRAM = 800
_CHANCES = ("all_busy_probability", "queue_tail")


class Traffic(NamedTuple):
    """What the output analysis must know beyond the closed network."""

    arrival_rate: Floats
    visits: Floats
    #: The events that a batch must span, and the histograms among the totals.
    memory: float
    histograms: int = 0


def estimate(
    model: ClosedNetwork, run: Run, target: Target, *, lengths: Sequence[int] | None = None
) -> Result:
    return _closed(model, run, target, tails.queue_lengths(lengths), NETWORK)


def estimate_client_server(
    model: ClientServer, run: Run, target: Target, *, lengths: Sequence[int] | None = None
) -> Result:
    return _closed(
        ClosedNetwork.from_client_server(model), run, target, tails.queue_lengths(lengths), CLIENT_SERVER
    )


def _closed(
    model: ClosedNetwork, run: Run, target: Target, lengths: Ints, offered: Mapping[str, Definition]
) -> Result:
    visits = (model.demand > 0).astype(float)
    traffic = Traffic(
        np.zeros(len(model.names)), visits, model.users @ (visits.sum(axis=0) + 1)
    )  # a cycle of every job
    return answer(model, lambda: Dynamics.of(model, lengths), run, target, lengths, offered, traffic, {})


def answer(
    model: ClosedNetwork,
    simulator: Callable[[], Simulator],
    run: Run,
    target: Target,
    lengths: Ints,
    offered: Mapping[str, Definition],
    traffic: Traffic,
    more: Mapping[str, Estimand],
) -> Result:
    definitions, is_open = wanted(offered, lengths), traffic.arrival_rate > 0
    labels = {name: each.labels(model, lengths) for name, each in definitions.items()}
    if not model.total_users and not is_open.any():
        target.measure_among([*definitions, *more], "throughput")
        return Result(of_no_users(labels, "asymptotic"), draws=0)
    cells = max(model.demand.size, len(model.demand) * lengths.size)
    if cells > MOST_CELLS:
        raise RefusedError(
            f"The model has {cells:,} stations times classes or lengths; a simulation takes up to "
            f"{MOST_CELLS:,}. Use the method rejection."
        )
    visitors = np.where(model.demand > 0, np.where(is_open, np.inf, model.users), 0)
    fastest = certain.ranges(model)["throughput"][1] + traffic.arrival_rate
    fewest, most = certain.job_range(model)[0][:, None], visitors.sum(axis=1, keepdims=True)
    thresholds = np.column_stack([model.jobs_to_fill, np.tile(lengths, (len(most), 1))])
    # The largest that each total can be in a unit of time. Where it is 0, the measure is certain.
    busiest = np.minimum(visitors, np.where(model.is_delay, np.inf, 1)[:, None])
    peaks = totals_from(
        1.0, fastest, visitors, busiest, ((thresholds <= most) & np.isfinite(thresholds)).astype(float)
    )
    peaks |= {"visits": traffic.visits * fastest, "station_visits": traffic.visits @ fastest}
    always = totals_from(
        0.0, 0 * fastest, 0 * model.demand, 0 * model.demand, (thresholds <= fewest).astype(float)
    )
    ratios: dict[str, Ratio] = {}
    for name, (top, bottom, _) in definitions.items():
        peak = peaks[top] if bottom == "time" and top not in ("cycles", "station_visits") else np.inf
        is_certain = (peaks[top] == 0) | (always.get(top, 0) > 0)
        ratios[name] = (Chance if name in _CHANCES else Ratio)(
            top, bottom, labels[name], certain=is_certain, peak=peak
        )
    notes = []
    if (jams := _may_jam(model, fastest, most[:, 0])).any():
        for name, ratio in ratios.items():
            ratios[name] = _AllowingForAJam(
                ratio.numerator, ratio.denominator, ratio.labels, plain=ratio, rate=peaks[ratio.numerator]
            )
        notes.append(
            f"Station {model.station_names[int(np.argmax(jams))]!r} slows down as it fills, so it may "
            "have a rare mode with a very long queue. The intervals are widened for that; the "
            "method rejection is sharper."
        )
    result = simulate(
        simulator(),
        {**ratios, **more},
        run,
        target,
        default="throughput",
        watch=["throughput", "station_queue_length" if "station_queue_length" in ratios else "queue_length"],
        memory=traffic.memory,
        replications=16 if cells + _CELLS_A_HISTOGRAM * traffic.histograms <= MOST_CELLS / 8 else 4,
        notes=notes,
    )
    measures = {name: within_capacity(model, name, result[name]) for name in result}
    return replace(result, measures=measures, details={**bottleneck(model, measures), **result.details})


def _may_jam(model: ClosedNetwork, fastest: Floats, most_jobs: Floats) -> Bools:
    """By station: whether work can come faster than some speed that it has fallen to."""
    jams = np.zeros(len(most_jobs), bool)
    for k, curve in enumerate(model.rates):
        if curve is not None:
            speeds = curve[: int(min(most_jobs[k], len(curve)))]
            jams[k] = model.demand[k] @ fastest > speeds[speeds < np.maximum.accumulate(speeds)].min(
                initial=np.inf
            )
    return jams


@dataclass(frozen=True, kw_only=True)
class _AllowingForAJam(Ratio):
    """Allows for spells in a mode that the counted run never met.

    Some replications began in that mode, and left it within the warm-up. So a spell lasts no longer than
    that, and the run bounds how often one begins.
    """

    plain: Ratio
    #: The most that the numerator gains in a unit of time.
    rate: Floats

    def measure(self, batches: Batches, risk: float) -> Measure:
        seen, time = self.plain.measure(batches, risk), batches.totals["time"].sum()
        unseen = -math.log(risk / 2) * batches.warm_up_time / time
        bottom = batches.totals[self.denominator].sum(axis=(0, 1))
        high = seen.high + np.where(self.plain.certain, 0, unseen * self.rate * quotient(time, bottom))
        low = np.where(self.plain.certain, seen.low, seen.low / (1 + unseen))
        return replace(
            seen, low=low, high=np.minimum(high, 1 if isinstance(self.plain, Chance) else self.plain.peak)
        )
