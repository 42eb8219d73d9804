"""Guaranteed measures from perfect draws (docs/proofs/finite-buffer.md).

The states that follow a perfect draw are stationary too. So a bounded function's average over a fixed stretch
of them has the right mean, stays in its range, and is independent of the next draw's.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.core.errors import AbandonedError, OutOfTimeError
from mcmc_qn.core.result import Interval, Measure, Result, unknown
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds, RatioBounds, RatioSums
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.stopping import Stopping
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer
from mcmc_qn.systems.finite_buffer.sampler import Sampler

_SCALARS = ("throughput", "loss_probability", "mean_jobs", "response_time")
_BY_STATION = ("queue_length", "utilization", "full_probability")
# The first variables of a draw. The last of them is the share of arrivals that find a place.
_LEAVING, _LOST, _JOBS, _ADMITTED = range(4)
_PILOT_STAGE, _PILOT_DRAWS, _FEWEST_PILOT_DRAWS, _PILOT_EVENTS = 2, 64, 4, 1e8
# A stretch is this share of the first horizon. A look costs about as much as an event for each station and
# target.
_STRETCH, _MOST_LOOKS, _EVENTS_A_TERM, _FEWEST_EVENTS = 0.5, 64, 4, 256
_MOST_NUMBERS, _BLOCKS_A_RUN, _FEWEST_A_BLOCK = 300_000, 16, 16
#: Relative, for the rounding in the events' chances and in the sums.
_ROUNDING = 1e-10


class _Losses(NamedTuple):
    """The routes that can lose a job. Each has its station, or -1 from outside, and its rate for a busy
    server."""

    sources: Ints
    rates: Floats
    starts: Ints
    targets: Ints


@kernel
def _averages(jobs: Ints, servers: Ints, capacity: Ints, leaving: Floats, losses: _Losses) -> Floats:
    """By draw: the rates of leaving and of loss, the jobs, the rate of arrivals that find a place, and then
    for each station its jobs, its busy servers, and whether it is full."""
    draws, looks, count = jobs.shape
    sums = np.zeros((draws, 4 + 3 * count))
    for draw in range(draws):
        row = sums[draw]
        for look in range(looks):
            state = jobs[draw, look]
            for k in range(count):
                row[4 + k] += state[k]
                row[4 + count + k] += min(state[k], servers[k])
                row[4 + 2 * count + k] += state[k] == capacity[k]
            for route in range(len(losses.sources)):
                source, entry = losses.sources[route], losses.starts[route]
                while (
                    entry < losses.starts[route + 1]
                    and state[losses.targets[entry]] == capacity[losses.targets[entry]]
                ):
                    entry += 1
                if entry == losses.starts[route + 1]:
                    row[_LOST] += losses.rates[route] * (
                        min(state[source], servers[source]) if source >= 0 else 1
                    )
                elif source < 0:
                    row[_ADMITTED] += losses.rates[route]
        for k in range(count):
            row[_JOBS] += row[4 + k]
            row[_LEAVING] += leaving[k] * row[4 + count + k]
        for column in range(len(row)):
            row[column] /= looks
    return sums


@dataclass(frozen=True)
class _Variables:
    model: FiniteBuffer
    losses: _Losses
    #: By station: the rate at which a busy server's jobs leave.
    leaving: Floats
    #: Each variable is divided by its ceiling, which is its value in the full network.
    ceiling: Floats
    is_zero: Bools

    @classmethod
    def of(cls, model: FiniteBuffer) -> Self:
        position, is_visited = model.positions, model.is_visited
        routes = [(-1, route.weight, route.to) for route in model.arrivals]
        for k in np.flatnonzero(is_visited).tolist():
            # A job always finds room where it has just been.
            losing = [
                each
                for each in model.routes[k]
                if each.when_full == "lose" and model.station_names[k] not in each.to
            ]
            routes += [(k, route.weight / model.service_time[k], route.to) for route in losing]
        sources, rates, lists = zip(*routes, strict=True)
        targets = np.array([position[name] for names in lists for name in names])
        losses = _Losses(np.array(sources), np.array(rates), np.cumsum([0, *map(len, lists)]), targets)
        leaving = model.exits / model.service_time * is_visited
        ceiling = _averages(np.array([[model.capacity]]), model.servers, model.capacity, leaving, losses)[0]
        ceiling[_JOBS], ceiling[_ADMITTED] = (
            model.capacity @ is_visited,
            model.arrival_rate,
        )
        return cls(
            model,
            losses,
            leaving,
            ceiling * (1 + _ROUNDING),
            np.r_[np.zeros(4, bool), np.tile(~is_visited, 3)],
        )

    def sums(self, jobs: Ints) -> tuple[Moments, RatioSums]:
        values = (
            _averages(jobs, self.model.servers, self.model.capacity, self.leaving, self.losses) / self.ceiling
        )
        top, bottom = values[:, _JOBS], values[:, _ADMITTED]
        return Moments.of(values), RatioSums(
            len(top), top.sum(), bottom.sum(), top @ top, top @ bottom, bottom @ bottom
        )

    def columns(self, name: str) -> slice | int:
        count = len(self.leaving)
        if name in _BY_STATION:
            return slice(4 + count * _BY_STATION.index(name), 4 + count * (_BY_STATION.index(name) + 1))
        return _SCALARS.index(name)

    def measures(
        self, seen: Moments, ratio: RatioSums, means: MeanBounds, ratios: RatioBounds
    ) -> dict[str, Measure]:
        slack = np.array([[1], [1 - _ROUNDING], [1 + _ROUNDING]])
        ends = np.array([seen.mean, *means.at(seen)]) * self.ceiling * ~self.is_zero * slack
        arriving, model = self.ceiling[_ADMITTED] / (1 + _ROUNDING), self.model
        stay = (
            np.array([ratio.residuals()[0], *ratios.at(ratio)])
            * self.ceiling[_JOBS]
            / self.ceiling[_ADMITTED]
            * slack[:, 0]
        )
        found = {
            "throughput": (ends[:, _LEAVING], arriving),
            "loss_probability": (ends[:, _LOST] / arriving, 1),
            "mean_jobs": (ends[:, _JOBS], model.capacity.sum()),
            "response_time": (stay, math.inf),
            "queue_length": (ends[:, self.columns("queue_length")], model.capacity),
            "utilization": (ends[:, self.columns("utilization")] / model.servers, 1),
            "full_probability": (ends[:, self.columns("full_probability")], 1),
        }
        return {
            name: Interval(*each).at_most(most).measure("guaranteed", _labels(model, name))
            for name, (each, most) in found.items()
        }


def _labels(model: FiniteBuffer, name: str) -> dict[str, Sequence[str]]:
    return {"station": model.station_names} if name in _BY_STATION else {}


def _block(
    sampler: Sampler,
    variables: _Variables,
    run: Run,
    count: int,
    looks: int,
    gap: int,
    index: int,
    stream: Stream,
) -> tuple[Moments, RatioSums]:
    return variables.sums(sampler.draw(run, count, stream, looks, gap).jobs)


def estimate(model: FiniteBuffer, run: Run, target: Target) -> Result:
    name = target.measure_among([*_SCALARS, *_BY_STATION], "mean_jobs")
    target.require_above(2 * _ROUNDING, name)
    try:
        return _estimate(model, Sampler.of(model, run), run, target, name)
    except (OutOfTimeError, AbandonedError) as reason:
        nothing = {each: unknown("guaranteed", _labels(model, each)) for each in (*_SCALARS, *_BY_STATION)}
        return Result(
            nothing,
            converged=False,
            draws=0,
            notes=[str(reason) or "The time ran out before the first draws were done."],
        )


def _estimate(model: FiniteBuffer, sampler: Sampler, run: Run, target: Target, name: str) -> Result:
    variables = _Variables.of(model)
    stretch = max(_STRETCH * sampler.first_horizon, _FEWEST_EVENTS)
    looks = int(
        np.clip(
            stretch / (_EVENTS_A_TERM * (len(model.capacity) + len(variables.losses.targets))), 1, _MOST_LOOKS
        )
    )
    gap = math.ceil(stretch / looks)
    events, most = (
        sampler.first_horizon + (looks - 1) * gap,
        max(_MOST_NUMBERS // (looks * len(model.capacity)), 1),
    )
    count = min(max(int(_PILOT_EVENTS / events), _FEWEST_PILOT_DRAWS), _PILOT_DRAWS, most)
    sampler.warn_if_long(run, count * events, "the pilot alone")
    pilot, pilot_ratio = _block(sampler, variables, run, count, looks, gap, 0, run.stream(_PILOT_STAGE))

    ratios, errors = RatioBounds(0.0, target.risk), np.zeros_like(variables.ceiling)
    errors[variables.columns(name)] = target.rel_error * pilot.mean[variables.columns(name)]
    if name == "response_time":
        planned = float(ratios.draws_for(pilot_ratio, target.rel_error))
    else:
        planned = MeanBounds.draws_for(0.0, 1.0, target.risk, pilot, errors)
    planned = max(planned, _PILOT_DRAWS)
    sampler.warn_if_long(run, planned * events, f"the target on {name}")
    means, ratios = (
        MeanBounds.tuned(0.0, 1.0, target.risk, pilot, planned),
        ratios.tuned(pilot_ratio, planned),
    )

    size = min(sampler.block_size(events), most, max(math.ceil(planned / _BLOCKS_A_RUN), _FEWEST_A_BLOCK))
    seen, ratio, stopping = Moments(), RatioSums(0, *[0.0] * 5), Stopping(run, target, name, planned)
    for moments, sums in run.blocks(functools.partial(_block, sampler, variables, run, size, looks, gap)):
        seen, ratio = seen + moments, RatioSums(*(old + new for old, new in zip(ratio, sums, strict=True)))
        if stopping.is_done(seen.count, lambda: variables.measures(seen, ratio, means, ratios)[name]):  # noqa: B023
            break
    final = variables.measures(seen, ratio, means, ratios)
    converged, notes = stopping.outcome(final[name])
    details = {"first_horizon_in_events": sampler.first_horizon, "stretch_in_events": (looks - 1) * gap}
    return Result(final, converged=converged, draws=seen.count, notes=notes, details=details)
