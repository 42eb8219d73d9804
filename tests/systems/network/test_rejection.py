"""Perfect draws of closed networks, and the estimates made from the same proposals."""

import logging
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mcmc_qn
from mcmc_qn import ClosedNetwork, RefusedError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.pareto import pareto_k
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.measures import within_capacity
from mcmc_qn.systems.network.rejection import sampler as rejection
from mcmc_qn.systems.network.rejection.choice import Choice
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler
from tests.harness import EXPECTED, FALSE_ALARM, case, case_names, covers, fits_law, holds
from tests.systems.network.truth import (
    ENVELOPES,
    EVERY_KIND,
    KINDS,
    enumerate_states,
    envelope_of,
    random_network,
)

# Each class has a bottleneck of its own.
DIAGONAL = ClosedNetwork([30] * 4, 0, np.eye(4) + 0.02)


def draws_with(monkeypatch, model, name, spoil=None):
    integrand = Integrand.of(model)
    sampler = ImportanceSampler(integrand, envelope_of(integrand, name), bounded=spoil is None)
    if spoil is not None:
        vars(sampler)["demands"] = spoil(sampler.demands)
    monkeypatch.setattr(rejection, "choose_envelope", lambda *_: Choice(sampler, Moments(1, 0.5, 0.0)))
    source = pickle.loads(pickle.dumps(rejection.source(model, Run(0))))
    return source.draw(40_000, Run(5).stream(), None).jobs


@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.slow
def test_draws_follow_the_law_and_wrong_samplers_do_not(monkeypatch, name):
    _, law = enumerate_states(EVERY_KIND)
    assert fits_law(draws_with(monkeypatch, EVERY_KIND, name), law)

    def without_corrections(demands):
        return demands._replace(
            corrections=demands.corrections._replace(values=0 * demands.corrections.values)
        )

    def with_too_low_an_envelope(demands):
        doubled = {
            name: (part := getattr(demands, name))._replace(values=2 * part.values)
            for name in ("varying", "single")
        }
        return demands._replace(delay=2 * demands.delay, **doubled)

    for spoil in (without_corrections, with_too_low_an_envelope):
        assert not fits_law(draws_with(monkeypatch, EVERY_KIND, name, spoil), law)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.slow
def test_draws_of_random_networks_follow_the_law(monkeypatch, name, kind):
    for seed in range(3):
        model = random_network(
            np.random.default_rng(seed), kind, most_users=4, most_classes=2, most_stations=2
        )
        _, law = enumerate_states(model)
        jobs = draws_with(monkeypatch, model, name)
        assert fits_law(jobs, law) if len(law) > 1 else {tuple(state.flat) for state in jobs} == set(law)


def test_sample_names_its_axes_and_draws_independently():
    jobs = mcmc_qn.sample(DIAGONAL, draws=4000, chains=2, rng=1).posterior["jobs"]
    assert jobs.dims == ("chain", "draw", "station", "class")
    assert (jobs.sum("station") == 30).all()
    series = jobs.values[0, :, 0, 0]
    assert stats.pearsonr(series[1:], series[:-1]).pvalue > FALSE_ALARM
    assert stats.ttest_1samp(series, mcmc_qn.solve(DIAGONAL)["queue_length"].value[0, 0]).pvalue > FALSE_ALARM


def test_client_server_models_keep_their_own_conventions():
    result = mcmc_qn.estimate(case("cs-office"), method="rejection", confidence=1 - FALSE_ALARM / 11, rng=2)
    assert list(result) == [*EXPECTED["cs-office"], "all_busy_probability"]
    assert all(np.all(holds(result[name], np.array(value))) for name, value in EXPECTED["cs-office"].items())
    model = mcmc_qn.ClientServer([3, 2], [1.0, 2.0], [0.3, 1.0])
    jobs = rejection.client_server_source(model, Run(0)).draw(20_000, Run(1).stream(), None).jobs
    assert jobs.shape == (20_000, 2)
    assert fits_law(jobs, enumerate_states(ClosedNetwork.from_client_server(model))[1])


@pytest.mark.parametrize("name", [*case_names("net-"), "cs-20x50000-heavy"])
@pytest.mark.slow
def test_estimates_cover_the_reference(name):
    expected = dict(EXPECTED[name])
    result = mcmc_qn.estimate(
        case(name), method="rejection", rel_error=0.02, confidence=1 - FALSE_ALARM / 64, rng=3
    )
    slack = 3 * expected.pop("log_g_standard_error", 1e-6)
    assert result.converged
    assert result["log_g"].kind == "guaranteed"
    assert result["log_g"].low - slack <= expected.pop("log_g") <= result["log_g"].high + slack
    assert all(np.all(holds(result[measure], np.array(value))) for measure, value in expected.items())


