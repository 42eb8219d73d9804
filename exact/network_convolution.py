"""Convolution for a closed network with stations of any speeds (Buzen, 1973; Reiser and Kobayashi, 1975).

A table holds G(n) for every population n up to the full one. Each station's measures come from the table of
the network without it, so nothing is ever subtracted. A number is a row (m, e) that stands for m 2^(128 e),
which has the precision of a float and no limit on its range.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from exact.support import Floats, Ints, compiled

_BASE = 2.0**128


def size(users: Ints, speeds: Sequence[int]) -> tuple[float, float]:
    """The terms and the bytes that `solve` takes, given how many speeds each station has."""
    points = math.prod(min(n + 1.0, 1e300) for n in users.tolist())
    depth = math.ceil(math.log2(len(speeds)))
    passes = depth * sum(speeds) + speeds[-1] + 3 * len(speeds)
    return points * len(users) * passes, 16 * points * (depth + 4) + 40.0 * len(speeds) * int(users.sum())


def solve(
    users: Ints, delay: Floats, demand: Floats, speeds: Sequence[Floats], per_job: Sequence[Floats]
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """log G; throughput by class; by station and class the queue length and the chance of being served; and
    by station the law of its jobs.

    Every class has users. A station's last speed holds for any more jobs. Each of its n jobs is served for
    the share `per_job`[n] of the time, or for 1 / n where that table is empty.
    """
    strides = np.cumprod(np.append(1, users + 1))

    def without_each(table: Floats, stations: range) -> Iterator[Floats]:
        """Halving shares the work: each station is added about log2(stations) times."""
        if len(stations) == 1:
            yield table
            return
        halves = stations[: len(stations) // 2], stations[len(stations) // 2 :]
        for left_out, added in (halves, halves[::-1]):
            larger = table
            for k in added:
                larger = _add_station(larger, users, strides, demand[k], speeds[k])
            yield from without_each(larger, left_out)

    sums, masses = np.empty((len(demand), 2, len(users), 2)), []
    for k, others in enumerate(without_each(_alone(users, strides, delay, np.empty(0)), range(len(demand)))):
        sums[k], by_jobs = _marginal_sums(
            _alone(users, strides, demand[k], speeds[k]), others, users, per_job[k]
        )
        masses.append(by_jobs)
    whole = _add_station(others, users, strides, demand[-1], speeds[-1])
    g, fewer = whole[-1], whole[-1 - strides[:-1]]
    log_g = math.log(g[0]) + g[1] * math.log(_BASE)
    flows, jobs, served, laws = (
        _quotient(top, g) for top in (fewer, sums[:, 0], sums[:, 1], np.array(masses))
    )
    return log_g, flows, jobs, served, laws


def law_at_delay(users: Ints, own: Floats, delay: Floats, demand: Floats, speeds: Sequence[Floats]) -> Floats:
    """The law of the jobs at one more station, with the demands `own`, where nobody waits."""
    strides = np.cumprod(np.append(1, users + 1))
    others = _alone(users, strides, delay, np.empty(0))
    for row, curve in zip(demand, speeds, strict=True):
        others = _add_station(others, users, strides, row, curve)
    masses = _marginal_sums(_alone(users, strides, own, np.empty(0)), others, users, np.empty(0))[1]
    law = _quotient(masses, np.array([1.0, masses[:, 1].max()]))
    law /= law.sum()
    return law


def _quotient(top: Floats, bottom: Floats) -> Floats:
    shift = np.clip(top[..., 1] - bottom[1], -20, 20).astype(np.int32)
    quotient: Floats = np.ldexp(top[..., 0] / bottom[0], 128 * shift)
    return quotient


@compiled
def _tidy(m: float, e: float) -> tuple[float, float]:
    """The same number with m between 1 and the base, or 0."""
    if m == 0.0:
        return 0.0, -np.inf
    while m >= _BASE:
        m, e = m / _BASE, e + 1
    while m < 1.0:
        m, e = m * _BASE, e - 1
    return m, e


@compiled
def _plus(m: float, e: float, other_m: float, other_e: float) -> tuple[float, float]:
    """The sum of two numbers whose m lie between 1 and a few times the base squared."""
    if e == other_e:
        return m + other_m, e
    if e < other_e:
        m, e, other_m, other_e = other_m, other_e, m, e
    if e - other_e > 3:
        return m, e
    for _ in range(int(e - other_e)):
        other_m /= _BASE
    return m + other_m, e


@compiled
def _count_up(present: Ints, users: Ints) -> int:
    """Step to the next population in the table's order, and return the class that gained a job."""
    r = 0
    while present[r] == users[r]:
        present[r] = 0
        r += 1
    present[r] += 1
    return r


