"""The compiled part of the method rejection: from proposals to weights, and to sums for the measures.

Draws come in tiles, each a column of every array here, so that the loops over them fill the vector lanes.
Each measure is the ratio of a variable's mean to that of W or of a class's V (docs/proofs/networks.md).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Bools, Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, lean, specialised, summing
from mcmc_qn.runtime.variates import binomial, exponential, uniform
from mcmc_qn.systems.network.envelopes.vectors import Sparse, add_logs, combine
from mcmc_qn.systems.network.rejection.placement import Tables, look_up, place

#: The sums kept for each variable T: of T, of T^2, of T W, of T V where it belongs to a class, and of what
#: was cut off.
SUM, SQUARES, WITH_WEIGHT, WITH_FLOW, CUT_OFF = COLUMNS = range(5)


class Demands(NamedTuple):
    """In units of the envelope's `cycle`, so that v_r(u) = delay + demand @ u."""

    users: Ints
    delay: Floats
    #: By class: at the stations of varying speed, and at the single servers.
    varying: Sparse
    single: Sparse
    corrections: Tables
    #: By class, the proved ceiling of w / v_r.
    flow_ceiling: Floats


class Firsts(NamedTuple):
    """Where each kind of variable begins among the rows of the sums. Row 0 is W."""

    #: By class: V, and V times the time at the queues.
    flow: int
    queueing: int
    #: V u, for each entry of `Demands.varying` and then of `Demands.single`.
    cells: int
    #: By row of the integrand: the work that flows to it, and for a queue its jobs.
    work: int
    jobs: int
    #: The share of time in service, for each entry of `Demands.varying` and for each of its stations.
    served: int
    busy: int
    events: int
    end: int


class Layout(NamedTuple):
    """With no `scales`, only W is summed."""

    firsts: Firsts
    #: Each variable is multiplied by its scale, and then cut at `cut`.
    scales: Floats
    cut: float
    #: Whether it has an allowance for that. If not, its ceiling is proved.
    may_be_cut: Bools
    #: By row of the integrand: users times demand, for each class that goes there.
    loads: Sparse
    copies: Ints
    queues: int
    speeds: Tables
    #: Whether a station's time in service comes from counting its jobs, and not from the flow to it.
    is_counted: Bools
    #: As in `Questions`.
    thresholds: Sparse
    chances: Tables


@lean
def weigh(demands: Demands, u: Floats, weights: Floats, flows: Floats, single: Floats, worst: Floats) -> None:
    """Turn the log heights in `weights` into w. Fill `flows` with w / v_r, and `single` with the single
    servers' part of v_r. `worst` keeps the largest log w, and the largest flow over its ceiling."""
    count = len(weights)
    for i in range(count):
        weights[i] = -weights[i]
    for r in range(len(flows)):
        cycles, part = flows[r], single[r]
        combine(demands.single, r, u, 0.0, part)
        combine(demands.varying, r, u, demands.delay[r] + 1e-300, cycles)  # never 0, not even by underflow
        for i in range(count):
            cycles[i] += part[i]
        add_logs(weights, float(demands.users[r]), cycles)
    for i in range(count):
        worst[0] = max(worst[0], weights[i] if weights[i] == weights[i] else np.inf)
        weights[i] = math.exp(weights[i])
    for r in range(len(flows)):
        cycles, ceiling, above = flows[r], demands.flow_ceiling[r], 0
        for i in range(count):
            cycles[i] = weights[i] / cycles[i]
            above += cycles[i] > ceiling
        for i in range(count if above else 0):
            worst[1] = max(worst[1], cycles[i] / ceiling)


@summing
def _add(
    sums: Floats, layout: Layout, row: int, first: Floats, second: Floats, weights: Floats, flows: Floats
) -> None:
    """Add the variable `first` times `second`, for a whole tile."""
    scale, cut = layout.scales[row], layout.cut
    total = squares = with_weight = with_flow = cut_off = 0.0
    for i in range(len(weights)):
        whole = first[i] * second[i] * scale
        value = whole if whole < cut else cut
        cut_off += 0.0 if whole < cut else whole - cut
        total += value
        squares += value * value
        with_weight += value * weights[i]
        with_flow += value * flows[i]
    store(sums, row, total, squares, with_weight, with_flow)
    sums[row, CUT_OFF] += cut_off


