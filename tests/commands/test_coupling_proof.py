"""The bounds of "Coalescence and mixing" in docs/proofs/client-server.md, against exact binomial chances."""

import numpy as np
import pytest
from scipy import stats

import mcmc_qn
from mcmc_qn.stats import couplings
from tests.harness import case
from tests.systems.client_server.truth import SMALL


@pytest.fixture
def ranks_for_times(monkeypatch):
    """The k-th smallest time is k, so a bound shows which order statistic it is."""
    monkeypatch.setattr(couplings, "meeting_times", lambda chain, run, runs, **_: np.arange(runs, 0, -1))


@pytest.mark.usefixtures("ranks_for_times")
@pytest.mark.parametrize("runs", [5, 200])
def test_each_end_of_a_quantile_is_the_tightest_rank_within_half_the_risk(runs):
    levels = np.array([0.1, 0.5, 0.95])
    found = mcmc_qn.coalescence(SMALL, runs=runs, quantiles=levels, confidence=0.9)["coalescence_quantiles"]
    high, below = np.minimum(found.high, runs + 1), stats.binom(runs, levels)
    assert np.all(below.sf(high - 1) <= 0.05) and np.all(below.sf(high - 2) > 0.05)
    assert np.all(below.cdf(found.low - 1) <= 0.05) and np.all(below.cdf(found.low) > 0.05)


@pytest.mark.usefixtures("ranks_for_times")
def test_the_mixing_bound_is_an_order_statistic_and_its_curve_is_clopper_pearson():
    result = mcmc_qn.mixing(SMALL, chain="site", method="coupling", epsilon=0.2, runs=300, confidence=0.9)
    rank, curve = result["mixing_time"].high, result["distance"]
    assert stats.binom.sf(rank - 1, 300, 0.8) <= 0.1 < stats.binom.sf(rank - 2, 300, 0.8)
    apart = 300 - np.array(curve.labels["updates"][1:])
    assert stats.binom.cdf(apart, 300, curve.high[1:]) == pytest.approx(0.1)


def test_runs_that_were_cut_short_count_as_never_meeting(monkeypatch):
    monkeypatch.setattr(couplings, "meeting_times", lambda chain, run, runs: np.arange(1, 101))
    result = mcmc_qn.mixing(SMALL, chain="site", method="coupling", runs=200)
    assert result["mixing_time"].high == np.inf and result["distance"].high.min() > 0.5


@pytest.mark.usefixtures("ranks_for_times")
def test_the_distance_of_the_pair_chains_partner_path_is_added(monkeypatch):
    monkeypatch.setattr("mcmc_qn.systems.client_server.couplings.PARTNER_DISTANCE", 0.05)
    result = mcmc_qn.mixing(
        case("cs-8x50-critical"), level=9, method="coupling", epsilon=0.85, runs=50, confidence=0.9
    )
    assert stats.binom.sf(result["mixing_time_from_starts"].high - 1, 50, 0.2) <= 0.1
    apart, high = 50 - result["distance"].labels["updates"][-1], result["distance"].high[-1]
    assert stats.binom.cdf(apart, 50, high - 0.05) == pytest.approx(0.1)
