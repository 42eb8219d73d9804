"""Finite buffers: perfect draws beside plain scalar numba, and the time to a guarantee."""

import functools

import numba
import numpy as np

import mcmc_qn
from experiments.timing import case, markdown_table, race
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import hashed
from mcmc_qn.systems.finite_buffer.sampler import Sampler
from mcmc_qn.systems.finite_buffer.solver import system_of
from tests.harness import EXPECTED

_CASES, _DRAWS = ("buffer-line-20", "buffer-web-30"), 1000


@numba.njit
def _move(state, capacity, source, server, targets, shortest, waits):
    if source >= 0:
        if state[source] <= server:
            return
        state[source] -= 1
    best = -1
    for k in targets:
        if state[k] < capacity[k] and (best < 0 or state[k] < state[best]):
            best = k
            if not shortest:
                break
    if best >= 0:
        state[best] += 1
    elif waits:
        state[source] += 1


@numba.njit
def _plain_cftp(count, first_horizon, capacity, thresholds, events, starts, targets):
    """Two paths, each moved by itself, with the same random numbers as ours and a binary search for the
    event."""
    jobs = 0
    for draw in range(count):
        horizon, key = first_horizon, hashed(np.uint64(1), draw)
        while True:
            low, high = np.zeros_like(capacity), capacity.copy()
            for age in range(horizon, 0, -1):
                e = np.searchsorted(thresholds, (hashed(key, age) >> np.uint64(11)) * 2.0**-53)
                to = targets[starts[e] : starts[e + 1]]
                _move(low, capacity, events[e, 0], events[e, 1], to, events[e, 2], events[e, 3])
                _move(high, capacity, events[e, 0], events[e, 1], to, events[e, 2], events[e, 3])
            if np.all(low == high):
                break
            horizon *= 2
        jobs += low.sum()
    return jobs / count


def _plain_tables(model: mcmc_qn.FiniteBuffer) -> tuple[np.ndarray, ...]:
    flows = [
        (flow, i)
        for flow in system_of(model).flows
        for i in range(1 if flow.source is None else model.servers[flow.source])
    ]
    rates = np.cumsum([flow.rate for flow, _ in flows])
    events = np.array(
        [(-1 if flow.source is None else flow.source, i, flow.shortest, flow.waits) for flow, i in flows]
    )
    starts = np.cumsum([0, *(len(flow.targets) for flow, _ in flows)])
    return (
        model.capacity.copy(),
        rates / rates[-1],
        events,
        starts,
        np.array([k for flow, _ in flows for k in flow.targets]),
    )


def draws_a_second() -> str:
    rows = []
    for name in _CASES:
        model = case(name)
        horizon = Sampler.of(model, Run(1)).first_horizon
        entrants = {
            "plain": functools.partial(_plain_cftp, _DRAWS // 4, horizon, *_plain_tables(model)),
            "ours": lambda model=model: (
                mcmc_qn.sample(model, draws=_DRAWS, rng=1, workers=1).posterior["jobs"].values
            ),
        }
        (plain, plain_mean), (ours, jobs) = race(entrants, rounds=3).values()
        rates = _DRAWS / 4 / plain, 4 * _DRAWS / ours
        rows.append(
            [name, f"{horizon:,}", *rates, rates[1] / rates[0], plain_mean, float(jobs.sum(axis=2).mean())]
        )
    header = ["case", "first horizon", "plain scalar numba", "`sample`", "ratio", "mean jobs: plain", "ours"]
    return markdown_table("Perfect draws a second on one core", header, rows)


def times_to_target() -> str:
    rows = []
    for name in _CASES:
        estimate = functools.partial(mcmc_qn.estimate, case(name), rng=1, workers=2)
        times = race(
            {each: functools.partial(estimate, measure=each) for each in ("mean_jobs", "throughput")},
            rounds=3,
        )
        error = times["mean_jobs"][1]["mean_jobs"].value / EXPECTED[name]["mean_jobs"] - 1
        rows.append([name, *(seconds for seconds, _ in times.values()), f"{error:+.2%}"])
    return markdown_table(
        "A guaranteed 1% on two cores",
        ["case", "`mean_jobs` (s)", "`throughput` (s)", "error in `mean_jobs`"],
        rows,
    )


def run() -> list[str]:
    return [draws_a_second(), times_to_target()]
