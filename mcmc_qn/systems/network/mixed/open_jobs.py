"""The law of a queue's open jobs, given its closed ones (docs/proofs/networks.md).

With f(t) = 1 / (speed_1 ... speed_t) and the open load b, a station with n closed jobs holds t jobs in all
with a chance in proportion to f(t) C(t, n) b^(t - n). Once the speed is constant, that is a negative binomial
law.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import uniform
from mcmc_qn.systems.network.rejection.placement import Tables


class Given(NamedTuple):
    """By the closed jobs n = 0, 1, ..."""

    #: The log of the sum of those terms.
    logs: Floats
    #: The mean of 1 / speed, once one more job has joined.
    slowness: Floats
    #: For each number of jobs asked about: the chance of at least so many in all.
    chances: Floats


@kernel
def _log_factors(speeds: Floats) -> Floats:
    """log f, by a compensated sum."""
    logs, lost = np.zeros(len(speeds) + 1), 0.0
    for t in range(len(speeds)):
        term = -math.log(speeds[t]) - lost
        logs[t + 1] = logs[t] + term
        lost = (logs[t + 1] - logs[t]) - term
    return logs


@kernel
def _parts(log_f: Floats, last: float, load: float, n: int, least: int, logs: Floats) -> tuple[int, int]:
    """Fill `logs` with the terms from t = `least` on. Returns how many stand for one t each, and how many in
    all.

    Those come first. The others cover all t from some t0 on. A negative binomial count reaches t0 - n if the
    first t0 trials have i <= n successes, and there is a term for each i, or one for all if t0 = n.
    """
    end, first, log_load = len(log_f) - 1, max(n, least), math.log(load)
    single = max(end - first, 0)
    for t in range(first, end):
        ways = math.lgamma(t + 1) - math.lgamma(t - n + 1) - math.lgamma(n + 1)
        logs[t - first] = log_f[t] + ways + (t - n) * log_load
    trials, log_busy, log_free = max(first, end), math.log(load / last), math.log((last - load) / last)
    logs[single] = (
        log_f[-1] + (end - n) * math.log(last) - (n + 1) * log_free + (trials > n) * trials * log_busy
    )
    if trials == n:
        return single, single + 1
    for i in range(n):
        logs[single + i + 1] = logs[single + i] + math.log((trials - i) / (i + 1)) + log_free - log_busy
    return single, single + n + 1


@kernel
def _to_shares(logs: Floats, count: int) -> float:
    """Turn the first logs into shares of their total, and return the log of that."""
    top, total = -math.inf, 0.0
    for i in range(count):
        top = max(top, logs[i])
    for i in range(count):
        logs[i] = math.exp(logs[i] - top)
        total += logs[i]
    for i in range(count):
        logs[i] /= total
    return top + math.log(total)


@kernel
def given_closed_jobs(speeds: Floats, load: float, size: int, least: Ints) -> Given:
    log_f, parts = _log_factors(speeds), np.empty(len(speeds) + size)
    logs, slowness, chances = np.empty(size), np.zeros(size), np.ones((len(least), size))
    for n in range(size):
        single, count = _parts(log_f, speeds[-1], load, n, 0, parts)
        logs[n] = _to_shares(parts, count)
        for i in range(count):
            slowness[n] += parts[i] / (speeds[n + i] if i < single else speeds[-1])
        for row in range(len(least)):
            if least[row] > n:
                count = _parts(log_f, speeds[-1], load, n, least[row], parts)[1]
                chances[row, n] = min(math.exp(_to_shares(parts, count) - logs[n]), 1.0)
    return Given(logs, slowness, chances)


@kernel
def draw_parts(stream: Stream, speeds: Tables, loads: Floats, closed_jobs: Ints) -> tuple[Ints, Ints]:
    """By draw and queue: the open jobs so far, and the successes that a negative binomial count must still
    await."""
    jobs, awaited = np.zeros_like(closed_jobs), np.zeros_like(closed_jobs)
    for k in range(len(loads)):
        curve = speeds.values[speeds.starts[k] : speeds.starts[k + 1]]
        log_f, parts = _log_factors(curve), np.empty(2 * len(curve) + 1)
        ready, single, count = -1, 0, 0
        for draw in range(len(closed_jobs)):
            n = closed_jobs[draw, k]
            if n != ready:
                ready, (single, count) = n, _parts(log_f, curve[-1], loads[k], n, 0, parts)
                _to_shares(parts, count)
            part, left = 0, uniform(stream) - parts[0]
            while left >= 0 and part < count - 1:
                part += 1
                left -= parts[part]
            if part < single:
                jobs[draw, k] = part
            elif n >= len(curve):
                awaited[draw, k] = n + 1
            else:
                jobs[draw, k], awaited[draw, k] = len(curve) - (part - single), n + 1 - (part - single)
    return jobs, awaited
