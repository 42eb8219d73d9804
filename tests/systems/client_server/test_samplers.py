"""Each client-server sampler against the enumerated law, and the properties that the proofs rest on."""

import dataclasses
import itertools
import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mcmc_qn import ClientServer, solve
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.client_server.cftp import by_class, lanes, site
from mcmc_qn.systems.client_server.cftp import sampler as cftp
from mcmc_qn.systems.client_server.pair import adjacent, ladder, split
from mcmc_qn.systems.client_server.pair import chain as pair
from mcmc_qn.systems.client_server.population import Population
from tests.harness import FALSE_ALARM, case, fits_law
from tests.systems.client_server.truth import SMALL, law, threshold

properties = settings(derandomize=True, deadline=None, max_examples=150, database=None)
alphas = st.floats(-9, 9).map(lambda power: 10.0**power)
uniforms = st.floats(1e-9, 1 - 1e-9)


def sampler_for(model, path):
    sampler = cftp.prepare(model, Run(1), "random" if path == "random" else "sweep")
    if path == "by class":
        return dataclasses.replace(sampler, coupling=cftp._ByClass(Population.of(model), 1))
    return sampler


@pytest.mark.parametrize("path", ["lanes", "random", "by class"])
@pytest.mark.parametrize("first_horizon", [1, 6])  # the short one makes most draws start again
@pytest.mark.slow
def test_perfect_draws_follow_the_law(path, first_horizon):
    sampler = dataclasses.replace(sampler_for(SMALL, path), first_horizon=first_horizon)
    draws = sampler.draw(100_000, Run(2).stream(), with_jobs=True)
    assert fits_law(Population.of(SMALL).in_model_order(draws.jobs), law(SMALL))
    assert np.array_equal(draws.levels, draws.jobs.sum(axis=1))
    assert draws.horizons.min() >= first_horizon


def test_the_state_where_the_paths_meet_is_rejected():
    population, stream = Population.of(SMALL), Run(3).stream()
    by_user, draws = population.alphas_by_user(), []
    for _ in range(20_000):
        paths = np.outer([0, 1], np.ones(by_user.size, np.int64))
        site.meet(by_user, False, stream, paths, 0, 10**9)
        draws.append(paths[0])
    jobs = np.add.reduceat(draws, np.cumsum(population.users) - population.users, axis=1)
    assert not fits_law(population.in_model_order(jobs), law(SMALL))


@pytest.mark.parametrize(
    ("model", "draws"),
    [(case("cs-100x1-critical"), 100_000), (ClientServer.from_alphas([4e-4, 9e-4], [1500, 1000]), 30_000)],
    ids=["lanes", "by class"],
)
@pytest.mark.slow
def test_levels_of_a_larger_model_follow_the_law(model, draws):
    sampler = cftp.prepare(model, Run(4))
    chances = {(level,): chance for level, chance in enumerate(solve(model)["jobs_pmf"].value)}
    assert fits_law(sampler.draw(draws, Run(5).stream()).levels, chances)


@numba.njit
def top_bits(keys, users):
    cells = np.empty((keys.size, len(users)), np.int64)
    for row, key in enumerate(keys):
        for column, user in enumerate(users):
            salt = lanes.salt_of(user)
            cells[row, column] = lanes.user_bits(np.uint32(key), np.uint32(key >> np.uint64(32)), salt) >> 28
    return cells


@pytest.mark.parametrize("users", [(0, 1, 2), (5, 700, 90_000)])
@pytest.mark.slow
def test_users_of_one_sweep_get_independent_bits(users):
    cells = top_bits(np.random.default_rng(6).bit_generator.random_raw(100_000), users)
    assert fits_law(cells, dict.fromkeys(itertools.product(range(8), repeat=3), 1 / 512))


def test_no_two_users_share_a_salt():
    assert len({lanes.salt_of(user) for user in range(lanes.MOST_USERS)}) == lanes.MOST_USERS


@properties
@given(st.integers(0, 10**6), st.integers(0, 1000), alphas, uniforms)
@pytest.mark.slow
def test_site_update_is_monotone(others, more, alpha, u):
    assert site.at_server(others, alpha, u) <= site.at_server(others + more, alpha, u)


@properties
@given(st.integers(0, 100), st.floats(1e-4, 1e3))
def test_site_update_is_in_detailed_balance(others, alpha):
    joins = threshold(lambda u: site.at_server(others, alpha, u))
    # A state with the user at the server weighs (others + 1) alpha times as much as the one without.
    assert joins == pytest.approx((others + 1) * alpha * (1 - joins), rel=1e-9)


