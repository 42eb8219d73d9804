"""Stations that open classes share with closed ones (Baskett, Chandy, Muntz and Palacios, 1975).

Let F(y) = sum_t y^t / (speed_1 ... speed_t). If the open classes bring a station the load b, its factor for n
closed jobs is the coefficient of x^n in F(b + x). Horner's rule gives those coefficients, from positive
terms.
"""

import math

import numpy as np

from exact.support import Floats, Ints, compiled


@compiled
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) if max(a, b) > -math.inf else a


@compiled
def log_coefficients(speeds: Floats, load: float, least: int, size: int) -> Floats:
    """The first coefficients of F(b + x), with only its terms from t = `least` on. The last speed holds for
    ever."""
    last, log_load, logs = speeds[-1], math.log(load), np.empty(size)
    beyond = max(least - len(speeds) + 1, 0)
    # ((b + x) / last)^beyond / (1 - (b + x) / last), by the binomial theorem and a running sum.
    term, before = beyond * math.log(load / last), -math.inf
    for n in range(size):
        before = logs[n] = _log_add(before, term + math.log(last)) - math.log(last - load)
        term = term + math.log((beyond - n) / (n + 1)) - log_load if n < beyond else -math.inf
    # The logs are kept near 0, and their common part is summed with compensation, so 100,000 steps lose no
    # digit.
    scale = lost = 0.0
    for t in range(len(speeds) - 2, -1, -1):
        log_speed = math.log(speeds[t])
        first = _log_add(logs[0] + log_load - log_speed, -scale if t >= least else -math.inf)
        for n in range(size - 1, 0, -1):
            logs[n] = _log_add(logs[n] + log_load, logs[n - 1]) - log_speed - first
        logs[0], step = 0.0, first - lost
        scale, lost = scale + step, (scale + step - scale) - step
    return logs + scale


@compiled
def alone(speeds: Floats, starts: Ints, loads: Floats, least: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """For stations with no closed job, whose speeds stand end to end: log F(b); a job's time there over its
    demand; its time in service likewise; and for each column of `least`, the chance of at least so many
    jobs."""
    count = len(loads)
    log_f, stretch, served, tails = np.empty(count), np.empty(count), np.empty(count), np.empty(least.shape)
    for k in range(count):
        curve = speeds[starts[k] : starts[k + 1]]
        logs = log_coefficients(curve, loads[k], 0, 2)
        log_f[k], stretch[k] = logs[0], math.exp(logs[1] - logs[0])
        fewer = log_coefficients(curve[min(len(curve) - 1, 1) :], loads[k], 0, 1)
        served[k] = math.exp(fewer[0] - logs[0]) / curve[0]
        for column in range(least.shape[1]):
            tails[k, column] = math.exp(log_coefficients(curve, loads[k], least[k, column], 1)[0] - logs[0])
    return log_f, stretch, served, tails


def poisson_tail(mean: Floats, least: Ints) -> Floats:
    from scipy import special

    return np.where(least > 0, special.gammainc(np.maximum(least, 1), mean), 1.0)
