"""The method simulation, for a closed network or a client-server model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Bools, Floats, Ints
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.driver import simulate
from mcmc_qn.stats.simulation.ratios import Chance, Ratio, quotient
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
_CHANCES = ("all_busy_probability", "queue_tail")


def estimate(
    model: ClosedNetwork, run: Run, target: Target, *, lengths: Sequence[int] | None = None
) -> Result:
    return _estimate(model, run, target, tails.queue_lengths(lengths), NETWORK, "station_queue_length")


def estimate_client_server(
    model: ClientServer, run: Run, target: Target, *, lengths: Sequence[int] | None = None
) -> Result:
    network = ClosedNetwork.from_client_server(model)
    return _estimate(network, run, target, tails.queue_lengths(lengths), CLIENT_SERVER, "queue_length")


def _estimate(
    model: ClosedNetwork,
    run: Run,
    target: Target,
    lengths: Ints,
    offered: Mapping[str, Definition],
    queues: str,
) -> Result:
    definitions = wanted(offered, lengths)
    if not model.total_users:
        target.measure_among(definitions, "throughput")
        return Result(of_no_users(model, definitions, lengths, "asymptotic"), draws=0)
    cells = max(model.demand.size, len(model.demand) * lengths.size)
    if cells > MOST_CELLS:
        raise RefusedError(
            f"The model has {cells:,} stations times classes or lengths; a simulation takes up to "
            f"{MOST_CELLS:,}. Use the method rejection."
        )
    visitors, fastest = (model.demand > 0) * model.users.astype(float), certain.ranges(model)["throughput"][1]
    fewest, most = (jobs[:, None] for jobs in certain.job_range(model))
    thresholds = np.column_stack([model.jobs_to_fill, np.tile(lengths, (len(most), 1))])
    # The largest that each total can be in a unit of time. Where it is 0, the measure is certain.
    peaks = totals_from(1.0, fastest, visitors, visitors, (thresholds <= most).astype(float))
    always = totals_from(0.0, 0 * fastest, 0 * visitors, 0 * visitors, (thresholds <= fewest).astype(float))
    ratios: dict[str, Ratio] = {}
    for name, (top, bottom, _) in definitions.items():
        peak = peaks[top] if bottom == "time" and top != "cycles" else np.inf
        is_certain = (peaks[top] == 0) | (always[top] > 0)
        labels = definitions[name].labels(model, lengths)
        ratios[name] = (Chance if name in _CHANCES else Ratio)(
            top, bottom, labels, certain=is_certain, peak=peak
        )
    notes = []
    if (jams := _may_jam(model, fastest)).any():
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
        Dynamics.of(model, lengths),
        ratios,
        run,
        target,
        default="throughput",
        watch=["throughput", queues],
        memory=model.total_users + visitors.sum(),  # about one cycle of every job
        replications=16 if cells <= MOST_CELLS / 8 else 4,
        notes=notes,
    )
    measures = {name: within_capacity(model, name, result[name]) for name in result}
    return replace(result, measures=measures, details={**bottleneck(model, measures), **result.details})


def _may_jam(model: ClosedNetwork, fastest: Floats) -> Bools:
    """By station: whether work can come faster than some speed that it has fallen to."""
    jams, visitors = model.slows_down, certain.job_range(model)[1]
    for k in np.flatnonzero(jams).tolist():
        curve = model.speeds(k, visitors[k])
        jams[k] = model.demand[k] @ fastest > curve[curve < np.maximum.accumulate(curve)].min()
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
