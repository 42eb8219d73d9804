"""The compiled part of the mean over angles: from angles to weights, and to sums for the measures.

Draws come in tiles. Each complex array has a row of real parts and one of imaginary parts, with a column for
each draw. Every variable is scaled so that its ceiling is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel, lean, lean_fused, summing
from mcmc_qn.runtime.variates import exponential, normal, uniform
from mcmc_qn.systems.network.envelopes.vectors import Sparse, combine
from mcmc_qn.systems.network.open_law.laws import Laws, multiply_by_power, series
from mcmc_qn.systems.network.rejection.placement import Tables
from mcmc_qn.systems.network.rejection.tally import Firsts, store

#: For a delay with more jobs than this, phi can underflow where a tail's variable does not.
MOST_DELAY_LOAD = 300.0


class Plan(NamedTuple):
    #: By class: N_r, Z_r z_r and kappa_r.
    users: Floats
    delayed_jobs: Floats
    precisions: Floats
    #: theta*, and by class the chance of an angle within it. That is negative for a class that needs no
    #: angle.
    corner: float
    inner_chances: Floats
    slack: float
    #: By row of the integrand: p_kr.
    shares: Sparse
    copies: Ints
    laws: Laws


class Parts(NamedTuple):
    """What the measures need. With all `firsts` 0, only the weights are made."""

    firsts: Firsts
    #: By class: its queues, each with its share of the ceiling on the class's time at them all.
    cells: Sparse
    #: By queue: its place in `busy_scales`, or -1 if its time in service follows from its work.
    busy_places: Ints
    busy_scales: Floats
    #: As in `Questions`, with each event's scale as its value.
    shares: Tables
    thresholds: Sparse
    chances: Tables
    #: Those of the plan, and the laws of any delays that have thresholds.
    laws: Laws
    loads: Floats


@inlined
def _angle(stream: Stream, precision: float, corner: float, inner_chance: float) -> float:
    """From the density in proportion to exp(-precision min(|angle|, corner)^2 / 2)."""
    if inner_chance < 0:
        return 0.0
    if uniform(stream) >= inner_chance:
        angle = corner + 2 * (math.pi - corner) * uniform(stream)
        return angle if angle < math.pi else angle - 2 * math.pi
    while True:
        if precision * corner**2 > 2:
            angle = normal(stream) / math.sqrt(precision)
            if abs(angle) < corner:
                return angle
        else:
            angle = corner * (2 * uniform(stream) - 1)
            if precision * angle**2 / 2 < exponential(stream):
                return angle


@lean
def _draw(plan: Plan, stream: Stream, turns: Floats, phi: Floats) -> None:
    """Fill `turns` with e^(i theta_r), and `phi` with the factor of the delays and the users, over the
    bound."""
    for i in range(phi.shape[1]):
        log_size, phase = -plan.slack, 0.0
        for r in range(len(plan.users)):
            angle = _angle(stream, plan.precisions[r], plan.corner, plan.inner_chances[r])
            turns[0, r, i], turns[1, r, i] = math.cos(angle), math.sin(angle)
            log_size += plan.delayed_jobs[r] * (turns[0, r, i] - 1)
            log_size += plan.precisions[r] * min(abs(angle), plan.corner) ** 2 / 2
            phase += plan.delayed_jobs[r] * turns[1, r, i] - plan.users[r] * angle
        phi[0, i], phi[1, i] = math.exp(log_size) * math.cos(phase), math.exp(log_size) * math.sin(phase)


@lean_fused
def _times(total: Floats, factor: Floats, scale: float) -> None:
    x, y, a, b = total[0], total[1], factor[0], factor[1]
    for i in range(len(x)):
        x[i], y[i] = scale * (x[i] * a[i] - y[i] * b[i]), scale * (x[i] * b[i] + y[i] * a[i])


@lean_fused
def _stations(plan: Plan, parts: Parts, turns: Floats, phi: Floats, ratios: Any, room: Floats) -> None:
    """Multiply `phi` by each P_k. Fill `ratios` with the series that replace P_k in a measure, over P_k."""
    s, value, scratch = room[0], room[1], room[2]
    slopes, busy, events = ratios
    plain = plan.users[:0]
    starts, least, scales = parts.thresholds
    queues, x, y = len(plan.laws.ratios), value[0], value[1]
    for k in range(len(plan.copies) if parts.firsts.end else queues):
        combine(plan.shares, k, turns[0], 0.0, s[0])
        combine(plan.shares, k, turns[1], 0.0, s[1])
        if k < queues:
            series(plan.laws, k, 0, 0, False, plain, s, value, scratch)
            multiply_by_power(phi, value, plan.copies[k], scratch)
            if not parts.firsts.end:
                continue
            for i in range(len(x)):
                shrink = 1 / (x[i] * x[i] + y[i] * y[i] + 1e-300)
                x[i], y[i] = x[i] * shrink, -y[i] * shrink
            series(plan.laws, k, 1, 1, True, plain, s, slopes[k], scratch)
            _times(slopes[k], value, 1 / plan.laws.moments[k, 0])
            place = parts.busy_places[k]
            if place >= 0:
                shares = parts.shares.values[parts.shares.starts[k] : parts.shares.starts[k + 1]]
                series(plan.laws, k, 1, 1, False, shares, s, busy[place], scratch)
                _times(busy[place], value, parts.busy_scales[place])
        elif starts[k] < starts[k + 1]:
            for i in range(len(x)):
                size = math.exp(min(parts.loads[k], MOST_DELAY_LOAD) * (1 - s[0, i]))
                x[i], y[i] = (
                    size * math.cos(parts.loads[k] * s[1, i]),
                    -size * math.sin(parts.loads[k] * s[1, i]),
                )
        for event in range(starts[k], starts[k + 1]):
            chances = parts.chances.values[parts.chances.starts[event] : parts.chances.starts[event + 1]]
            series(parts.laws, k, least[event], 0, False, chances, s, events[event], scratch)
            _times(events[event], value, scales[event])


@summing
def _add(sums: Floats, row: int, values: Floats, weights: Floats, flows: Floats, limit: float) -> int:
    """Add one variable's tile, and count its values that are not within the limit."""
    total = squares = with_weight = with_flow = 0.0
    beyond = 0
    for i in range(len(values)):
        value = values[i]
        beyond += not abs(value) <= limit
        total += value
        squares += value * value
        with_weight += value * weights[i]
        with_flow += value * flows[i]
    store(sums, row, total, squares, with_weight, with_flow)
    return beyond


