"""The steps of "Perfect draws" and "G from perfect draws" in docs/proofs/client-server.md, each on the real
kernels."""

import dataclasses
import itertools
import math
from unittest import mock

import numpy as np
import pytest

from mcmc_qn import ClientServer, Measure, estimate, solve
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server import given_level
from mcmc_qn.systems.client_server.cftp import by_class, estimator, lanes, measures, site
from mcmc_qn.systems.client_server.cftp import sampler as cftp
from mcmc_qn.systems.client_server.cftp.window import window
from tests.harness import fits_law, holds
from tests.systems.client_server.truth import SMALL, law, weights

ALPHAS = np.array([0.1, 0.2, 0.35, 0.6, 1.4])
WINDOWED = {
    "light": ClientServer.from_alphas([1e-3, 0.01], [50, 10]),
    "critical": ClientServer.from_alphas([0.002, 0.008], [100, 100]),
    "heavy": ClientServer.from_alphas([0.001, 0.05, 3.0], [100, 200, 5]),
    "one slow user": ClientServer.from_alphas([0.01, 40.0], [8, 1]),
}
WORD = 2**64
GOLDEN, FIRST, SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


def hashed(key, counter):
    return int(site.hashed(np.uint64(key), counter))


def uniform_of(word, user):
    low, high = np.uint32(word % 2**32), np.uint32(word >> 32)
    dither = (lanes.user_bits(high, low, np.uint32(lanes.salt_of(lanes.MOST_USERS))) >> 7) / 2**24
    return (lanes.user_bits(low, high, np.uint32(lanes.salt_of(user))) + dither) / 2**31


def swept_updates(key, sweeps):
    """The user and the uniform of each update, oldest first. They depend on the age, not on the horizon."""
    for age in range(sweeps, 0, -1):
        yield from ((user, uniform_of(hashed(key, age), user)) for user in range(ALPHAS.size))


def random_updates(key, sweeps):
    for age in range(sweeps * ALPHAS.size, 0, -1):
        yield int(hashed(key, 2 * age) / WORD * ALPHAS.size), hashed(key, 2 * age + 1) / WORD


def from_past(kernel, alphas, keys, sweeps):
    meetings, levels = np.empty(keys.size), np.empty(keys.size, np.int64)
    jobs = np.zeros((keys.size, alphas.size), np.int64)
    alphas = lanes.alphas_in(np.float32, alphas) if kernel is lanes.sweeps_from_past else alphas
    kernel(alphas, np.arange(alphas.size), keys, sweeps, meetings, levels, jobs)
    assert levels.tolist() == jobs.sum(axis=1).tolist()
    return np.isfinite(meetings), jobs


@pytest.mark.parametrize("sweeps", [1, 3])
@pytest.mark.parametrize(
    ("kernel", "updates"),
    [(lanes.sweeps_from_past, swept_updates), (site.random_scan_from_past, random_updates)],
    ids=["lanes", "random"],
)
def test_the_extreme_paths_meet_exactly_when_every_start_ends_in_that_state(kernel, updates, sweeps):
    keys = np.random.default_rng(1).bit_generator.random_raw(150)
    met, jobs = from_past(kernel, ALPHAS, keys, sweeps)
    assert 0 < met.sum() < len(keys)
    for key, has_met, state in zip(keys.tolist(), met, jobs, strict=True):
        states = np.array(list(itertools.product([0, 1], repeat=ALPHAS.size)))
        for user, u in updates(key, sweeps):
            odds = (states.sum(axis=1) - states[:, user] + 1) * ALPHAS[user]
            states[:, user] = u < odds / (1 + odds)
        assert has_met == (states == state).all()


@pytest.mark.parametrize("scan", ["sweep", "random"])
def test_the_first_horizon_changes_the_cost_and_not_the_draw(scan):
    sampler = cftp.prepare(SMALL, Run(1), scan)
    near, far = (
        dataclasses.replace(sampler, first_horizon=sweeps).draw(500, Run(2).stream(), with_jobs=True)
        for sweeps in (1, 64)
    )
    assert np.array_equal(near.jobs, far.jobs) and np.array_equal(near.levels, far.levels)
    assert near.horizons.max() >= 8