@compiled
def _alone(users: Ints, strides: Ints, demand: Floats, speeds: Floats) -> Floats:
    """The table of one station. With no speeds it is a delay."""
    table = np.empty((strides[-1], 2))
    table[0, 0], table[0, 1] = 1.0, 0.0
    present = np.zeros(len(users), np.int64)
    for point in range(1, len(table)):
        r = _count_up(present, users)
        jobs = 0
        for count in present:
            jobs += int(count)
        slowing = jobs / speeds[min(jobs, len(speeds)) - 1] if len(speeds) else 1.0
        m, e = _tidy(demand[r] * slowing / present[r], 0.0)
        before = point - strides[r]
        table[point, 0], table[point, 1] = _tidy(m * table[before, 0], e + table[before, 1])
    return table


@compiled
def _add_station(table: Floats, users: Ints, strides: Ints, demand: Floats, speeds: Floats) -> Floats:
    """Horner's rule for sum_j S^j table / (speed_1 ... speed_j), where S adds one job at the station.

    The innermost bracket is a geometric series, which a pass that reads its own output sums.
    """
    classes = len(users)
    factors = np.empty((classes, 2))
    present = np.empty(classes, np.int64)
    inner = outer = np.empty_like(table)
    spare = np.empty_like(table) if len(speeds) > 1 else outer
    for j in range(len(speeds) - 1, -1, -1):
        for r in range(classes):
            factors[r, 0], factors[r, 1] = _tidy(demand[r] / speeds[j], 0.0)
            present[r] = 0
        outer[0, 0], outer[0, 1] = 1.0, 0.0
        for point in range(1, len(table)):
            _count_up(present, users)
            m, e = table[point, 0], table[point, 1]
            for r in range(classes):
                if present[r] and factors[r, 0]:
                    before = point - strides[r]
                    m, e = _plus(m, e, factors[r, 0] * inner[before, 0], factors[r, 1] + inner[before, 1])
            outer[point, 0], outer[point, 1] = _tidy(m, e)
        inner, outer, spare = outer, spare, outer
    return inner


@compiled
def _marginal_sums(station: Floats, others: Floats, users: Ints, per_job: Floats) -> tuple[Floats, Floats]:
    """G times the means of x_r and of x_r / |x|, and times the law of |x|, for the jobs x at the station."""
    masses = np.zeros((users.sum() + 1, 2))
    for jobs in range(len(masses)):
        masses[jobs, 1] = -np.inf
    masses[0, 0], masses[0, 1] = others[-1, 0], others[-1, 1]
    sums = np.zeros((2, len(users), 2))
    for r in range(len(users)):
        sums[0, r, 1] = sums[1, r, 1] = -np.inf
    present = np.zeros(len(users), np.int64)
    for point in range(1, len(station)):
        _count_up(present, users)
        rest = len(station) - 1 - point
        m, e = _tidy(station[point, 0] * others[rest, 0], station[point, 1] + others[rest, 1])
        if m == 0.0:
            continue
        jobs = 0
        for count in present:
            jobs += int(count)
        masses[jobs, 0], masses[jobs, 1] = _plus(masses[jobs, 0], masses[jobs, 1], m, e)
        share, share_e = _tidy(m * per_job[jobs] if len(per_job) else m / jobs, e)
        for r in range(len(users)):
            if present[r]:
                sums[0, r, 0], sums[0, r, 1] = _plus(sums[0, r, 0], sums[0, r, 1], m * present[r], e)
                sums[1, r, 0], sums[1, r, 1] = _plus(
                    sums[1, r, 0], sums[1, r, 1], share * present[r], share_e
                )
    return sums, masses
