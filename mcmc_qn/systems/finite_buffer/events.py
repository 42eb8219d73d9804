"""The uniformized chain, run on two paths at once.

A station's word holds its jobs on the lower path in the low half, and on the upper path in the high half. So
one subtraction compares both, and an event with one target has no branch. After the stations come a source
that is never empty and a sink that is never full. Event number t of a key is the same whenever it is
replayed.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core import limits
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, lean
from mcmc_qn.runtime.variates import hashed
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer, Route
from mcmc_qn.systems.finite_buffer.wide_choice import NO_ROOM, STATIONS_A_VECTOR, least_keys

#: One for each arrival route, and for each server and route of a station.
MOST_EVENTS = 2_000_000
#: The most in one call of `advance`, within which the source cannot run dry.
MOST_A_CALL = 2**24
ONES = np.uint64(1 + 2**32)
_LOW_HALF, _TOP_BIT, _HALF = np.uint64(2**32 - 1), np.uint64(31), np.uint64(32)
_SOURCE_JOBS = 2**30
# A list is searched by vectors from this length, if its stations lie at most so many times as far apart.
_WIDE, _MOST_SPREAD = 6, 4

#: A word plus `enough` has a half's top bit set if the event's server is busy there. `limit` less the
#: target's word has it set if there is room. `lose` is ONES or 0. An event with several targets has its
#: `choice`, and any other -1.
EVENT = np.dtype(
    [("enough", "u8"), ("limit", "u8"), ("lose", "u8"), ("source", "u4"), ("target", "u4"), ("choice", "i8")],
    align=True,
)
#: Its targets are `count` from `first` on, and then where the job goes if all are full. A target's key is its
#: jobs times `scale`, plus its position. A wide list has `vectors` of stations from the station `base`, and
#: rows of `lanes` from `row`.
CHOICE = np.dtype(
    [(name, "i8") for name in ("first", "count", "scale", "mask", "base", "vectors", "row")], align=True
)


class Plan(NamedTuple):
    #: Walker's alias table: a word's top bits pick a row, and the rest one of its two events.
    shift: np.uint64
    thresholds: Stream
    events: Any
    choices: Any
    targets: Ints
    capacity: Ints
    #: For the wide lists: each half word's capacity, and its position.
    lanes: Any

    @classmethod
    def of(cls, model: FiniteBuffer) -> Self:
        count, position = len(model.capacity), model.positions
        source, sink = count, count + 1
        moves = [(source, route) for route in model.arrivals]
        for k, (routes, chance) in enumerate(zip(model.routes, model.exits.tolist(), strict=True)):
            moves += [(k, route) for route in (*routes, Route(chance, ())) if route.weight]
        servers = np.append(model.servers, 1)[[k for k, _ in moves]]
        limits.require_at_most(
            int(servers.sum()), MOST_EVENTS, "servers times routes", "For its chain, the model"
        )
        capacity, kinds, lists = (
            np.r_[model.capacity, 0, _SOURCE_JOBS],
            np.zeros(len(moves), EVENT),
            _Lists(model.capacity),
        )
        for number, (k, route) in enumerate(moves):
            to = [position[name] for name in route.to] or [sink]
            is_lost = route.when_full == "lose"
            choice = lists.add(to, route.choose, sink if is_lost else k) if to[1:] else -1
            k, target = (
                (source, sink) if to == [k] else (k, to[0])
            )  # a job that comes straight back changes nothing
            kinds[number] = (
                0,
                (2**31 + int(capacity[target]) - 1) * int(ONES),
                is_lost * int(ONES),
                k,
                target,
                choice,
            )
        events = np.repeat(kinds, servers)
        server = np.arange(len(events)) - np.repeat(np.cumsum(servers) - servers, servers)
        events["enough"] = (2**31 - 1 - server).astype(np.uint64) * ONES
        times = np.append(model.service_time, 1.0)
        bits, thresholds, pairs = _alias(np.repeat([route.weight / times[k] for k, route in moves], servers))
        lanes = np.array(lists.lanes, np.int32).reshape(-1, 2, 2 * STATIONS_A_VECTOR)
        return cls(
            np.uint64(64 - bits),
            thresholds,
            events[pairs.ravel()],
            np.array(lists.choices, CHOICE),
            np.array(lists.targets, np.int64),
            capacity,
            lanes,
        )

    def new_state(self) -> Stream:
        """With room for a vector that begins at the last station."""
        return np.zeros(len(self.capacity) + STATIONS_A_VECTOR, np.uint64)


class _Lists:
    def __init__(self, capacity: Ints) -> None:
        self._capacity = capacity
        self.choices: list[tuple[int, ...]] = []
        self.targets: list[int] = []
        self.lanes: list[Any] = []

    def add(self, to: list[int], choose: str, otherwise: int) -> int:
        size, base, row = 2 ** len(to).bit_length(), min(to), len(self.lanes)
        scale, vectors = size * (choose == "shortest"), (max(to) - base) // STATIONS_A_VECTOR + 1
        is_wide = (
            _WIDE <= len(to) > (max(to) - base) / _MOST_SPREAD and size * self._capacity[to].max() < NO_ROOM
        )
        if is_wide:
            table = np.zeros((2, vectors * STATIONS_A_VECTOR), np.int32)
            table[:, np.subtract(to, base)] = self._capacity[to], np.arange(len(to))
            self.lanes += list(table.repeat(2, axis=1).reshape(2, vectors, -1).swapaxes(0, 1))
        self.choices.append((len(self.targets), len(to), scale, size - 1, base, vectors * is_wide, row))
        self.targets += [*to, otherwise]
        return len(self.choices) - 1


def _alias(rates: Floats) -> tuple[int, Stream, Ints]:
    """The bits that pick a row; each row's threshold on the word; and its events below the threshold and from
    it on."""
    bits = max((len(rates) - 1).bit_length(), 1)
    shares = np.pad(rates / rates.sum() * 2**bits, (0, 2**bits - len(rates))).tolist()
    others = [int(np.argmax(rates))] * len(shares)
    small, large = (
        [i for i, share in enumerate(shares) if (share < 1) == is_small] for is_small in (True, False)
    )
    small.sort(
        key=shares.__getitem__, reverse=True
    )  # so that the rarest are served before rounding has built up
    while small and large:
        others[row := small.pop()] = large[-1]
        shares[large[-1]] -= 1 - shares[row]
        if shares[large[-1]] < 1:
            small.insert(len(small), large.pop())
    for row in small + large:  # these are 1, but for rounding
        others[row] = row if shares[row] > 0.5 else others[row]
    own = np.where(np.arange(len(shares)) < len(rates), np.arange(len(shares)), others)
    width = 2 ** (64 - bits)
    thresholds = [
        row * width + min(int(max(share, 0) * width), width - 1) for row, share in enumerate(shares)
    ]
    return bits, np.array(thresholds, np.uint64), np.column_stack([own, others])


@inlined
def _choose(plan: Plan, choice: Any, state: Stream) -> tuple[int, int]:
    """The station that a job joins on the lower path, and on the upper."""
    if choice.vectors:
        low, high = least_keys(
            state, choice.base, plan.lanes, choice.row, choice.vectors, choice.scale, NO_ROOM + choice.count
        )
    else:
        low = high = 2**62 + choice.count
        for position in range(choice.count):
            k = np.uint64(plan.targets[np.uint64(choice.first + position)])
            few, many, room = np.int64(state[k] & _LOW_HALF), np.int64(state[k] >> _HALF), plan.capacity[k]
            # Arithmetic, where a branch would be a coin toss. A full station's key is beyond all others.
            low = min(low, (few * choice.scale + position) | (((room - 1 - few) >> 63) & (2**63 - 1)))
            high = min(high, (many * choice.scale + position) | (((room - 1 - many) >> 63) & (2**63 - 1)))
    return plan.targets[np.uint64(choice.first + (low & choice.mask))], plan.targets[
        np.uint64(choice.first + (high & choice.mask))
    ]


@inlined
def apply(plan: Plan, event: Any, state: Stream) -> None:
    jobs = state[event.source]
    fires = ((jobs + event.enough) >> _TOP_BIT) & ONES
    if event.choice < 0:
        there = state[event.target]
        moves = fires & ((event.limit - there) >> _TOP_BIT)
        state[event.source], state[event.target] = jobs - (moves | (fires & event.lose)), there + moves
    else:
        state[event.source] = jobs - fires
        low, high = _choose(plan, plan.choices[np.uint64(event.choice)], state)
        state[np.uint64(low)] += fires & _LOW_HALF
        state[np.uint64(high)] += fires & ~_LOW_HALF


@lean
def advance(plan: Plan, state: Stream, key: np.uint64, first: int, count: int) -> None:
    """Apply the events numbered from `first` on."""
    source = len(plan.capacity) - 2
    state[source], state[source + 1] = np.uint64(_SOURCE_JOBS) * ONES, 0
    for number in range(first, first + count):
        word = hashed(key, number)
        row = word >> plan.shift
        apply(plan, plan.events[row + row + np.uint64(word >= plan.thresholds[row])], state)


@lean
def set_extremes(plan: Plan, state: Stream) -> None:
    for k in range(len(plan.capacity) - 2):
        state[k] = np.uint64(plan.capacity[k]) << _HALF


@lean
def have_met(plan: Plan, state: Stream) -> bool:
    apart = np.uint64(0)
    for k in range(len(plan.capacity) - 2):
        apart |= (state[k] >> _HALF) ^ (state[k] & _LOW_HALF)
    return bool(apart == 0)
