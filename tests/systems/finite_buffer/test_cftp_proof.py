"""What the perfect draws of a finite-buffer model rest on."""

import dataclasses
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcmc_qn import FiniteBuffer
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits
from mcmc_qn.systems.finite_buffer import events, sampler
from mcmc_qn.systems.finite_buffer.chain import coupling, meet
from mcmc_qn.systems.finite_buffer.estimator import _Variables
from mcmc_qn.systems.finite_buffer.events import Plan
from mcmc_qn.systems.finite_buffer.sampler import Sampler
from tests.harness import fits_law
from tests.systems.finite_buffer import truth

PAIR = FiniteBuffer(
    [1, 0.7], [2, 3], {"rate": 1.2, "to": "s1"}, routes=[{"to": "s2", "when_full": "wait"}, None]
)


def packed(plan, low, high):
    state = plan.new_state()
    state[: len(low)] = np.array(low, np.uint64) + (np.array(high, np.uint64) << np.uint64(32))
    return state


def paths(state, count):
    return tuple((state[:count] & np.uint64(2**32 - 1)).tolist()), tuple(
        (state[:count] >> np.uint64(32)).tolist()
    )


@pytest.mark.parametrize(("seed", "stations"), [(seed, 3 if seed < 12 else 14) for seed in range(20)])
def test_every_event_keeps_the_order_and_the_events_together_are_the_plain_chain(seed, stations):
    model, random = truth.random_model(seed, stations), np.random.default_rng(seed)
    plan, plain, count = Plan.of(model), truth.events(model), len(model.capacity)
    width = 2 ** int(plan.shift)
    shares = np.array([int(threshold) % width / width for threshold in plan.thresholds])
    chances = np.column_stack([shares, 1 - shares]).ravel() / len(shares)
    for _ in range(8):
        high = np.maximum(*random.integers(0, model.capacity + 1, (2, count)))
        starts = (tuple(np.maximum(high - random.poisson(0.6, count), 0).tolist()), tuple(high.tolist()))
        laws = [{}, {}]
        for event, chance in zip(plan.events, chances, strict=True):
            state = packed(plan, *starts)
            state[count] = 2**30 * int(events.ONES)
            events.apply(plan, event, state)
            low, upper = ends = paths(state, count)
            assert np.all(np.less_equal(low, upper))
            for law, end in zip(laws, ends, strict=True):
                law[end] = law.get(end, 0) + chance
        for law, start in zip(laws, starts, strict=True):
            for event in plain:
                law[truth.after(model, start, event)[0]] -= event[0] / sum(rate for rate, *_ in plain)
            assert np.abs(list(law.values())).max() < 1e-14


@pytest.mark.parametrize("seed", range(12))
def test_the_plain_events_keep_the_order_of_all_neighbouring_states(seed):
    model = truth.random_model(seed)
    for state in itertools.product(*(range(room + 1) for room in model.capacity)):
        for k, event in itertools.product(np.flatnonzero(state), truth.events(model)):
            lower = tuple(np.subtract(state, np.arange(len(state)) == k))
            assert np.all(
                np.less_equal(truth.after(model, lower, event)[0], truth.after(model, state, event)[0])
            )


def test_long_lists_are_searched_by_vectors():
    assert sum(Plan.of(truth.random_model(seed, 14)).choices["vectors"].any() for seed in range(12, 20)) >= 6


def test_a_rare_event_keeps_its_chance():
    plan = Plan.of(FiniteBuffer(1, 5, [{"rate": 1e-9}, {"rate": 3}], servers=3))
    assert int(plan.thresholds[0]) / 2**64 == pytest.approx(1e-9 / 6, rel=1e-8)


@pytest.mark.parametrize("model", [PAIR, truth.random_model(3), truth.random_model(4)], ids=range(3))
@pytest.mark.slow
def test_draws_and_the_states_after_them_follow_the_exact_law(model):
    states, _, law = truth.chain(model)
    jobs = Sampler(Plan.of(model), 3, 1.0).draw(Run(0), 40_000, Run(1).stream(), 2, 7).jobs
    assert all(fits_law(jobs[:, look], dict(zip(states, law, strict=True))) for look in range(2))


def test_forward_coupling_and_dropping_slow_draws_both_fail_that_test():
    (states, _, chances), plan, stream, met = truth.chain(PAIR), Plan.of(PAIR), Run(1).stream(), []
    law, start = dict(zip(states, chances, strict=True)), coupling(plan).starts
    for _ in range(5000):
        meet(plan, stream, state := start.copy(), 0, 10**6)
        met.append(paths(state, 2)[0])
    assert not fits_law(met, law)
    draws = Sampler(plan, 3, 1.0).draw(Run(0), 40_000, stream)
    assert not fits_law(draws.jobs[draws.horizons <= 12], law)


def test_neither_the_first_horizon_nor_a_pause_changes_a_draw():
    long = FiniteBuffer(1, 1500, {"rate": 1})
    for model, count in ((PAIR, 200), (long, 2)):
        draws = [
            Sampler(Plan.of(model), first, 1.0).draw(Run(0), count, Run(1).stream(), 2, 5)
            for first in (1, 1000)
        ]
        assert np.array_equal(draws[0].jobs, draws[1].jobs)
    assert draws[0].horizons.max() > sampler.EVENTS_A_CALL


def test_the_meeting_time_is_the_first_event_after_which_the_paths_agree():
    plan = Plan.of(dataclasses.replace(PAIR, capacity=[9, 14]))
    for seed in range(20):
        state, key, time = coupling(plan).starts, np.uint64(bits(Run(seed).stream())), 0
        found = meet(plan, Run(seed).stream(), state.copy(), 0, 10**6)
        while not events.have_met(plan, state):
            events.advance(plan, state, key, time, 1)
            time += 1
        assert found == time


@pytest.mark.parametrize("seed", range(12))
def test_each_variable_stays_in_its_range_and_has_its_measure_for_its_mean(seed):
    model = truth.random_model(seed)
    (states, _, law), variables, expected = truth.chain(model), _Variables.of(model), truth.measures(model)
    values = np.array(
        [variables.sums(np.array([[state]]))[0].mean for state, p in zip(states, law, strict=True) if p]
    )
    assert values.min() >= 0 and values.max() <= 1 and not values[:, variables.is_zero].any()
    leaving, lost, jobs, admitted, *rest = law[law > 0] @ values * variables.ceiling
    found = [leaving, lost / sum(route.weight for route in model.arrivals), jobs, jobs / admitted, *rest]
    expected["utilization"] *= model.servers
    assert_allclose(found, np.hstack(list(expected.values())), rtol=1e-8, atol=1e-12)
