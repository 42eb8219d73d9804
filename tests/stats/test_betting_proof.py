"""Theorem 1 of docs/proofs/client-server.md, held against the bounds with no randomness in the verdict."""

import math

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.stats import betting
from mcmc_qn.stats.betting import (
    FIXED_FRACTIONS,
    TUNED_SHARE,
    LowerBound,
    MeanBounds,
    RatioBounds,
    RatioSums,
    checked_weights,
)
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.signed_ratio import SignedRatioBounds
from mcmc_qn.systems.client_server.pair.level_ratios import BIAS_SHARE

RISK = 0.07
RISKS = np.append(np.full(len(FIXED_FRACTIONS), (1 - TUNED_SHARE) / len(FIXED_FRACTIONS)), TUNED_SHARE)


def best_margin(y, fraction, risk):
    """Theorem 1 written out draw by draw: by how much the best bet passes its goal. 0 is the bound itself."""
    assert y.min() >= -1 and RISKS.sum() <= 1 + 1e-15
    margins = []
    for b, share in zip([*FIXED_FRACTIONS, fraction], RISKS, strict=True):
        assert 0 < b < 1
        psi = -math.log1p(-b) - b
        promised = math.fsum(b * each - psi * each**2 for each in y.tolist())
        assert promised <= math.fsum(np.log1p(b * y)) + 1e-12  # the bet's real capital
        margins.append(promised - math.log(1 / (risk * share)))
    return max(margins)


@pytest.mark.parametrize("pilot", [[2.5, 3.0, 4.5], [2.0, 2.0], [900.0, 901.0]], ids=str)
@pytest.mark.parametrize("sizes", [[1] * 60, [70, 1, 30, 2, 900]], ids=["single draws", "blocks"])
def test_a_lower_bound_is_theorem_1_written_out_draw_by_draw(sizes, pilot):
    bound = LowerBound.tuned(2.0, RISK, Moments.of(np.array(pilot)), sum(sizes))
    draws = 2 + np.random.default_rng(1).gamma(2, size=sum(sizes))
    low = bound.at(sum(map(Moments.of, np.split(draws, np.cumsum(sizes)[:-1])), Moments()))
    assert best_margin((draws - 2) / (low - 2) - 1, bound.fraction, RISK) == pytest.approx(0, abs=1e-8)


def sums_of(top, bottom):
    return RatioSums(len(top), *(each.sum(axis=0) for each in (top, bottom, top**2, top * bottom, bottom**2)))


@pytest.mark.parametrize("excess", [0.0, 0.01])
@pytest.mark.parametrize("draws", [150, 5000])
def test_the_bounds_on_a_ratio_are_theorem_1_written_out_draw_by_draw(draws, excess):
    rng = np.random.default_rng(2)
    bottom = rng.beta(2, 1, draws + 50)
    top = np.minimum(bottom * rng.gamma(2, 0.1, draws + 50), 1)
    bounds = RatioBounds(excess, RISK).tuned(sums_of(top[:50], bottom[:50]), draws)
    top, bottom = top[50:], bottom[50:]
    low, high = bounds.at(sums_of(top, bottom))
    assert best_margin(top / low - bottom, bounds.fractions[0], RISK / 2) == pytest.approx(0, abs=1e-7)
    above = (high * bottom - top - excess) / (1 + excess)
    assert best_margin(above, bounds.fractions[1], RISK / 2) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("chance", [0.02, 0.3, 0.6])
def test_the_exact_chance_of_ever_being_wrong_is_within_the_risk(chance):
    """Over every path of 400 coin tosses. The bound depends only on the number of heads so far."""
    bound, still_right = LowerBound.tuned(0.0, 0.3, Moments.of(np.array([0.0, 1.0])), 50), np.ones(1)
    for tosses in range(1, 401):
        still_right, heads = np.convolve(still_right, [1 - chance, chance]), np.arange(tosses + 1)
        seen = Moments(tosses, heads / tosses, heads * (1 - heads / tosses), 0.0, 1.0)
        still_right[bound.at(seen) > chance] = 0
    assert (0.01 if chance > 0.1 else 1e-9) < 1 - still_right.sum() <= 0.3


