"""`coalescence` and `mixing` against values that can be worked out."""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_qn
from exact import mixing as exact_mixing
from mcmc_qn import ClientServer, InputError, RefusedError, coalescence, mixing
from tests.harness import AT_ONCE, FALSE_ALARM, case, covers, holds
from tests.systems.client_server.truth import SMALL, law

THREE = ClientServer.from_alphas([0.1, 0.2, 0.4], [4, 5, 6])


def exact_meeting_law(alphas, in_order):
    """P(T > t) for t = 0, 1, ..., from the joint chain of the two sets."""
    users = range(len(alphas))
    apart, survival = {(frozenset(), frozenset(users)): 1.0}, []
    for step in range(150):
        survival.append(sum(apart.values()))
        moved = {}
        for (low, high), mass in apart.items():
            for j in [step % len(alphas)] if in_order else users:
                a, b = (1 - 1 / (1 + len(path | {j}) * alphas[j]) for path in (low, high))
                outcomes = {
                    (low | {j}, high | {j}): a,
                    (low - {j}, high | {j}): b - a,
                    (low - {j}, high - {j}): 1 - b,
                }
                for state, chance in outcomes.items():
                    if state[0] != state[1]:
                        moved[state] = moved.get(state, 0) + mass * chance / (1 if in_order else len(alphas))
        apart = moved
    return np.array(survival)


@pytest.mark.parametrize("scan", ["random", "sweep"])
def test_coalescence_time_is_the_first_meeting(scan):
    alphas = [0.2, 0.5, 0.9]
    survival = exact_meeting_law(alphas, scan == "sweep")
    model = ClientServer.from_alphas(alphas)
    results = [
        coalescence(model, scan=scan, quantiles=[0.5, 0.9], rng=seed, workers=1) for seed in range(150)
    ]
    quantiles = [np.argmax(survival <= 1 - p) for p in (0.5, 0.9)]
    assert covers([holds(result["coalescence_time"], survival.sum()) for result in results], 0.94)
    assert covers([holds(result["coalescence_quantiles"], quantiles) for result in results], 0.95)
    assert not covers([holds(result["coalescence_time"], survival.sum() + 1) for result in results], 0.94)
    if scan == "random":  # a sweep has so few likely times that even the bare sample quantile is right
        narrowed = [holds(result["coalescence_quantiles"], quantiles, 0.1) for result in results]
        assert not covers(narrowed, 0.95)
    assert np.mean(results[0].details["times"]) == results[0]["coalescence_time"].value


def test_adjacent_chain_meets_in_one_update_on_two_classes_and_at_once_in_one_state():
    model = ClientServer.from_alphas([0.3, 9.0, 0.1], [5, 0, 7])
    for scan in ("random", "sweep"):
        assert set(coalescence(model, chain="adjacent", level=4, scan=scan, rng=1).details["times"]) == {1}
    assert set(coalescence(model, chain="adjacent", level=12, rng=1).details["times"]) == {0}


def test_max_time_is_heeded_where_single_updates_are_dear():
    model = ClientServer.from_alphas([1, 1.1, 1.2, 1.3], [3 * 10**7, 3 * 10**7, 1, 3 * 10**7])
    coalescence(THREE, chain="adjacent", level=7, runs=1)  # compiles
    started = time.thread_time()
    result = coalescence(model, chain="adjacent", level=45 * 10**6, max_time=0.1, rng=1, workers=1)
    assert time.thread_time() - started < AT_ONCE
    assert (result.converged, result.draws, result["coalescence_time"].high) == (False, 0, np.inf)
    assert "not defined" in repr(result) and mcmc_qn.plot(result).axes


def test_workers_change_nothing():
    model = case("cs-100x1-critical")
    assert coalescence(model, rng=2, workers=1) == coalescence(model, rng=2, workers=3)


@pytest.mark.slow
def test_coalescence_cut_short_keeps_a_first_run_of_runs():
    model = case("cs-100x1-critical")
    short = coalescence(model, runs=10**6, max_time=0.2, rng=3)
    assert not short.converged
    assert short["coalescence_quantiles"].kind == "asymptotic"
    assert short.details["times"] == coalescence(model, runs=short.draws, rng=3).details["times"]


@pytest.mark.parametrize(
    ("alphas", "users", "level", "states", "times", "bound"),
    [
        ([0.1, 0.2, 0.4], [4, 5, 6], 7, 26, [4, 9], 21.9),
        ([0.1, 0.2, 0.4, 0.8], [3, 4, 5, 6], 9, 100, [7, 17], 45.0),
        ([0.001, 0.001, 1, 1, 1000, 1000], 2, 6, 141, [25, 70], 106.4),
    ],
)
def test_exact_mixing_times(alphas, users, level, states, times, bound):
    model = ClientServer.from_alphas(alphas, users)
    results = [mixing(model, level=level, epsilon=epsilon) for epsilon in (0.25, 0.01)]
    assert [result["mixing_time"].value for result in results] == times
    assert results[1]["states"].value == states
    assert results[1]["mixing_bound"].value == pytest.approx(bound, abs=0.05)