@inlined
def _add_one(sums: Floats, layout: Layout, row: int, value: float, weight: float, flow: float) -> None:
    whole = value * layout.scales[row]
    value = min(whole, layout.cut)
    sums[row, CUT_OFF] += whole - value
    store(sums, row, value, value * value, value * weight, value * flow)


@inlined
def store(sums: Floats, row: int, total: float, squares: float, with_weight: float, with_flow: float) -> None:
    sums[row, SUM] += total
    sums[row, SQUARES] += squares
    sums[row, WITH_WEIGHT] += with_weight
    sums[row, WITH_FLOW] += with_flow


@inlined
def _thin(stream: Stream, demands: Demands, floor: float, weights: Floats, flows: Floats, i: int) -> None:
    """Placing jobs is costly, so a draw whose weights are all small is raised or dropped, at fair odds."""
    size = weights[i]
    for r in range(len(flows) if size < floor else 0):
        size = max(size, flows[r, i] / demands.flow_ceiling[r])
    if size < floor:
        factor = floor / size if uniform(stream) * floor < size else 0.0
        weights[i] *= factor
        for r in range(len(flows)):
            flows[r, i] *= factor


@lean
def _place_jobs(
    stream: Stream, demands: Demands, layout: Layout, floor: float, tile: Any, room: Any, sums: Floats
) -> None:
    """Place jobs at the stations of varying speed, correct w to W and the flows to V, and sum what needs
    them.

    The measures follow one job of each class: take it out, and average over where it might go back in. So
    even a station that is hardly ever visited gets an estimate with a small relative error.
    """
    u, weights, flows, single, queueing = tile
    placed, left, totals, by_station = room
    here, onward, fewer, more, jobs, busy = (
        by_station[0],
        by_station[1],
        by_station[2],
        by_station[3],
        by_station[4],
        by_station[5],
    )
    starts, stations, values = demands.varying
    firsts, users = layout.firsts, demands.users
    for i in range(len(weights)):
        _thin(stream, demands, floor, weights, flows, i)
        if weights[i] == 0.0:
            continue
        for k in range(len(here)):
            here[k], totals[k], jobs[k], busy[k] = u[k, i], 0, 0.0, 0.0
        for r in range(len(users)):
            elsewhere = demands.delay[r] + single[r, i]
            left[r] = place(stream, users[r], demands.varying, r, here, elsewhere, placed, totals, onward)
        log_correction = 0.0
        for k in range(len(here)):
            onward[k] = look_up(demands.corrections, k, totals[k])
            log_correction += onward[k]
        correction = math.exp(log_correction)
        weight = weights[i] = weights[i] * correction
        if not len(layout.scales):
            continue
        for k in range(len(here)):
            fewer[k] = math.exp(look_up(demands.corrections, k, max(totals[k] - 1, 0)) - onward[k])
            more[k] = math.exp(look_up(demands.corrections, k, totals[k] + 1) - onward[k])
        for r in range(len(users)):
            without, each = float(left[r]), flows[r, i] * correction / users[r]
            # The sums over the other stations come from both ends: a difference would lose a small one.
            for cell in range(starts[r + 1] - 1, starts[r] - 1, -1):
                onward[stations[cell]] = without
                without += placed[cell] * fewer[stations[cell]]
            flow = flows[r, i] = each * without
            before = 0.0
            for cell in range(starts[r], starts[r + 1]):
                k, own = stations[cell], placed[cell] * fewer[stations[cell]]
                others, before = before + onward[k], before + own
                value = each * here[k] * (others * more[k] + placed[cell])
                _add_one(sums, layout, firsts.cells + cell, value, weight, flow)
                queueing[r, i] += values[cell] * value
                jobs[k] += users[r] * values[cell] * value
                if layout.scales[firsts.busy + k]:
                    value = weight * placed[cell] / max(totals[k], 1)
                    if not layout.is_counted[k]:
                        slower = own / look_up(layout.speeds, k, max(totals[k] - 1, 0))
                        value = (
                            users[r]
                            * values[cell]
                            * each
                            * (slower + others / look_up(layout.speeds, k, totals[k]))
                        )
                    _add_one(sums, layout, firsts.served + cell, value, weight, flow)
                    busy[k] += value
        for k in range(len(here)):
            _add_one(sums, layout, firsts.jobs + k, jobs[k], weight, 0.0)
            _add_one(sums, layout, firsts.busy + k, busy[k], weight, 0.0)
        _count_events(stream, demands, layout, tile, i, left, totals, sums)