@pytest.mark.slow
def test_coverage_on_random_networks_of_every_kind():
    hits, narrowed = [], []
    for seed in range(250):
        model = random_network(np.random.default_rng(seed), KINDS[seed % 5], most_users=12)
        truth = mcmc_qn.solve(model, lengths=[2])
        result = mcmc_qn.estimate(model, rel_error=0.03, lengths=[2], rng=seed, workers=1)
        assert {measure.kind for measure in result.values()} == {"guaranteed"}
        for found, shrink in ((hits, 1.0), (narrowed, 0.1)):
            found.append([np.ravel(holds(result[name], truth[name].value, shrink))[0] for name in truth])
    assert covers(hits, 0.95)
    assert not any(covers(each, 0.95) for each in np.transpose(narrowed))


@pytest.mark.slow
def test_the_asymptotic_bound_covers_and_says_what_it_is():
    truth = mcmc_qn.solve(DIAGONAL)["log_g"].value
    results = [
        mcmc_qn.estimate(DIAGONAL, bound="asymptotic", rel_error=0.04, rng=seed, workers=1)
        for seed in range(60)
    ]
    assert all(
        result["log_g"].kind == "asymptotic" and result.details["pareto_k"] < 0.7 for result in results
    )
    assert covers([holds(result["log_g"], truth) for result in results], 0.95)
    assert not covers([holds(result["log_g"], truth, 0.3) for result in results], 0.95)


@pytest.mark.parametrize("k", [0.3, 1.0])
def test_pareto_k_finds_the_tail(k):
    assert pareto_k(np.random.default_rng(1).random(50_000) ** -k) == pytest.approx(k, abs=0.3)
    assert pareto_k(np.ones(1000)) is None


def test_the_guarantee_is_at_most_half_as_wide_again_as_the_normal_interval():
    result = mcmc_qn.estimate(case("net-64x32-sparse"), rng=4)
    assert result.details["relative_variance"] > 0.05
    normal = 2 * 1.96 * math.sqrt(result.details["relative_variance"] / result.draws)
    assert 1 < (result["log_g"].high - result["log_g"].low) / normal <= 1.5


def test_many_bottlenecks_keep_a_high_acceptance_at_any_population():
    crowded = case("net-64x32-crowded")
    for times in (1, 10_000):
        model = ClosedNetwork(crowded.users * times, crowded.think_time * times, crowded.demand)
        assert mcmc_qn.estimate(model, rng=1).details["acceptance"] > 0.5