def test_slow_chain_takes_strides_and_lands_on_the_right_step():
    alphas, users = np.ones(3), np.array([100, 1, 100])
    result = mixing(ClientServer.from_alphas(alphas, users), chain="adjacent", level=100, epsilon=0.01)
    assert result["spectral_gap"].value == pytest.approx(0.005, abs=5e-4)
    chain, steps = exact_mixing.level_chain(alphas, users, 100, adjacent=True), result["mixing_time"].value
    before, after = (
        np.abs(np.linalg.matrix_power(chain.moves.toarray(), t) - chain.law).sum(axis=1).max() / 2
        for t in (steps - 1, steps)
    )
    assert steps > 1000
    assert before > 0.01 >= after == pytest.approx(result["distance"].value[-1])


def test_listed_chains_are_reversible_with_the_enumerated_law():
    level = exact_mixing.level_chain(np.array([0.4, 0.05, 0.2]), np.array([2, 3, 2]), 3, adjacent=False)
    site = exact_mixing.site_chain(np.array([0.3, 2.0, 0.7]))
    truths = (
        {(a, b, d): p for (a, b, _, d), p in law(SMALL, 3).items()},
        law(ClientServer.from_alphas([0.3, 2, 0.7])),
    )
    for chain, truth in zip((level, site), truths, strict=True):
        assert_allclose(chain.law, [float(truth[tuple(state)]) for state in chain.states.tolist()])
        flows = chain.law[:, None] * chain.moves.toarray()
        assert_allclose(flows, flows.T, atol=1e-16)


def test_states_are_counted_before_they_are_listed():
    users = np.array([3, 1, 7, 2])
    sums = [sum(state) for state in itertools.product(*(range(n + 1) for n in users))]
    assert [exact_mixing.count_level_states(users, h, 1000) for h in range(14)] == np.bincount(sums).tolist()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (THREE, {"chain": "pair", "level": 7}),
        (THREE, {"chain": "adjacent", "level": 7}),
        (SMALL, {"chain": "site"}),
    ],
)
def test_coupling_bound_lies_above_the_exact_curve(model, options):
    truth = mixing(model, epsilon=0.05, **options)
    bound = mixing(
        model, epsilon=0.05, method="coupling", runs=4000, confidence=1 - FALSE_ALARM / 100, rng=4, **options
    )
    assert truth["mixing_time"].value <= bound["mixing_time"].value <= 3 * truth["mixing_time"].value
    assert ("starts tried" in bound.notes[0]) == ("mixing_bound" in bound) == (options["chain"] == "pair")
    steps = np.array(bound["distance"].labels["updates"])
    known = steps <= truth["mixing_time"].value
    assert np.all(bound["distance"].high[known] >= truth["distance"].value[steps[known]] - 1e-12)


def test_coupling_bound_holds_at_its_confidence_and_the_bare_quantile_does_not():
    # A coupling bound exceeds the mixing time by far, so the test is against what it really bounds.
    alphas, epsilon = [0.2, 0.5, 0.9], 0.1
    quantile = np.argmax(exact_meeting_law(alphas, in_order=False) <= epsilon)
    options = {"chain": "site", "method": "coupling", "epsilon": epsilon, "runs": 60, "workers": 1}

    def hits(confidence):
        model = ClientServer.from_alphas(alphas)
        bounds = (mixing(model, confidence=confidence, rng=seed, **options) for seed in range(150))
        return [bound["mixing_time"].high >= quantile for bound in bounds]

    assert covers(hits(0.95), 0.95)
    assert not covers(hits(0.5), 0.95)


def test_refusals_come_at_once_and_name_the_cause():
    large = case("cs-20x500-heavy")
    with pytest.raises(RefusedError, match=r"states.*coupling"):
        mixing(large, level=4000, method="exact")
    with pytest.raises(InputError, match=r"level is 16.*0 to 15"):
        mixing(THREE, level=16)
    with pytest.raises(InputError, match="needs a level"):
        coalescence(THREE, chain="adjacent")
    with pytest.raises(RefusedError, match="at least 299 runs"):
        mixing(large, level=4000, epsilon=0.01, runs=100)


@pytest.mark.slow
def test_figures_have_labelled_axes():
    results = [coalescence(SMALL, rng=5), mixing(THREE, level=7), mixing(THREE, level=0)]
    results.append(mixing(SMALL, chain="site", method="coupling", rng=5))
    for result in results:
        assert all(panel.get_xlabel() and panel.get_ylabel() for panel in mcmc_qn.plot(result).axes)