@properties
@given(st.lists(st.tuples(alphas, st.integers(1, 10**8)), min_size=1, max_size=4), st.data())
def test_sweep_by_class_keeps_its_paths_in_order(classes, data):
    class_alphas, users = map(np.array, zip(*classes, strict=True))
    levels = sorted(data.draw(st.lists(st.integers(0, int(users.sum())), min_size=3, max_size=3)))
    jobs = np.empty_like(users)
    low, middle, high = by_class.sweep(class_alphas, users, *levels, Run(7).stream(), jobs)
    assert 0 <= low <= middle == jobs.sum() <= high <= users.sum()
    assert np.all(jobs <= users)


@properties
@given(st.integers(1, 10**5), st.integers(1, 10**5), st.floats(0, 1), st.floats(-200, 0), uniforms)
def test_split_rises_by_at_most_one_with_the_total(first, second, share, power, u):
    total = min(int(share * (first + second)), first + second - 1)
    lower, upper = (split.by_inversion(first, second, jobs, 10.0**power, u) for jobs in (total, total + 1))
    assert upper - lower in (0, 1)
    assert max(0, total - second) <= split.draw(first, second, total, 10.0**power, Run(8).stream()) <= first


@properties
@given(st.integers(1, 14), st.integers(1, 14), st.data(), st.floats(0.3, 1))
def test_split_is_in_detailed_balance(first, second, data, odds):
    total = data.draw(st.integers(0, first + second))
    splits = range(max(0, total - second), min(first, total) + 1)
    ends = [threshold(lambda u, k=k: split.by_inversion(first, second, total, odds, u) <= k) for k in splits]
    weights = np.array([math.comb(first, k) * math.comb(second, total - k) * odds**k for k in splits])
    flows = np.outer(weights / weights.sum(), np.diff(ends, prepend=0))
    assert_allclose(flows, flows.T, atol=1e-13)


@pytest.mark.parametrize("sizes", [(300, 500, 260, 0.3), (900, 40, 500, 0.05), (10**9, 60, 50, 1e-8)])
@pytest.mark.slow
def test_wide_splits_follow_the_law(sizes):
    first, second, total, odds = sizes
    splits = np.arange(max(0, total - second), min(first, total) + 1)
    logs = stats.binom.logpmf(splits, first, 0.5) + stats.binom.logpmf(total - splits, second, 0.5)
    chances = np.exp((logs := logs + splits * math.log(odds)) - logs.max())
    truth = {(k,): chance for k, chance in zip(splits.tolist(), chances / chances.sum(), strict=True)}
    stream = Run(9).stream()
    assert fits_law([split.draw(*sizes, stream) for _ in range(30_000)], truth)
    assert fits_law([split.by_inversion(*sizes, u) for u in np.random.default_rng(9).random(30_000)], truth)


@properties
@given(
    st.lists(st.tuples(alphas, st.integers(1, 40)), min_size=2, max_size=5),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_adjacent_chain_keeps_the_order_of_partial_sums(classes, share, seed):
    class_alphas, users = map(np.array, zip(*sorted(classes), strict=True))
    level, stream = int(share * users.sum()), Run(seed).stream()
    paths = np.array([pair.dispersed_start(users, level, number, stream) for number in (0, 2, 1)])
    for done in range(20):
        adjacent.meet(class_alphas, users, adjacent.RANDOM_NEIGHBOURS, stream, paths, done, done + 1)
        assert np.all(np.diff(paths.cumsum(axis=1), axis=0) <= 0)


def restarted_pair_draws(model, level, updates):
    source, stream = pair.source(model, Run(10), level=level, warmup=updates), Run(10).stream()
    return [source.draw(1, stream, source.start(0, stream)).jobs[0] for _ in range(5000)]


@pytest.mark.slow
def test_pair_chain_reaches_the_law_of_its_level_and_a_short_run_does_not():
    assert fits_law(restarted_pair_draws(SMALL, 3, math.ceil(pair.mixing_bound(3, 7, 1e-9))), law(SMALL, 3))
    assert not fits_law(restarted_pair_draws(SMALL, 3, 2), law(SMALL, 3))


def test_climbs_are_unbiased_and_keep_above_their_floor():
    model = ClientServer.from_alphas([1e-3, 0.1, 1.0, 30.0], [3, 2, 4, 2])
    steps, stream = ladder.Ladder.of(Population.of(model)), Run(11).stream()
    logs = np.array(
        [ladder.climb(steps, np.zeros(4, np.int64), 0, 8, stream, np.empty(4)) for _ in range(20_000)]
    )
    truth = solve(model)["log_g_levels"].value
    assert stats.ttest_1samp(np.exp(logs - (truth[8] - truth[0])), 1).pvalue > FALSE_ALARM
    assert stats.ttest_1samp(logs, truth[8] - truth[0]).pvalue < FALSE_ALARM  # the mean of the logs is biased
    assert logs.min() >= ladder.least_log_weight(steps, 0, 8)