def key_with_no_bits(first_key):
    """A key whose last sweep gives user 0 the 31 bits 0, by running both hashes backward."""
    mixed = (first_key ^ int(lanes.salt_of(0))) * 0x7FEB352D % 2**32
    word = first_key + (-(mixed ^ mixed >> 15) % 2**32 << 32)
    for shift, factor in ((31, SECOND), (27, FIRST), (30, 1)):
        word = (word ^ word >> shift ^ word >> 2 * shift) * pow(factor, -1, WORD) % WORD
    return (word - GOLDEN) % WORD


def test_a_chance_below_the_lanes_31_bits_is_not_rounded_up():
    keys = np.array([key_with_no_bits(first_key) for first_key in range(4000)], np.uint64)
    _, jobs = from_past(lanes.sweeps_from_past, np.array([0.25 / 2**31]), keys, 1)
    assert fits_law(jobs, {(0,): 0.75, (1,): 0.25})


@pytest.mark.slow
def test_each_of_the_three_paths_by_class_moves_by_the_chains_own_law():
    alphas, users, stream = np.array([0.2, 0.9]), np.array([3, 2]), Run(3).stream()
    starts = (0, 2, 5)
    moved = np.array([by_class.sweep(alphas, users, *starts, stream, users.copy()) for _ in range(30_000)])
    t = np.linspace(0, 60, 60_001)
    coefficients = np.convolve([1, 0.6, 0.12, 0.008], [1, 1.8, 0.81])
    given_t = coefficients * t[:, None] ** np.arange(6)
    given_t /= given_t.sum(axis=1, keepdims=True)
    for path, level in enumerate(starts):
        chances = np.trapezoid(given_t * (t**level * np.exp(-t))[:, None], t, axis=0)
        truth = {(h,): chance for h, chance in enumerate(chances / chances.sum())}
        assert fits_law(moved[:, path], truth)
        assert not fits_law(moved[:, path - 1], truth)


def test_read_once_gives_the_states_just_before_the_second_and_later_coalescing_epochs():
    alphas, users, stream = np.array([0.2, 0.9]), np.array([3, 2]), Run(4).stream()
    state, before, epochs = np.zeros(2, np.int64), [], 0
    while len(before) < 51:
        last, low, high, epochs = state.tolist(), 0, 5, epochs + 1
        for _ in range(2):
            low, _, high = by_class.sweep(alphas, users, low, state.sum(), high, stream, state)
        if low == high:
            before.append(last)
    levels, horizons, jobs = np.empty(50, np.int64), np.empty(50, np.int64), np.empty((50, 2), np.int64)
    by_class.read_once(alphas, users, 2, Run(4).stream(), levels, horizons, jobs)
    assert jobs.tolist() == before[1:] and epochs > 60


@pytest.mark.parametrize("t", [0.75, 2.0, 3.9, 40.0])
def test_the_mean_weight_gives_g_for_any_t(t):
    chances = law(SMALL)
    found = estimator._weights(np.array([sum(state) for state in chances]), t)
    log_g = estimator._log_scale(SMALL, t) - math.log(found @ np.array(list(chances.values()), float))
    assert log_g == pytest.approx(math.log(sum(weights(SMALL).values())), abs=1e-12)
    assert estimator._weights(np.arange(100), t).max() == 1


def test_the_interval_for_g_is_that_of_the_mean_weight_turned_over_with_both_allowances(monkeypatch):
    bounds = mock.Mock(at=lambda weights: (0.4, 0.7))
    log_g = estimator._log_g(Moments(10, 0.5, 0.1), bounds, 3.0, 0.01, 0.001)
    assert [log_g.value, log_g.low, log_g.high] == pytest.approx(
        3 - np.log([0.5, 0.71, 0.39]) + [0, -1e-3, 1e-3]
    )
    spy = mock.Mock(wraps=estimator._log_g)
    monkeypatch.setattr(estimator, "_log_g", spy)
    estimate(SMALL, rng=1, workers=1)
    assert min(spy.call_args.args[3:]) > 0


@pytest.mark.parametrize("t", [0.75, 3.9, 47.2, 5000.5])
def test_no_step_of_the_weight_is_steeper_than_the_steepest(t):
    assert np.abs(np.diff(estimator._weights(np.arange(6000), t))).max() == pytest.approx(
        estimator._steepest(t)
    )


