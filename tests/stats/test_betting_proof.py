"""Theorem 1 of docs/proofs.md, held against `LowerBound` with no randomness in the verdict."""

import itertools
import math

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.stats.betting import LowerBound, MeanBounds, checked_weights
from mcmc_qn.stats.moments import Moments
from mcmc_qn.systems.client_server.pair.level_ratios import BIAS_SHARE

PILOTS = {
    "typical": [2.5, 3.0, 4.5],
    "at the floor": [2.0, 2.0],
    "far too high": [900.0, 901.0],
    "a single draw": [3.0],
}


def psi(fraction):
    return -math.log1p(-fraction) - fraction


@pytest.mark.parametrize("pilot", PILOTS.values(), ids=PILOTS)
@pytest.mark.parametrize("sizes", [[1] * 60, [7, 1, 30, 2, 200]], ids=["single draws", "blocks"])
def test_the_bound_is_theorem_1_written_out_draw_by_draw(sizes, pilot):
    floor, risk, rng = 2.0, 0.07, np.random.default_rng(1)
    bound = LowerBound(floor, risk, 0.03, Moments.of(np.array(pilot)))
    assert bound.risks.sum() <= risk * (1 + 1e-12)
    stakes, terms = np.zeros((2, len(bound.risks)))
    for size in sizes:
        centre, room, fractions = bound.bets()  # before the draws exist
        assert centre >= floor and room >= centre - floor and room > 0
        assert np.all((fractions >= 0) & (fractions < 1))
        draws = floor + rng.lognormal(size=size)
        for x, (bet, b) in itertools.product(draws, enumerate(fractions)):
            stakes[bet] += b / room
            terms[bet] += b / room * x - psi(b) * ((x - centre) / room) ** 2
        bound.add(Moments.of(draws))
        best = max((terms - np.log(1 / bound.risks)) / stakes)
        assert bound.value == pytest.approx(max(best, floor), rel=1e-9)
    assert bound.value > floor or pilot in (PILOTS["far too high"], PILOTS["at the floor"])


@pytest.mark.parametrize("block", [1, 4])
@pytest.mark.parametrize("chance", [0.02, 0.5, 0.93])
def test_the_exact_chance_of_ever_being_wrong_is_within_the_risk(chance, block):
    """Every path of twelve coin tosses is one element of an array."""
    paths = np.array(list(itertools.product([0.0, 1.0], repeat=12))).T
    chances = np.where(paths == 1, chance, 1 - chance).prod(axis=0)
    bound = LowerBound(0.0, 0.3, 0.3, Moments.of(np.outer([0.4, 0.9], np.ones(len(chances)))))
    wrong = np.zeros(len(chances), bool)
    for first in range(0, len(paths), block):
        bound.add(Moments.of(paths[first : first + block]))
        wrong |= bound.value > chance
    assert chances @ wrong <= 0.3
    assert wrong.any() or chance > 0.9


def test_two_sides_are_two_bounds_with_half_the_risk_each():
    pilot, draws = np.split(3 * np.random.default_rng(2).beta(2, 5, 400), [50])
    both = MeanBounds(3.0, 0.1, 0.05, Moments.of(pilot))
    below, above = (
        LowerBound(0, 0.05, 0.05, Moments.of(pilot)),
        LowerBound(-3, 0.05, 0.05, Moments.of(-pilot)),
    )
    for bound, sign in ((both, 1), (below, 1), (above, -1)):
        bound.add(Moments.of(sign * draws))
    assert np.exp(both.in_logs()) == pytest.approx([draws.mean(), below.value, -above.value], rel=1e-12)


@pytest.mark.parametrize("stray", [-1e-9, 1 + 1e-9, math.nan])
def test_a_draw_outside_its_range_stops_the_run(stray):
    bounds = MeanBounds(1.0, 0.05, 0.01, Moments.of(np.array([0.2, 0.4])))
    with pytest.raises(BrokenBoundError, match="voids the guarantee"):
        bounds.add(Moments.of(np.array([0.5, 0.1])) + Moments.of(np.array([0.3, stray])))


def test_only_rounding_is_cut_off_a_weight():
    assert checked_weights(np.array([1e-13, -np.inf]), 1e-12).tolist() == [1, 0]
    for log in (2e-12, math.nan):
        with pytest.raises(BrokenBoundError, match="above its proved ceiling"):
            checked_weights(np.array([-1, log]), 1e-12)


@pytest.mark.parametrize(
    "options", [{"method": "cftp"}, {"method": "rejection"}, {"method": "pair"}, {"level": 9}], ids=str
)
def test_a_method_spends_exactly_the_risk_that_it_was_given(monkeypatch, options):
    bounds, build = [], LowerBound.__init__
    monkeypatch.setattr(
        LowerBound, "__init__", lambda self, *given: bounds.append(self) or build(self, *given)
    )
    mcmc_qn.estimate(mcmc_qn.example("office"), confidence=0.9, rel_error=0.05, rng=1, workers=1, **options)
    spent = sum(bound.risks.sum() * np.size(bound.value) for bound in bounds)
    bias = 0 if options.get("method") in ("cftp", "rejection") else 0.1 * BIAS_SHARE
    assert spent + bias == pytest.approx(0.1)