@inlined
def _real_part(x: Floats, y: Floats, factor: Floats, product: Floats) -> Floats:
    a, b = factor[0], factor[1]
    for i in range(len(x)):
        product[i] = x[i] * a[i] - y[i] * b[i]
    return product


@lean_fused
def _add_tile(
    plan: Plan,
    parts: Parts,
    flows: Floats,
    phi: Floats,
    ratios: Any,
    limit: float,
    room: Floats,
    sums: Floats,
) -> int:
    """`flows` comes as e^(i theta_r), and is turned into phi times that."""
    (slopes, busy, events), firsts, (starts, queues, shares) = ratios, parts.firsts, parts.cells
    weights, work, product, time = phi[0], room[0], room[1, 0], room[1, 1]
    beyond = _add(sums, 0, weights, weights, weights, limit)
    for r in range(len(plan.users)):
        x, y = flows[0, r], flows[1, r]
        for i in range(len(x)):
            x[i], y[i], time[i] = (
                x[i] * phi[0, i] - y[i] * phi[1, i],
                x[i] * phi[1, i] + y[i] * phi[0, i],
                0.0,
            )
        beyond += _add(sums, firsts.flow + r, x, weights, x, limit)
        for cell in range(starts[r], starts[r + 1]):
            k, share = queues[cell], shares[cell]
            beyond += _add(sums, firsts.cells + cell, _real_part(x, y, slopes[k], product), weights, x, limit)
            for i in range(len(x)):
                time[i] += share * product[i]
            if parts.busy_places[k] >= 0:
                _real_part(x, y, busy[parts.busy_places[k]], product)
                beyond += _add(sums, firsts.served + cell, product, weights, x, limit)
        beyond += _add(sums, firsts.queueing + r, time, weights, x, limit)
    x, y = work[0], work[1]
    for k in range(len(plan.copies)):
        combine(plan.shares, k, flows[0], 0.0, x)
        beyond += _add(sums, firsts.work + k, x, weights, x, limit)
        if k < len(slopes):
            combine(plan.shares, k, flows[1], 0.0, y)
            beyond += _add(sums, firsts.jobs + k, _real_part(x, y, slopes[k], product), weights, x, limit)
            if parts.busy_places[k] >= 0:
                _real_part(x, y, busy[parts.busy_places[k]], product)
                beyond += _add(sums, firsts.busy + k, product, weights, x, limit)
    for event in range(len(events)):
        _real_part(weights, phi[1], events[event], product)
        beyond += _add(sums, firsts.events + event, product, weights, weights, limit)
    return beyond


@kernel
def block(plan: Plan, parts: Parts, stream: Stream, limit: float, weights: Floats, sums: Floats) -> int:
    """Fill `weights`, which has a row for each tile, and add to `sums`. Counts the values beyond `limit`."""
    count, beyond = weights.shape[1], 0
    turns, phi, room = np.empty((2, len(plan.users), count)), np.empty((2, count)), np.empty((3, 2, count))
    ratios = (
        np.empty((len(parts.busy_places), 2, count)),
        np.empty((len(parts.busy_scales), 2, count)),
        np.empty((len(parts.thresholds.values), 2, count)),
    )
    for tile in range(len(weights)):
        _draw(plan, stream, turns, phi)
        _stations(plan, parts, turns, phi, ratios, room)
        for i in range(count):
            weights[tile, i] = phi[0, i]
            beyond += not math.hypot(phi[0, i], phi[1, i]) <= limit
        if parts.firsts.end:
            beyond += _add_tile(plan, parts, turns, phi, ratios, limit, room, sums)
    return beyond