@pytest.mark.parametrize("alpha", [1e-4, 0.3, 60.0])
def test_lemma_2_single_precision_moves_a_threshold_no_more_than_a_small_change_in_alpha(alpha):
    """One user comes if u / (1 - u) < alpha. Each key is tried with the alpha that just decides it."""
    keys, tried = np.random.default_rng(5).bit_generator.random_raw(40_000), 0
    odds = np.array([(u := uniform_of(hashed(key, 1), 0)) / (1 - u) for key in keys[:3000].tolist()])
    for i in np.argsort(np.abs(np.log(odds / alpha)))[:60]:
        change = lanes.single_precision_shift(odds[i], 1) / 2
        comes = [
            from_past(lanes.sweeps_from_past, odds[i : i + 1] * f, keys[i : i + 1], 1)[1]
            for f in (1 - change, 1 + change)
        ]
        tried += np.ravel(comes).tolist() == [0, 1]
    assert tried == 60


@pytest.mark.parametrize("model", WINDOWED.values(), ids=WINDOWED)
def test_lemma_2_the_variance_of_the_level_is_at_most_the_users(model):
    chances = solve(model)["jobs_pmf"].value
    levels = np.arange(chances.size)
    assert chances @ (levels - chances @ levels) ** 2 <= model.total_users


@pytest.mark.parametrize("model", WINDOWED.values(), ids=WINDOWED)
@pytest.mark.parametrize("off", [0.3, 1, 4], ids=lambda off: f"centre times {off}")
def test_lemma_1_a_cut_at_either_end_of_the_window_takes_no_more_than_its_excess(model, off):
    alphas, users = model.alphas, model.users
    t = np.linspace(0, 3 * model.total_users + 60, 400_001)
    logs = np.log1p(alphas * t[:, None]) @ users - t
    density = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    left, right = window(alphas, users, off * (density @ t), 1e-3)
    away = 1 / (1 + alphas * t[:, None])
    assert np.all(density @ np.maximum(away - 1 / (1 + alphas * left.t), 0) <= left.excess(alphas))
    assert np.all(density @ np.maximum(1 / (1 + alphas * right.t) - away, 0) <= right.excess(alphas))
    assert off != 1 or (right.t < 60 * (density @ t) and (left.t > 0 or density @ t < 50))


@pytest.mark.parametrize("model", WINDOWED.values(), ids=WINDOWED)
def test_the_exact_means_of_the_cut_variables_give_intervals_that_hold(monkeypatch, model):
    """With the law itself for draws, and cuts so deep that the allowances for them are all that is left."""
    monkeypatch.setattr(measures, "_CUT_SHARE", 10.0)
    lengths, truth = (
        np.array([0, 1, 4, model.total_users + 1]),
        solve(model, lengths=[0, 1, 4, model.total_users + 1]),
    )
    chances = truth["jobs_pmf"].value
    variables = measures.Variables.of(model, lengths, chances @ np.arange(chances.size) + 1, 0.0, Target())
    tally = measures.Tally(np.arange(chances.size), np.round(chances * 1e17).astype(np.int64))
    found = variables.measures(tally, mock.Mock(at=lambda seen: (seen.mean, seen.mean)), 0.05)
    assert [name for name in found if not np.all(holds(found[name], truth[name].value))] == []
    shifted = measures.Variables.of(model, lengths, chances @ np.arange(chances.size) + 1, 0.01, Target())
    for more, less in ((shifted.added, variables.added), (shifted.taken, variables.taken)):
        assert more - less == pytest.approx(0.01 * (variables.ceiling - variables.floor), rel=1e-6, abs=0)


def test_utilization_takes_each_end_from_the_same_end_of_g():
    truth = solve(SMALL)
    log_g, idle = truth["log_g"].value, 1 - truth["utilization"].value
    found = given_level.utilization_from(Measure(log_g, log_g - 0.1, log_g + 0.3, "guaranteed"), SMALL)
    assert [found.value, found.low, found.high] == pytest.approx(1 - idle * np.exp([0, 0.1, -0.3]))


def test_a_weight_above_its_ceiling_stops_the_run(monkeypatch):
    monkeypatch.setattr(estimator, "log_factorials", lambda counts: given_level.log_factorials(counts) - 1e-6)
    with pytest.raises(BrokenBoundError):
        estimate(ClientServer(30, 10.0, 0.4), rng=1, workers=1)


def test_the_pilot_shares_no_stream_with_the_counted_draws(monkeypatch):
    paths, stream = [], Run.stream
    monkeypatch.setattr(Run, "stream", lambda run, *path: paths.append(path) or stream(run, *path))
    for method in ("cftp", "pair", "rejection"):
        paths.clear()
        estimate(SMALL, method=method, rel_error=0.02, rng=1, workers=1)
        assert len(set(paths)) == len(paths) >= 2