def test_a_thousand_stations_need_little_memory():
    small = case("net-clw-50x11")
    model = ClosedNetwork(small.users * 42, small.think_time, np.repeat(small.demand, 20, axis=0))
    tracemalloc.start()
    result = mcmc_qn.estimate(model, rng=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak < 50e6
    thinking = result["throughput"].value * model.think_time
    np.testing.assert_allclose(result["queue_length"].value.sum(axis=0) + thinking, model.users, 1e-9)


def test_a_seed_fixes_the_result_whatever_the_workers_and_the_time_unit():
    model = mcmc_qn.example("shop")
    one, two = (mcmc_qn.estimate(model, rel_error=0.003, rng=5, workers=workers) for workers in (1, 2))
    assert one == two
    scaled = ClosedNetwork(
        model.users,
        model.think_time * 2.0**200,
        model.demand * 2.0**200,
        servers=model.servers,
        rates=model.rates,
    )
    other = mcmc_qn.estimate(scaled, rel_error=0.003, rng=5)
    np.testing.assert_allclose(other["queue_length"].high, one["queue_length"].high, 1e-12)


def test_the_target_may_be_another_measure():
    result = mcmc_qn.estimate(case("net-8x4"), measure="queue_length", rng=6)
    assert np.all(
        result["queue_length"].high - result["queue_length"].low <= 0.02 * result["queue_length"].value
    )


def test_a_long_run_is_announced_and_can_be_cut_short(caplog):
    with caplog.at_level(logging.WARNING, "mcmc_qn"):
        result = mcmc_qn.estimate(
            case("net-8x4"), rel_error=1e-6, max_time=0.2, confidence=1 - FALSE_ALARM, rng=7
        )
    assert "will take about" in caplog.text
    assert "bound='asymptotic'" in caplog.text
    assert not result.converged
    assert holds(result["log_g"], EXPECTED["net-8x4"]["log_g"])


@pytest.mark.parametrize(("most_users", "decades"), [(6, 90), (10**8, 3)])
@pytest.mark.slow
def test_extreme_networks_give_finite_measures(most_users, decades):
    for seed in range(20):
        model = random_network(
            np.random.default_rng(seed), KINDS[seed % 5], most_users=most_users, decades=decades
        )
        result = mcmc_qn.estimate(model, rel_error=0.1, rng=seed, workers=1)
        assert all(np.isfinite([measure.low, measure.high]).all() for measure in result.values())
        jobs = result["throughput"].value * (result["response_time"].value + model.think_time)
        np.testing.assert_allclose(jobs, model.users, 0.1)


@pytest.mark.slow
def test_a_network_out_of_reach_is_refused():
    with pytest.raises(RefusedError, match="more than 100,000 servers"):
        mcmc_qn.estimate(ClosedNetwork(10**6, 1, [1], servers=200_000))
    # Each of these stations speeds up so sharply that no majorant fits it well, and the classes are too many
    # for the open law.
    model = ClosedNetwork([1] * 100, 0, np.linspace([1] * 60, [2] * 60, 100).T, rates=[[1, 1000]] * 60)
    for command in (mcmc_qn.estimate, mcmc_qn.sample):
        with pytest.raises(RefusedError, match=r"simulation|`estimate` may"):
            command(model, rng=1)


@pytest.mark.slow
def test_rates_that_jump_widen_the_measures_until_the_draws_suffice():
    model = ClosedNetwork([2], [0], [[1.0]], rates=[[1e3, 1]])  # both jobs are always there, so the flow is 1
    short = [mcmc_qn.estimate(model, rng=seed, workers=1) for seed in range(30)]
    assert covers([holds(result["throughput"], 1.0) for result in short], 0.95)
    assert "rates jump" in short[0].notes[0]
    long = mcmc_qn.estimate(model, measure="throughput", rel_error=0.1, confidence=1 - FALSE_ALARM, rng=1)
    assert holds(long["throughput"], 1.0)
    assert not long.notes


def test_asymptotic_bound_warns_where_a_station_slows_down():
    model = ClosedNetwork([8], [5], [[1.0]], rates=[[1, 0.5, 0.4]])
    assert any("rare mode" in note for note in mcmc_qn.estimate(model, bound="asymptotic", rng=1).notes)


def test_a_utilization_wholly_above_one_does_not_shrink_to_a_point():
    over = mcmc_qn.Measure(1.3, 1.2, 1.4, "asymptotic")
    kept = within_capacity(ClosedNetwork([2], [1], [[1.0]]), "utilization", over)
    assert (kept.value, kept.low, kept.high) == pytest.approx((1, 0.6, 1))


@pytest.mark.slow
def test_a_rare_mode_with_a_very_long_queue_is_inside_every_interval():
    model = case("rare-congestion")
    truth = mcmc_qn.solve(model)
    assert truth["response_time"].value == pytest.approx(1.45309, abs=1e-5)
    for bound, should_cover in (("guaranteed", True), ("asymptotic", False)):
        results = [mcmc_qn.estimate(model, bound=bound, rng=seed, workers=1) for seed in range(40)]
        hits = [[np.all(holds(result[name], truth[name].value)) for name in truth] for result in results]
        assert covers(hits, 0.95) == should_cover
    result = mcmc_qn.estimate(
        model, measure="response_time", rel_error=0.1, confidence=1 - FALSE_ALARM, rng=1
    )
    assert result.converged and holds(result["response_time"], 1.45309)


def test_a_target_below_the_rounding_is_refused_at_once():
    model = ClosedNetwork([10**9], [1e9], [[0.5]])
    for measure in ("log_g", "response_time"):
        with pytest.raises(RefusedError, match="floating point"):
            mcmc_qn.estimate(model, rel_error=1e-4, measure=measure)


@pytest.mark.slow
def test_stations_of_ten_thousand_servers_get_a_close_envelope():
    model = ClosedNetwork([110000] * 8, 1e5, 1e4 * np.eye(8), servers=10000)
    result = mcmc_qn.estimate(model, rel_error=0.05, confidence=1 - FALSE_ALARM, rng=1)
    assert holds(result["log_g"], 879952.3748) and result.details["acceptance"] > 0.02


def test_what_is_certain_narrows_the_intervals():
    alone = mcmc_qn.estimate(ClosedNetwork([7, 1], 0, [[2.0, 0], [0, 3.0], [0, 1.0]]), rng=1)
    for name in alone.keys() - {"log_g"}:  # one class never leaves its station, and the other never waits
        np.testing.assert_allclose(alone[name].low, alone[name].high, 1e-8, err_msg=name)
    busy = mcmc_qn.estimate(DIAGONAL, rng=1)
    assert busy["station_utilization"].high.max() <= 1 and busy["queue_length"].high.max() <= 30
    np.testing.assert_allclose(busy["throughput"].low * busy["response_time"].high, 30, 1e-8)
