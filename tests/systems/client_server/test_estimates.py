"""The intervals of `cftp` and `pair`: their coverage, their targets, and what must not change them."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_qn
from mcmc_qn import ClientServer, InputError, RefusedError, estimate, solve
from mcmc_qn.core.result import Interval
from mcmc_qn.stats import stopping
from mcmc_qn.systems.client_server.cftp import sampler as cftp
from mcmc_qn.systems.client_server.given_level import GivenLevel, log_user_factorials
from mcmc_qn.systems.client_server.pair import estimator as pair
from mcmc_qn.systems.client_server.pair import level_ratios
from mcmc_qn.systems.client_server.pair.ladder import Ladder
from mcmc_qn.systems.client_server.pair.level_window import LevelSketch, choose_window
from mcmc_qn.systems.client_server.population import Population
from tests.harness import AT_ONCE, FALSE_ALARM, case, covers, holds
from tests.systems.client_server.truth import AWKWARD

METHODS = ["cftp", "pair"]
OFFICE = mcmc_qn.example("office")
SURE = 1 - FALSE_ALARM / 100  # for tests that ask many intervals to hold at once


def at_load(load):
    return ClientServer.from_alphas(load * np.array([0.2, 1.0, 2.8]) / 24, [10, 8, 5])


@pytest.fixture
def small_blocks(monkeypatch):
    """So that the stopping rule, and not the size of the first block, decides when a small model stops."""
    monkeypatch.setattr(cftp, "_BLOCK_WORK", 50_000)
    monkeypatch.setattr(pair, "_BLOCK_WORK", 30_000)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("load", [0.1, 1.0, 4.0])
@pytest.mark.parametrize(("method", "rel_error", "too_narrow"), [("cftp", 0.04, 0.25), ("pair", 0.2, 0.01)])
@pytest.mark.slow
def test_coverage(method, rel_error, too_narrow, load):
    model = at_load(load)
    lengths = [max(1, round(solve(model)["queue_length"].value.sum()))]
    truth = solve(model, lengths=lengths)
    results = [
        estimate(model, method=method, rel_error=rel_error, lengths=lengths, rng=seed, workers=1)
        for seed in range(200)
    ]
    assert all(result.converged for result in results)
    assert {measure.kind for measure in results[0].values()} == {"guaranteed"}
    for name in results[0]:
        assert covers([holds(result[name], truth[name].value) for result in results], 0.95), name
    assert not covers([holds(result["log_g"], truth["log_g"].value, too_narrow) for result in results], 0.95)
    for name in results[0]:
        narrowed = [holds(result[name], truth[name].value, too_narrow / 10) for result in results]
        assert not covers(narrowed, 0.95), name


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.slow
def test_one_level_is_covered_only_if_the_pair_chain_has_mixed(monkeypatch):
    model = ClientServer.from_alphas([0.05, 0.2, 1.0, 2.0], [10, 8, 5, 4])
    truth = solve(model, level=9)["log_g_level"].value

    def hits(seeds):
        results = (estimate(model, method="pair", level=9, rel_error=0.02, rng=s, workers=1) for s in seeds)
        return [holds(result["log_g_level"], truth) for result in results]

    assert covers(hits(range(200)), 0.95)
    monkeypatch.setattr(level_ratios.RatioSampler, "updates", lambda sampler, block: 0)
    monkeypatch.setattr(level_ratios.chain, "filling", lambda users, level, order: np.array([level, 0, 0, 0]))
    assert not covers(hits(range(20)), 0.95)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.slow
def test_awkward_models(model, method):
    result, truth = estimate(model, method=method, confidence=SURE, rng=1, workers=1), solve(model)
    assert result["log_g"].high - result["log_g"].low <= 0.02
    for name, measure in result.items():
        assert np.all(np.isfinite([measure.low, measure.high]))
        assert np.all((measure.low <= measure.value) & (measure.value <= measure.high)), name
        assert np.all(holds(measure, truth[name].value)), name


def test_every_level_of_an_awkward_model():
    model = AWKWARD["alphas from 1e-9 to 1e9"]
    for level, truth in enumerate(solve(model)["log_g_levels"].value):
        result = estimate(
            model, method="pair", level=level, confidence=SURE, rel_error=0.03, rng=2, workers=1
        )
        assert result.converged
        assert holds(result["log_g_level"], truth)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cs-20x50000-heavy", {}),
        ("cs-100x1-critical", {"scan": "random"}),
        ("cs-20x500-heavy", {"method": "pair"}),
    ],
)
@pytest.mark.slow
def test_reference_cases(name, options):
    assert mcmc_qn.check(case(name), rel_error=0.1, confidence=SURE, rng=3, **options).passed


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_only_the_seed_matters(method):
    one, three = (estimate(OFFICE, method=method, rng=4, workers=workers) for workers in (1, 3))
    assert one == three
    assert one["log_g"].value != estimate(OFFICE, method=method, rng=5)["log_g"].value
    unseeded = estimate(OFFICE, method=method)
    assert unseeded == estimate(OFFICE, method=method, rng=unseeded.seed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_time_unit_changes_only_the_units(method):
    in_days = ClientServer(OFFICE.users, OFFICE.think_time / 86_400, OFFICE.service_time / 86_400)
    before, after = (estimate(model, method=method, rng=6) for model in (OFFICE, in_days))
    assert before.draws == after.draws
    for name in before:
        factor = {"throughput": 86_400, "response_time": 1 / 86_400}.get(name, 1)
        for end in ("value", "low", "high"):
            assert_allclose(getattr(after[name], end), factor * getattr(before[name], end), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_target_can_be_another_measure(method):
    result = estimate(OFFICE, method=method, measure="response_time", rel_error=0.004, rng=7)
    measure = result["response_time"]
    assert result.converged
    assert np.all(measure.high - measure.low <= 0.008 * measure.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_cut_short_says_so_and_still_holds(method):
    result = estimate(OFFICE, method=method, rel_error=1e-6, confidence=SURE, max_time=0.05, rng=8)
    assert not result.converged
    assert result["log_g"].high - result["log_g"].low < 1
    assert holds(result["log_g"], solve(OFFICE)["log_g"].value)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(st.tuples(st.floats(-1, 1), st.integers(1, 300)), min_size=1, max_size=6),
    st.sampled_from([0.3, 2, 9]),
    st.floats(-4, 0),
    st.sampled_from([0.5, 0.05, 0.001]),
)
@pytest.mark.slow
def test_window_bounds_every_level_and_leaves_room_for_the_noise(classes, spread, centre, rel_error):
    model = ClientServer.from_alphas(
        [10 ** (centre + spread * p) for p, _ in classes], [n for _, n in classes]
    )
    truth, shape = solve(model), LevelSketch(Ladder.of(Population.of(model)))
    window = choose_window(shape, rel_error)
    log_levels = truth["log_g_levels"].value
    ratios = log_levels[window.levels] - log_levels[shape.mode]
    masses = window.masses(shape.rise_of_g(window.levels, shape.mode, Interval(ratios, ratios, ratios)))
    relative = np.log(np.maximum(truth["jobs_pmf"].value, 1e-300) / truth["jobs_pmf"].value[shape.mode])
    known = relative[masses.levels] > -600
    assert np.all(masses.logs.low <= relative[masses.levels] + 1e-7)
    assert np.all((relative[masses.levels] <= masses.logs.high + 1e-7)[known])
    _, low, high = masses.log_total()
    assert low - 1e-7 <= np.logaddexp.reduce(relative) <= high + 1e-7
    assert high - low < rel_error


def test_measures_given_the_level_average_to_the_exact_ones():
    model = case("cs-8x50-critical")
    truth = solve(model)
    ((_, thinking, present),) = GivenLevel(np.arange(401)).shares(model.alphas)
    assert_allclose(50 * truth["jobs_pmf"].value @ thinking, truth["throughput"].value, rtol=1e-11)
    assert_allclose(50 * truth["jobs_pmf"].value @ present, truth["queue_length"].value, rtol=1e-11)
    assert truth["log_g_levels"].value[0] == pytest.approx(-log_user_factorials(model))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "pair", "level": 71}, "level is 71.*0 to 70"),
        ({"method": "cftp", "level": 3}, "level.*does not apply"),
        ({"method": "cfpt"}, "Did you mean 'cftp'"),
        ({"measure": "thruput"}, "Did you mean 'throughput'"),
        ({"rel_error": 0}, "rel_error is 0"),
        ({"confidence": 95}, "confidence is 95"),
        ({"workers": 0}, "workers is 0"),
        ({"rng": -1}, "seed is -1"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(InputError, match=words):
        estimate(OFFICE, **options)


def test_ctrl_c_inside_a_long_round_keeps_the_rounds_before_it(monkeypatch):
    monkeypatch.setattr(level_ratios, "_WORK_A_CALL", 1)
    sampler_run, interrupted = level_ratios.RatioSampler.run, threading.Event()
    monkeypatch.setattr(mcmc_qn.runtime.parallel, "interrupted", interrupted)

    def pressed_in_the_third_block(sampler, block, stream):
        if block == 2:
            interrupted.set()
        return sampler_run(sampler, block, stream)

    monkeypatch.setattr(level_ratios.RatioSampler, "run", pressed_in_the_third_block)
    result = estimate(OFFICE, method="pair", level=9, rel_error=1e-6, confidence=SURE, rng=1, workers=1)
    assert (result.converged, result.draws) == (False, 2 * 2 * 128)
    assert holds(result["log_g_level"], solve(OFFICE, level=9)["log_g_level"].value)


def test_a_level_alone_chooses_the_pair_chain():
    assert estimate(OFFICE, level=3, rng=1) == estimate(OFFICE, method="pair", level=3, rng=1)


def test_methods_refuse_sizes_that_they_cannot_serve():
    huge = ClientServer.from_alphas([1e-9], [10**8])
    for options in ({"method": "pair"}, {"scan": "random"}):
        with pytest.raises(RefusedError, match="100,000,000"):
            estimate(huge, **options)
    assert estimate(huge, rng=9).converged
    with pytest.raises(RefusedError, match="floating point"):
        estimate(ClientServer.from_alphas([1], [10**6]), method="pair", level=10**6, rel_error=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_rounding_is_inside_an_interval_with_no_noise(method):
    model = ClientServer.from_alphas([1e100, 1e-100], 5000)
    result, truth = estimate(model, method=method, rng=10), solve(model)
    for name in ("log_g", "utilization"):
        assert result[name].low <= truth[name].value <= result[name].high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "seeds"),
    [
        (case("light-load"), {"rel_error": 0.001}, 20),
        (ClientServer(10, 10_000, 1), {"rel_error": 1e-4}, 8),
        (ClientServer([250] * 200, np.linspace(5e5, 7e5, 200), 1), {}, 5),
        (ClientServer.from_alphas([0.001] * 30 + [1.0], users=1), {"method": "pair"}, 5),
    ],
)
def test_a_pilot_with_no_spread_stalls_no_run(model, options, seeds):
    results = [estimate(model, rng=seed, workers=1, max_time=AT_ONCE, **options) for seed in range(seeds)]
    draws = [result.draws for result in results]
    assert all(result.converged for result in results) and max(draws) < 5 * np.median(draws)


def test_a_user_who_almost_never_leaves_is_not_rounded_into_leaving():
    model = ClientServer.from_alphas([1e9] * 10, users=[200] * 10)
    for bound in ("guaranteed", "asymptotic"):
        found = estimate(model, method="cftp", bound=bound, rng=1, workers=1)["throughput"]
        assert np.all(holds(found, solve(model)["throughput"].value))
        assert found.value == pytest.approx(1e-10, rel=1e-10)


@pytest.mark.slow
def test_the_asymptotic_bound_is_narrower_and_alone_still_means_rejection():
    truth, options = solve(OFFICE, lengths=[5]), {"rel_error": 0.1, "lengths": [5], "workers": 1}
    results = [
        estimate(OFFICE, method="cftp", bound="asymptotic", rng=seed, **options) for seed in range(150)
    ]
    for name in ("response_time", "queue_tail"):
        assert covers([holds(result[name], truth[name].value) for result in results], 0.95)
        assert not covers([holds(result[name], truth[name].value, 0.5) for result in results], 0.95)
    narrow, wide = results[0]["response_time"], estimate(OFFICE, rng=0, **options)["response_time"]
    assert narrow.kind == "asymptotic" and np.all(narrow.high - narrow.low < wide.high - wide.low)
    assert estimate(OFFICE, bound="asymptotic", rel_error=0.1).method == "rejection"
    assert estimate(OFFICE, bound="asymptotic", scan="sweep", rel_error=0.1).method == "cftp"


@pytest.mark.parametrize("method", ["cftp", "rejection"])
def test_a_tail_that_is_never_seen_gets_an_upper_bound_and_as_the_target_ends_the_run(monkeypatch, method):
    monkeypatch.setattr(stopping, "_BLOCKS_BEFORE_JUDGING", 20)
    result = estimate(OFFICE, method=method, lengths=[69], measure="queue_tail", rng=1, workers=1)
    tail = result["queue_tail"]
    assert (tail.value[0], tail.low[0], tail.kind) == (0, 0, "guaranteed") and 0 < tail.high[0] < 0.01
    assert not result.converged and "stopped shrinking" in result.notes[0]


def test_time_that_runs_out_in_the_pilot_gives_a_result_with_no_bounds(monkeypatch):
    monkeypatch.setattr(cftp, "_OVERTIME_WORK", 0)
    result = estimate(case("cs-8x50-critical"), max_time=1e-9, lengths=[3])
    assert (result.converged, result.draws, list(result)[-1]) == (False, 0, "queue_tail")
    assert (result["log_g"].low, result["utilization"].high) == (-np.inf, 1) and "pilot" in result.notes[0]
    assert "not defined" in repr(result) and mcmc_qn.Result.from_dict(result.to_dict()) == result