@lean
def _count_events(
    stream: Stream,
    demands: Demands,
    layout: Layout,
    tile: Any,
    i: int,
    left: Ints,
    totals: Ints,
    sums: Floats,
) -> None:
    """Each other station gets its share of the jobs `left` by itself, since only its own law is wanted."""
    u, weights, _, single, _ = tile
    starts, thresholds, _ = layout.thresholds
    weight, loads = weights[i], layout.loads
    for k in range(len(starts) - 1):
        jobs = totals[k] if k < len(totals) else 0
        if k >= len(totals) and starts[k] < starts[k + 1]:
            own = u[k, i] if k < layout.queues else 1.0
            if k < layout.queues and layout.copies[k] > 1:  # one of its uniformly random parts
                own *= -math.expm1(-exponential(stream) / (layout.copies[k] - 1))
            for cell in range(loads.starts[k], loads.starts[k + 1]):
                r = loads.columns[cell]
                chance = loads.values[cell] / demands.users[r] * own / (demands.delay[r] + single[r, i])
                jobs += binomial(stream, left[r], chance)
        for event in range(starts[k], starts[k + 1]):
            if jobs >= thresholds[event]:
                chance = look_up(layout.chances, event, jobs - thresholds[event])
                _add_one(sums, layout, layout.firsts.events + event, weight * chance, weight, 0.0)


@lean
def _add_tile(demands: Demands, layout: Layout, tile: Any, ones: Floats, work: Floats, sums: Floats) -> None:
    u, weights, flows, single, queueing = tile
    firsts, varying = layout.firsts, len(layout.is_counted)
    for r in range(len(flows)):
        flow, time, part = flows[r], queueing[r], single[r]
        for i in range(len(weights)):
            time[i] += flow[i] * part[i]
        _add(sums, layout, firsts.flow + r, flow, ones, weights, flow)
        _add(sums, layout, firsts.queueing + r, time, ones, weights, flow)
        for cell in range(demands.single.starts[r], demands.single.starts[r + 1]):
            row = firsts.cells + len(demands.varying.values) + cell
            _add(sums, layout, row, flow, u[demands.single.columns[cell]], weights, flow)
        for i in range(len(weights)):
            time[i] = 0.0
    for k in range(len(layout.copies)):
        combine(layout.loads, k, flows, 0.0, work)
        _add(sums, layout, firsts.work + k, work, ones, weights, ones)
        if varying <= k < layout.queues:
            _add(sums, layout, firsts.jobs + k, work, u[k], weights, ones)


def block_kernel(draw: Any) -> Any:
    """A whole block in one call, for the envelope that has this `draw`."""

    def block(
        plan: Any,
        demands: Demands,
        layout: Layout,
        stream: Stream,
        floor: float,
        weights: Floats,
        sums: Floats,
        worst: Floats,
    ) -> None:
        """Fill `weights`, which has a row for each tile, and add to `sums`."""
        classes, varying, count = len(demands.users), len(layout.is_counted), weights.shape[1]
        u, scratch, ones = np.empty((layout.queues, count)), np.empty((2, count)), np.ones(count)
        flows, single, queueing = (
            np.empty((classes, count)),
            np.empty((classes, count)),
            np.zeros((classes, count)),
        )
        placed, left = np.empty(len(demands.varying.values), np.int64), np.empty(classes, np.int64)
        room = (placed, left, np.empty(varying, np.int64), np.empty((6, varying)))
        for number in range(len(weights)):
            tile = (u, weights[number], flows, single, queueing)
            draw(plan, stream, u, tile[1], scratch)
            weigh(demands, u, tile[1], flows, single, worst)
            if varying or len(layout.thresholds.values):
                _place_jobs(stream, demands, layout, floor, tile, room, sums)
            if len(layout.scales):
                _add_tile(demands, layout, tile, ones, scratch[0], sums)
                _add(sums, layout, 0, tile[1], ones, tile[1], ones)

    return specialised(block, draw)