def test_two_sides_are_two_bounds_with_half_the_risk_each():
    pilot, draws = map(Moments.of, np.split(1 + 2 * np.random.default_rng(2).beta(2, 5, 400), [50]))
    below, above = LowerBound.tuned(1, 0.05, pilot, 350), LowerBound.tuned(-3, 0.05, -pilot, 350)
    assert MeanBounds.tuned(1, 3, 0.1, pilot, 350).at(draws) == (below.at(draws), -above.at(-draws))


@pytest.mark.parametrize("stray", [-1e-9, 1 + 1e-9, math.nan])
def test_a_draw_outside_its_range_stops_the_run(stray):
    bounds = MeanBounds.tuned(0.0, 1.0, 0.05, Moments.of(np.array([0.2, 0.4])), 100)
    with pytest.raises(BrokenBoundError, match="voids the guarantee"):
        bounds.at(Moments.of(np.array([0.5, 0.1])) + Moments.of(np.array([0.3, stray])))


def test_only_rounding_is_cut_off_a_weight():
    assert checked_weights(np.array([1e-13, -np.inf]), 1e-12).tolist() == [1, 0]
    for log in (2e-12, math.nan):
        with pytest.raises(BrokenBoundError, match="above its proved ceiling"):
            checked_weights(np.array([-1, log]), 1e-12)


@pytest.mark.parametrize(
    "options", [{"method": "cftp"}, {"method": "rejection"}, {"method": "pair"}, {"level": 9}], ids=str
)
def test_a_method_spends_exactly_the_risk_that_it_was_given(monkeypatch, options):
    risks, shift = {}, betting._shift

    def spy(*given):
        risks[given[-1], np.size(given[0]), id(given[-2])] = given[-1]
        return shift(*given)

    monkeypatch.setattr(betting, "_shift", spy)
    mcmc_qn.estimate(mcmc_qn.example("office"), confidence=0.9, rel_error=0.05, rng=1, workers=1, **options)
    if options.get("method") in ("cftp", "rejection"):  # each element has two sides of its own
        assert list(risks.values()) == pytest.approx([0.05] * len(risks)) and len(risks) >= 4
    else:  # all bounds hold together
        assert sum(risk * size for risk, size, _ in risks) == pytest.approx(0.1 * (1 - BIAS_SHARE))


@pytest.mark.parametrize("true_ratio", [0.2, 0.6])
def test_a_signed_ratio_takes_each_end_from_the_worst_ends_of_its_two_means(true_ratio):
    rng, error = np.random.default_rng(3), 1e-3
    bottom = rng.uniform(-0.4, 1, 3050)
    top = true_ratio * bottom + rng.uniform(-0.1, 0.1, 3050)
    pilot = sums_of(0.4 * bottom[:50], bottom[:50])
    bounds, top, bottom = SignedRatioBounds(error, RISK).tuned(pilot, 3000), top[50:], bottom[50:]
    gaps, bottoms = bounds.bounds
    assert sum(side.risk for each in bounds.bounds for side in (each.below, each.above)) == pytest.approx(
        RISK
    )
    assert [gaps.below.floor, gaps.above.floor, bottoms.below.floor] == pytest.approx(
        [-1.4014, -1.4014, -1.001]
    )
    ends = np.add(gaps.at(Moments.of(top - 0.4 * bottom)), [-1.4 * error, 1.4 * error])
    corners = 0.4 + np.outer(ends, 1 / np.add(bottoms.at(Moments.of(bottom)), [-error, error]))
    assert bounds.at(sums_of(top, bottom)) == pytest.approx((corners.min(), corners.max()))
    assert corners.min() < true_ratio < corners.max()
    assert bounds.at(sums_of(top[:3], bottom[:3]))[1] > 1e50  # the mean of D may still be 0
