"""log G of a closed network as the mean of bounded weights, and its other measures from the same draws."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core import checks, tails
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, OutOfTimeError
from mcmc_qn.core.result import Interval, Kind, Labels, Measure, Result, unknown
from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.pareto import MOST_PARETO_K, pareto_k
from mcmc_qn.stats.stopping import Stopping
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.network.bottleneck import bottleneck
from mcmc_qn.systems.network.envelopes.integrand import ROUNDING_A_TERM, Integrand
from mcmc_qn.systems.network.measures import CLIENT_SERVER, NETWORK, Definition, of_no_users, wanted
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.rejection.choice import (
    Choice,
    Weigher,
    choose,
    effective_draws,
    relative_variance,
)
from mcmc_qn.systems.network.rejection.forecast import FEWEST_EFFECTIVE_DRAWS, fewest_draws, forecast
from mcmc_qn.systems.network.rejection.intervals import Intervals, rounding_allowance, unseen_share
from mcmc_qn.systems.network.rejection.tally import COLUMNS

_WEIGHTS_FOR_PARETO_K = 100_000
# Multi-server stations and smooth rates have a roughness under 2.
_ROUGH = 10.0
_PILOT_STAGE = 8
# The measures' pilot has this many effective draws, unless that would take longer than the second number.
_PILOT_EFFECTIVE_DRAWS, _PILOT_NANOSECONDS = 256, 1e8
# A run of about so many blocks overshoots its target by little. A block below the second number costs more
# to hand over than to draw, and in a large network one below the third is not worth the merging of its sums.
_BLOCKS_A_RUN, _FEWEST_A_BLOCK, _FEWEST_TO_MERGE = 16, 512, 256
_BLOCK_NANOSECONDS, _MOST_BLOCK_NANOSECONDS = 1e7, 8e7
_MOST_BLOCKS_A_MEASURED = 8
# The network's measure that a client-server model's is, at its one station.
_AT_THE_SERVER = {"utilization": "station_utilization"}


class Problem(NamedTuple):
    """A closed network to sample, and the measures to make of it."""

    model: ClosedNetwork
    labels: Mapping[str, Labels]
    #: From the sampler and its acceptance.
    intervals: Callable[[Weigher, float], Intervals]
    #: What to add to the network's log G, and an allowance for any rounding before it was sampled.
    shift: float = 0.0
    rounding: float = 0.0
    #: The name under which `intervals` gives a measure, where that is another.
    own_names: Mapping[str, str] = {}


def estimate(
    model: ClosedNetwork,
    run: Run,
    target: Target,
    *,
    bound: str = "guaranteed",
    lengths: Sequence[int] | None = None,
) -> Result:
    return answer(_problem(model, target, tails.queue_lengths(lengths), NETWORK), run, target, bound)


def estimate_client_server(
    model: ClientServer,
    run: Run,
    target: Target,
    *,
    bound: str = "guaranteed",
    lengths: Sequence[int] | None = None,
) -> Result:
    """The same system as a network has the constant G times prod think_time^users."""
    problem = _problem(
        ClosedNetwork.from_client_server(model), target, tails.queue_lengths(lengths), CLIENT_SERVER
    )
    shift = -float(model.users @ np.log(model.think_time))
    return answer(problem._replace(shift=shift, own_names=_AT_THE_SERVER), run, target, bound)


def _problem(
    model: ClosedNetwork, target: Target, lengths: Ints, offered: Mapping[str, Definition]
) -> Problem:
    labels = {
        name: definition.labels(model, lengths) for name, definition in wanted(offered, lengths).items()
    }
    return Problem(model, labels, functools.partial(Intervals, model, lengths=lengths, target=target))


def answer(problem: Problem, run: Run, target: Target, bound: str) -> Result:
    guaranteed = checks.choice(bound, "bound", ("guaranteed", "asymptotic"), error=InputError) == "guaranteed"
    kind: Kind = "guaranteed" if guaranteed else "asymptotic"
    model, labels, shift = problem.model, problem.labels, problem.shift
    own_name = {name: problem.own_names.get(name, name) for name in labels}
    name = target.measure_among(["log_g", *labels], "log_g")
    if not model.total_users:
        zeros = {"log_g": Measure(0.0, 0.0, 0.0, kind), **of_no_users(labels, kind)}
        return Result(zeros, draws=0, details=bottleneck(model, zeros))
    integrand = Integrand.of(model)
    try:
        choice = choose(integrand, run, target, bounded=guaranteed)
    except OutOfTimeError as reason:
        nothing = {"log_g": unknown(kind, least=-math.inf)} | {
            each: unknown(kind, labels[each]) for each in labels
        }
        return Result(
            nothing, converged=False, draws=0, notes=[str(reason)], details=bottleneck(model, nothing)
        )
    sampler = choice.sampler
    slack = sampler.rounding + ROUNDING_A_TERM * abs(shift) + problem.rounding
    least_error = slack if name == "log_g" else rounding_allowance(sampler) + problem.rounding
    target.require_above(least_error + 2 * sampler.mean_error / choice.acceptance, name)

    intervals = problem.intervals(sampler, choice.acceptance)
    planned, layout = forecast(choice, run, target, guaranteed), intervals.variables.layout
    floor, every = min(choice.acceptance, 1) / 2, 1
    if guaranteed:
        weights, pilot = sampler.weigh(run.stream(_PILOT_STAGE), _pilot_size(choice), floor, layout)
        if name != "log_g":
            planned = max(
                intervals.draws_for(own_name[name], pilot, len(weights), target.rel_error),
                fewest_draws(choice),
            )
        elif sampler.least_weight < 0:
            # The noise of the angles' phase cancels in a ratio, so the measures need only some of the blocks.
            needed = intervals.draws_for("response_time", pilot, len(weights), target.rel_error)
            every = int(np.clip(planned / max(needed, fewest_draws(choice)), 1, _MOST_BLOCKS_A_MEASURED))
        intervals.tune(pilot, len(weights), planned / every)
    bounds = (
        MeanBounds.tuned(
            sampler.least_weight - sampler.mean_error,
            1 + sampler.mean_error,
            target.risk,
            choice.pilot,
            planned,
        )
        if guaranteed
        else None
    )
    seen = _Seen(np.zeros((len(intervals.variables.ceiling), len(COLUMNS))))

    def measures(names: Sequence[str]) -> dict[str, Measure]:
        ends = intervals.ends([own_name[each] for each in names if each != "log_g"], seen.sums, seen.measured)
        return {
            each: _log_g(
                seen.weights, bounds, target.risk, sampler.log_mass + shift, slack, sampler.mean_error
            ).measure(kind)
            if each == "log_g"
            else Interval(*ends[own_name[each]].reshape(3, *map(len, labels[each].values()))).measure(
                kind, labels[each]
            )
            for each in names
        }

    stopping = Stopping(run, target, name, planned if name == "log_g" else 0, fewest_draws(choice))
    for block in run.blocks(
        functools.partial(_block, sampler, layout, _block_size(planned, sampler.cost), floor, every)
    ):
        seen.add(*block)
        is_enough = guaranteed or effective_draws(seen.weights) >= FEWEST_EFFECTIVE_DRAWS
        if is_enough and stopping.is_done(seen.draws, lambda: measures([name])[name]):
            break
    final = measures(["log_g", *labels])
    converged, notes = stopping.outcome(final[name])
    details: dict[str, object] = {
        **bottleneck(model, final),
        "envelope": sampler.name,
        "relative_variance": relative_variance(seen.weights),
    }
    if guaranteed:
        details["acceptance"] = float(seen.weights.mean)
    else:
        k = details["pareto_k"] = (
            None if parallel.interrupted.is_set() else pareto_k(np.concatenate(seen.first_weights))
        )
        notes += _asymptotic_caveats(model, effective_draws(seen.weights), k)
    if np.isinf(intervals.variables.excess).any():
        notes.append(
            "The angles cannot bound a tail at a station where hundreds of jobs are served with no "
            "waiting, so its interval is 0 to 1 and its value means nothing. The method simulation can "
            "estimate it."
        )
    # A guaranteed interval that met its own target is not wide.
    is_suspect = name == "log_g" or not guaranteed
    if is_suspect and sampler.roughness > max(_ROUGH, effective_draws(seen.weights) / 100):
        notes.append(
            "A station's rates jump so sharply that the measures need far more draws than log_g, so their "
            "intervals are wide. Name one in `measure`, or use `solve` or the method simulation."
        )
    return Result(final, converged=converged and is_enough, draws=seen.draws, notes=notes, details=details)


@dataclass
class _Seen:
    sums: Floats
    #: The draws that are in `sums`.
    measured: int = 0
    weights: Moments = field(default_factory=Moments)
    first_weights: list[Floats] = field(default_factory=list)

    def add(self, weights: Moments, sums: Floats, kept: Floats | None) -> None:
        self.weights += weights
        if len(sums):
            self.sums += sums
            self.measured += weights.count
        if kept is not None:
            self.first_weights.append(kept)

    @property
    def draws(self) -> int:
        return self.weights.count


def _pilot_size(choice: Choice) -> float:
    return min(
        _PILOT_EFFECTIVE_DRAWS * (1 + relative_variance(choice.pilot)),
        _PILOT_NANOSECONDS / choice.sampler.cost,
    )


def _block_size(draws: float, cost: float) -> float:
    affordable = max(_BLOCK_NANOSECONDS / cost, min(_FEWEST_TO_MERGE, _MOST_BLOCK_NANOSECONDS / cost))
    return min(max(draws / _BLOCKS_A_RUN, _FEWEST_A_BLOCK), affordable)


def _block(
    sampler: Weigher, layout: Any, count: float, floor: float, every: int, index: int, stream: Stream
) -> tuple[Moments, Floats, Floats | None]:
    weights, sums = sampler.weigh(stream, count, floor, None if index % every else layout)
    is_kept = not sampler.bounded and index * count < _WEIGHTS_FOR_PARETO_K
    mean = float(weights.mean())
    return (
        Moments(len(weights), mean, float(np.square(weights - mean).sum())),
        sums,
        np.abs(weights) if is_kept else None,
    )


def _log_g(
    weights: Moments, bounds: MeanBounds | None, risk: float, log_mass: float, slack: float, error: float
) -> Interval:
    with np.errstate(divide="ignore"):
        value = np.log(max(weights.mean, 0.0))
        if bounds is not None:
            low, high = np.log(np.maximum(np.add(bounds.at(weights), [-error, error]), 0.0))
        elif weights.mean > 0:
            reach = NormalDist().inv_cdf(risk / 2) * math.sqrt(relative_variance(weights) / weights.count)
            reach = math.hypot(reach, unseen_share(effective_draws(weights), risk))
            low, high = value - reach, value + reach
        else:
            low, high = -math.inf, math.inf
    return Interval(log_mass + value, log_mass + min(low, value) - slack, log_mass + max(high, value) + slack)


def _asymptotic_caveats(model: ClosedNetwork, effective: float, k: float | None) -> list[str]:
    notes = []
    if effective < FEWEST_EFFECTIVE_DRAWS:
        notes.append(
            f"The draws are worth only {effective:.0f} equal ones, so the asymptotic intervals may miss."
        )
    if k is not None and k > MOST_PARETO_K:
        notes.append(
            f"The weights have a heavy tail (Pareto k is {k:.2f}, above {MOST_PARETO_K}), so the "
            "intervals may miss. `bound='guaranteed'` does not depend on that tail."
        )
    if model.slows_down.any():
        notes.append(
            "A station slows down as it fills, so the network may have a rare mode with a very long queue "
            "that these draws never met, and the intervals may miss. Only `bound='guaranteed'` allows for "
            "that."
        )
    return notes
