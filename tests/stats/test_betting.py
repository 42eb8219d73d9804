"""The guaranteed bounds on a mean, under the worst stopping rule: stop as soon as one is wrong."""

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


@pytest.mark.parametrize(("draw", "mean"), LAWS.values(), ids=LAWS)
@pytest.mark.slow
def test_bound_holds_at_all_times_and_the_normal_one_does_not(draw, mean):
    rng = np.random.default_rng(1)
    bound, seen = LowerBound(0.0, RISK, 0.05, Moments.of(draw(rng, (8, RUNS)))), Moments()
    held, normal_held = np.ones((2, RUNS), bool)
    for _ in range(200):
        block = Moments.of(draw(rng, (16, RUNS)))
        bound.add(block)
        seen += block
        held &= bound.value <= mean
        normal_held &= seen.mean - 1.2816 * np.sqrt(seen.variance / seen.count) <= mean
    assert covers(held, 1 - RISK)
    assert not covers(normal_held, 1 - RISK)
    # The bound must also be of use: this is Bernstein's, with the smallest share of the risk.
    ideal = (
        np.sqrt(2 * np.log(100 / RISK) * seen.variance / seen.count) + np.log(100 / RISK) * mean / seen.count
    )
    assert np.median((seen.mean - bound.value) / ideal) < 1.5


def test_interval_at_its_target_is_under_one_and_a_half_normal_ones():
    rng = np.random.default_rng(2)
    bounds = MeanBounds(1.0, 0.05, 0.01, Moments.of(rng.beta(1, 4, 128)))
    low, high = -np.inf, np.inf
    while high - low > 0.02:
        bounds.add(Moments.of(rng.beta(1, 4, 500)))
        _, low, high = bounds.in_logs()
    moments = bounds.moments
    assert 1 < (high - low) / 2 / (1.96 * np.sqrt(moments.variance / moments.count) / moments.mean) < 1.5
    assert bounds.fraction_done == pytest.approx(1, abs=0.1)


def test_merged_moments_are_those_of_the_whole():
    draws = 1e8 + np.random.default_rng(3).random((100, 2))
    merged = Moments() + Moments.of(draws[:7]) + Moments.of(draws[7:])
    np.testing.assert_allclose(merged.mean, draws.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(merged.variance, draws.var(axis=0, ddof=1), rtol=1e-6)
