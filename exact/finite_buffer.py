"""A network with finite buffers, by its Markov chain; and one station, at any capacity."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from exact.support import Floats, Ints, OutOfReachError

# So many standard deviations and jobs from its mode, a Poisson term has underflowed.
_DEVIATIONS, _MORE_JOBS = 40, 400


class Flow(NamedTuple):
    """A way for a job to move. `rate` is for each busy server, and a job with no targets leaves."""

    #: A station, or None for the outside.
    source: int | None
    rate: float
    targets: Sequence[int]
    shortest: bool = False
    waits: bool = False


class System(NamedTuple):
    servers: Ints
    capacity: Ints
    flows: Sequence[Flow]


class Solution(NamedTuple):
    #: The rates at which jobs leave, are lost, and first find a place.
    leaving: float
    lost: float
    admitted: float
    #: By station: the mean jobs and busy servers, and the chance to be full.
    jobs: Floats
    busy: Floats
    full: Floats
    states: int
    residual: float | None = None
    #: A chance below this has no correct digits.
    floor: float = 0.0


def count_states(system: System) -> int:
    return math.prod(room + 1 for room in system.capacity.tolist())


def generator(system: System) -> tuple[Ints, Any, Floats]:
    """Every state, the empty one first, by station; the rates between different states; and by state the
    rates of leaving, of loss and of admission."""
    from scipy import sparse

    shape = tuple(system.capacity + 1)
    states = np.indices(shape, np.int32).reshape(len(shape), -1)
    strides, numbers = np.cumprod([1, *shape[:0:-1]])[::-1], np.arange(states.shape[1])
    rates: Any = sparse.csr_array((len(numbers), len(numbers)))
    totals = np.zeros((3, len(numbers)))
    for source, each, targets, shortest, waits in system.flows:
        rate = (
            np.full(len(numbers), each)
            if source is None
            else each * np.minimum(states[source], system.servers[source])
        )
        onward = numbers if source is None else numbers - strides[source]
        best, step = np.full(len(numbers), np.inf), np.zeros_like(numbers)
        for k in targets:
            there = states[k] - (k == source)
            score = np.where(there < system.capacity[k], there * shortest, np.inf)
            best, step = np.minimum(best, score), np.where(score < best, strides[k], step)
        is_refused = np.isinf(best) & bool(targets)
        totals += rate * np.array(
            [np.full(len(numbers), not targets), is_refused & (not waits), ~is_refused & (source is None)]
        )
        moves = np.flatnonzero((rate > 0) & (onward + step != numbers) & ~(is_refused & waits))
        rates += sparse.csr_array(
            (rate[moves], (moves.astype(np.int32), (onward + step)[moves].astype(np.int32))),
            shape=rates.shape,
        )
    return states, rates, totals


def by_chain(system: System) -> Solution:
    from exact import markov

    count = count_states(system)
    if excess := markov.Size(count, count * len(system.flows), len(system.capacity)).excess():
        raise OutOfReachError(
            f"The chain has {excess}. Use `estimate`, which gives guaranteed bounds at this size."
        )
    states, rates, totals = generator(system)
    markov.require_span(rates.data.min(), rates.data.max())
    law, reached, residual, floor = markov.stationary(rates)
    busy, full = np.minimum(states, system.servers[:, None]), states == system.capacity[:, None]
    leaving, lost, admitted = (totals @ law).tolist()
    return Solution(leaving, lost, admitted, states @ law, busy @ law, full @ law, reached, residual, floor)


def one_station(system: System) -> Solution:
    """A birth and death chain, in which a job that comes straight back changes nothing."""
    servers, room = int(system.servers[0]), int(system.capacity[0])
    arriving = math.fsum(flow.rate for flow in system.flows if flow.source is None)
    service = math.fsum(flow.rate for flow in system.flows if not flow.targets)
    load = arriving / service
    mode = int(min(load, servers))
    reach = _DEVIATIONS * math.isqrt(mode) + _MORE_JOBS
    jobs = np.arange(max(mode - reach, 0), min(mode + reach, servers) + 1)
    steps, middle = np.log(load / jobs[1:]), mode - jobs[0]
    logs = np.r_[-np.cumsum(steps[:middle][::-1])[::-1], 0.0, np.cumsum(steps[middle:])]
    # With all servers busy the weights are geometric, and are summed from their larger end.
    places = room - servers if jobs[-1] == servers else 0
    log_ratio = math.log1p((load - servers) / servers) if load > servers / 2 else math.log(load / servers)
    total, moment = _geometric(-abs(log_ratio), places)
    if log_ratio > 0:
        weights, waiting, first = np.exp(logs - places * log_ratio), total * room - moment, 1.0
        top = 1.0
    else:
        weights, waiting = np.exp(logs), total * (servers + 1) + moment
        first = math.exp(logs[-1] + log_ratio)
        top = math.exp(logs[-1] + places * log_ratio) * (jobs[-1] == servers)
    whole = weights.sum() + first * total
    busy = (weights @ jobs + first * total * servers) / whole
    mean, full = (weights @ jobs + first * waiting) / whole, top / whole
    flow = float(busy * service)
    return Solution(
        flow, arriving * full, flow, np.array([mean]), np.array([busy]), np.array([full]), room + 1
    )


def _geometric(log_ratio: float, terms: int) -> tuple[float, float]:
    """The sums of r^i and of i r^i over i below `terms`, by doubling, so that nothing is subtracted."""
    total, moment, done = 0.0, 0.0, 0
    for bit in f"{terms:b}":
        power = math.exp(done * log_ratio)
        total, moment, done = total * (1 + power), moment + power * (moment + done * total), 2 * done
        if bit == "1":
            power = math.exp(done * log_ratio)
            total, moment, done = total + power, moment + done * power, done + 1
    return total, moment
