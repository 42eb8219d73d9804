"""The guaranteed bounds, under the worst stopping rule (stop as soon as one is wrong) and the worst
pilots."""

import numpy as np
import pytest

from mcmc_qn.stats.betting import LowerBound, MeanBounds
from mcmc_qn.stats.moments import Moments
from tests.harness import covers

RUNS, RISK = 2000, 0.1
LAWS = {
    "a rare success": (lambda rng, size: 1.0 * (rng.random(size) < 0.02), 0.02),
    "a rare failure": (lambda rng, size: 1.0 * (rng.random(size) < 0.995), 0.995),
    "uniform": (lambda rng, size: rng.random(size), 0.5),
    "unbounded": (lambda rng, size: rng.lognormal(size=size), np.exp(0.5)),
}
PILOTS = {
    "no spread, at the floor": [0.0, 0.0],
    "no spread, at the ceiling": [1.0, 1.0],
    "no spread, far too low": [1e-9, 1e-9],
    "far too spread": [0.0] * 999 + [1.0],
    "a single draw": [0.3],
}


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "mean"), LAWS.values(), ids=LAWS)
def test_bound_holds_at_all_times_and_the_normal_one_does_not(draw, mean):
    rng = np.random.default_rng(1)
    bound, seen = LowerBound.tuned(0.0, RISK, Moments.of(draw(rng, (8, RUNS))), 500), Moments()
    held, normal_held = np.ones((2, RUNS), bool)
    for _ in range(200):
        seen += Moments.of(draw(rng, (16, RUNS)))
        held &= bound.at(seen) <= mean
        normal_held &= seen.mean - 1.2816 * np.sqrt(seen.variance / seen.count) <= mean
    assert covers(held, 1 - RISK)
    assert not covers(normal_held, 1 - RISK)
    # The bound must also be of use: this is Bernstein's, with the smallest share of the risk.
    odds = np.log(210 / RISK) / seen.count
    assert np.median((seen.mean - bound.at(seen)) / (np.sqrt(2 * odds * seen.variance) + odds * mean)) < 1.2


def draws_to_one_percent(pilot, draw):
    """And the forecast of that, and the draws' moments."""
    planned = MeanBounds.draws_for(0.0, 1.0, 0.05, pilot, 0.01 * pilot.mean)
    bounds, seen, rng = MeanBounds.tuned(0.0, 1.0, 0.05, pilot, planned), Moments(), np.random.default_rng(2)
    while not seen.count or np.ptp(bounds.at(seen)) > 0.02 * seen.mean:
        seen += Moments.of(draw(rng, 20 + seen.count // 100))
    return seen, planned


def test_interval_at_its_target_is_under_one_and_a_half_normal_ones():
    seen, planned = draws_to_one_percent(
        Moments.of(np.random.default_rng(1).beta(1, 4, 2000)), lambda rng, n: rng.beta(1, 4, n)
    )
    assert 1 < 0.01 * seen.mean / (1.96 * np.sqrt(seen.variance / seen.count)) < 1.5
    assert planned == pytest.approx(seen.count, rel=0.1)


@pytest.mark.parametrize("pilot", PILOTS.values(), ids=PILOTS)
@pytest.mark.parametrize("law", ["a rare success", "a rare failure", "uniform"])
@pytest.mark.slow
def test_the_worst_pilot_costs_less_than_four_times_the_draws(law, pilot):
    draw = LAWS[law][0]
    best = draws_to_one_percent(Moments.of(draw(np.random.default_rng(1), 10**5)), draw)[0].count
    assert draws_to_one_percent(Moments.of(np.array(pilot)), draw)[0].count < 4 * best


def test_merged_and_counted_moments_are_those_of_the_whole():
    draws = 1e8 + np.random.default_rng(3).random((100, 2))
    merged = Moments() + Moments.of(draws[:7]) + Moments.of(draws[7:])
    np.testing.assert_allclose(merged.mean, draws.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(merged.variance, draws.var(axis=0, ddof=1), rtol=1e-6)
    counted = Moments.counted(np.array([1.0, 9.0, 4.0]), np.array([2, 0, 1]))
    assert counted == Moments.of(np.array([1.0, 1.0, 4.0]))
