"""Theorems 2 and 3 of docs/proofs/client-server.md and the bounds between levels, each on the objects that a
run builds."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcmc_qn import ClientServer, Measure, estimate, solve
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.core.result import Interval
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.client_server.pair import chain as pair
from mcmc_qn.systems.client_server.pair import estimator, ladder, split
from mcmc_qn.systems.client_server.pair.ladder import Ladder
from mcmc_qn.systems.client_server.pair.level_ratios import BIAS_SHARE, LevelRatios, RatioSampler
from mcmc_qn.systems.client_server.pair.level_window import LevelSketch, Window, choose_window
from mcmc_qn.systems.client_server.population import Population
from tests.harness import fits_law
from tests.systems.client_server.truth import threshold

MODELS = {
    "alike": ClientServer.from_alphas([0.1, 0.2, 0.4], [3, 2, 4]),
    "far apart": ClientServer.from_alphas([1e-4, 0.03, 1.0, 500.0], [2, 3, 1, 2]),
}
by_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def ladder_of(model):
    return Ladder.of(Population.of(model))


def weights_at(steps, level):
    """w(x) for each state of the level."""
    alphas, users = steps.alphas, steps.users.tolist()
    return {
        state: math.prod(math.comb(n, x) * a**x for a, n, x in zip(alphas, users, state, strict=True))
        for state in itertools.product(*(range(n + 1) for n in users))
        if sum(state) == level
    }


def updated(steps, state, i, j, u):
    jobs, total = list(state), state[i] + state[j]
    jobs[i] = split.by_inversion(steps.users[i], steps.users[j], total, steps.alphas[i] / steps.alphas[j], u)
    jobs[j] = total - jobs[i]
    return tuple(jobs)


@by_model
def test_theorem_2_neighbours_meet_on_their_own_pair_and_otherwise_stay_neighbours(model):
    steps = ladder_of(model)
    for x, y in itertools.combinations(weights_at(steps, 4), 2):
        if np.abs(np.subtract(x, y)).sum() == 2:
            for (i, j), u in itertools.product(itertools.combinations(range(len(x)), 2), (0.01, 0.4, 0.97)):
                apart = np.abs(np.subtract(updated(steps, x, i, j, u), updated(steps, y, i, j, u))).sum()
                assert apart == (0 if x[i] != y[i] and x[j] != y[j] else 2)


@by_model
@pytest.mark.parametrize("epsilon", [0.25, 1e-6])
def test_theorem_2_the_bound_brings_every_start_within_epsilon(model, epsilon):
    steps = ladder_of(model)
    weights, pairs = weights_at(steps, 4), list(itertools.combinations(range(steps.users.size), 2))
    index, moves = {state: k for k, state in enumerate(weights)}, np.zeros((len(weights),) * 2)
    for state, (i, j) in itertools.product(weights, pairs):
        ends = [threshold(lambda u, k=k: updated(steps, state, i, j, u)[i] <= k) for k in range(5)]  # noqa: B023
        for left, right in itertools.pairwise([0, *ends]):
            if right - left > 1e-15:
                moves[index[state], index[updated(steps, state, i, j, (left + right) / 2)]] += right - left
    updates = math.ceil(pair.mixing_bound(steps.users.size, model.total_users, epsilon))
    law = np.array(list(weights.values())) / sum(weights.values())
    assert np.abs(np.linalg.matrix_power(moves / len(pairs), updates) - law).sum(axis=1).max() / 2 <= epsilon
    assert model.total_users * math.exp(-updates / len(pairs)) <= epsilon


def test_theorem_2_every_pair_is_equally_likely():
    stream = Run(1).stream()
    chosen = [pair.choose_pair(4, stream) for _ in range(20_000)]
    assert fits_law(chosen, dict.fromkeys(itertools.combinations(range(4), 2), 1 / 6))


def test_the_distances_of_all_draws_add_up_to_the_share_of_the_risk_for_bias():
    steps = ladder_of(MODELS["far apart"])
    sampler = dataclasses.replace(RatioSampler.of(steps, np.array([1, 3, 6]), 3, 0.05), rounds=7)
    distances = [3 * 7 * 8 * math.exp(-sampler.updates(block) / 6) for block in range(5000)]
    assert 0.8 * 0.05 * BIAS_SHARE < sum(distances) <= 0.05 * BIAS_SHARE


def test_each_draw_starts_afresh_and_runs_for_its_blocks_updates(monkeypatch):
    calls, sampler = (
        [],
        dataclasses.replace(RatioSampler.of(ladder_of(MODELS["alike"]), np.array([2, 5]), 2, 0.05), rounds=3),
    )
    monkeypatch.setattr(ladder, "draw_and_climb", ladder.draw_and_climb.py_func)
    monkeypatch.setattr(ladder, "advance", lambda *given: calls.append((given[2].sum(), given[3])))
    sampler.run(40, Run(1).stream())
    assert calls == [(2, sampler.updates(40)), (5, sampler.updates(40))] * 3


def steps_from(monkeypatch, steps, state):
    """Each step that the kernel can take: where to, its chance and its weight."""

    def step(u):
        monkeypatch.setattr(ladder, "uniform", lambda stream: u)
        jobs = np.array(state)
        log_weight = ladder.climb.py_func(steps, jobs, sum(state), sum(state) + 1, None, np.empty(len(state)))
        return int(np.argmax(jobs - state)), tuple(jobs.tolist()), math.exp(log_weight)

    ends = [threshold(lambda u, j=j: step(u)[0] <= j) for j in range(len(state))]
    spans = [(left, right) for left, right in itertools.pairwise([0, *ends]) if right - left > 1e-15]
    return [(*step((left + right) / 2)[1:], right - left) for left, right in spans]


@by_model
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.slow
def test_theorem_3_a_step_carries_one_level_to_the_next_and_keeps_above_its_floor(
    monkeypatch, model, mirrored
):
    steps = ladder_of(model).mirrored() if mirrored else ladder_of(model)
    for level in range(model.total_users):
        carried, least = dict.fromkeys(weights_at(steps, level + 1), 0.0), math.inf
        for state, mass in weights_at(steps, level).items():
            for reached, weight, chance in steps_from(monkeypatch, steps, state):
                carried[reached] += mass * chance * weight
                least = min(least, weight)
        assert_allclose(list(carried.values()), list(weights_at(steps, level + 1).values()), rtol=1e-6)
        floor = math.exp(ladder.least_log_weight(steps, level, level + 1))
        assert 0.499 / math.exp(steps.log_tilts[level]) <= floor <= least * (1 + 1e-12)


@pytest.mark.parametrize("origin", [1, 4, 8])
def test_climbs_and_floors_are_summed_outward_from_the_origin(origin):
    """With one class a climb has no noise, and so it equals its floor too."""
    levels, steps = np.array([1, 2, 4, 7, 8]), ladder_of(ClientServer.from_alphas([0.3], [9]))
    sampler = RatioSampler.of(steps, levels, origin, 0.05)
    logs = {h: math.log(math.comb(9, h) * 0.3**h) for h in levels.tolist()}
    up = np.array([logs[max(h, origin)] - logs[min(h, origin)] for h in logs if h != origin])
    assert_allclose(sampler.run(0, Run(1).stream())[:, 0], [up, -up], atol=1e-12)
    assert_allclose(sampler.least_log_weights(), [up, -up], atol=1e-12)


def test_a_climb_up_bounds_one_side_of_a_ratio_and_a_climb_down_the_other(monkeypatch):
    sampler = RatioSampler.of(ladder_of(MODELS["alike"]), np.array([2, 4, 7]), 4, 0.05)
    monkeypatch.setattr(RatioSampler, "least_log_weights", lambda self: np.full((2, 2), -9.0))
    logs = np.array([[[1.0, 2.0]], [[-1.3, -2.5]]]) + np.zeros((2, 10**5, 2))
    spans = LevelRatios(sampler, 1e-3, logs)
    spans.add(logs)
    _, low, high = spans.interval()
    assert_allclose([low, high], [[-1.3, 0, 2], [-1, 0, 2.5]], atol=1e-3)
    assert np.all(low <= [-1.3, 0, 2]) and np.all(high >= [-1, 0, 2.5])
    spans.add(logs - 20)
    with pytest.raises(BrokenBoundError):
        spans.interval()


def blurred_windows(trials):
    """A model, its truth, and masses from intervals of some width that hold it, often at one very end."""
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        classes = rng.integers(1, 5)
        users = rng.integers(1, 120, classes)
        model = ClientServer.from_alphas(10 ** rng.uniform(-1.5, 1.5, classes) / users.sum(), users)
        truth, shape = solve(model), LevelSketch(ladder_of(model))
        window = choose_window(shape, rng.choice([0.5, 0.05]))
        if seed % 2:  # the proof allows any levels at all
            window = Window(shape, np.unique([shape.mode, *rng.integers(0, shape.total + 1, 4)]))
        ratios = truth["log_g_levels"].value[window.levels] - truth["log_g_levels"].value[shape.mode]
        below, above = rng.choice([0, 0.02, 0.3], (2, ratios.size)) * (window.levels != shape.mode)
        spans = Interval(ratios + (above - below) / 2, ratios - below, ratios + above)
        yield model, truth, shape, window.masses(shape.rise_of_g(window.levels, shape.mode, spans))


def test_the_slopes_of_g_fall_from_the_mean_alpha_to_the_harmonic_mean():
    for model, truth, shape, _ in blurred_windows(10):
        levels = np.arange(model.total_users + 1)
        log_choose = [math.log(math.comb(model.total_users, h)) for h in levels.tolist()]
        assert_allclose(shape.log_choose(levels), log_choose, atol=1e-9)
        slopes = np.diff(truth["log_g_levels"].value - log_choose)
        assert np.all(np.diff(slopes) < 1e-9)
        assert shape.slopes == pytest.approx((slopes[-1], slopes[0]), abs=1e-9)


def test_bounds_of_any_width_at_a_few_levels_bound_every_level_and_both_far_tails():
    tails = 0
    for _, truth, shape, masses in blurred_windows(150):
        logs = truth["log_g_levels"].value + [math.lgamma(h + 1) for h in range(shape.total + 1)]
        logs -= logs[shape.mode]
        lumped = logs[masses.levels]
        if masses.levels[1] > 1:
            lumped[0], tails = np.logaddexp.reduce(logs[: masses.levels[1]]), tails + 1
        if masses.levels[-2] < shape.total - 1:
            lumped[-1], tails = np.logaddexp.reduce(logs[masses.levels[-2] + 1 :]), tails + 1
        assert np.all(masses.logs.low <= lumped + 1e-8) and np.all(lumped <= masses.logs.high + 1e-8)
    assert tails > 20


def test_the_extreme_laws_are_the_least_and_the_most_at_every_cut():
    low = np.log([0.1, 0.5, 0.2, 0.01])
    high = low + np.array([0.3, 0.0, 1.0, 2.0])
    corners = np.exp(list(itertools.product(*zip(low, high, strict=True))))
    up_to = corners.cumsum(axis=1) / corners.sum(axis=1, keepdims=True)
    assert_allclose(estimator._extreme_law(high, low).cumsum(), up_to.max(axis=0))
    assert_allclose(estimator._extreme_law(low, high).cumsum(), up_to.min(axis=0))


def test_masses_that_hold_enclose_every_other_measure():
    for model, plain, _, masses in blurred_windows(40):
        log_g = plain["log_g"].value
        found = estimator._other_measures(
            model, masses, Measure(log_g, log_g - 1, log_g + 1, "guaranteed"), np.array([0, 2, 9])
        )
        truth = solve(model, lengths=[0, 2, 9])
        for name, measure in found.items():
            assert np.all(measure.low <= truth[name].value * (1 + 1e-9)), name
            assert np.all(measure.high >= truth[name].value * (1 - 1e-9)), name


@pytest.mark.parametrize("rise", [0.0, -0.9, -30.0])
def test_a_lumped_tail_is_at_least_the_sum_of_its_levels_own_bounds(rise):
    """Two levels far from the mode leave a bound that still climbs where the lump begins."""
    sketch = LevelSketch(ladder_of(ClientServer.from_alphas([1e-4, 1e-2], [900, 100])))
    window, rises = Window(sketch, np.array([300, 301])), np.array([0.0, rise])
    masses, every = window.masses(Interval(rises, rises - 9, rises)), np.arange(1001)
    bounds = window._upper(every, Interval(rises, rises - 9, rises))
    bounds += sketch.log_falling - sketch.log_falling[sketch.mode]
    assert masses.logs.high[0] >= np.logaddexp.reduce(bounds[: masses.levels[1]])
    assert masses.logs.high[-1] >= np.logaddexp.reduce(bounds[masses.levels[-2] + 1 :])


def test_the_interval_for_g_takes_in_that_of_the_mode(monkeypatch):
    monkeypatch.setattr(estimator, "_log_level", lambda *_: np.array([0.0, -0.05, 0.03]))
    log_g = estimate(MODELS["alike"], method="pair", rel_error=0.1, rng=1, workers=1)["log_g"]
    assert log_g.value - log_g.low > 0.05 and log_g.high - log_g.value > 0.03
