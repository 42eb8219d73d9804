"""What the proofs need of each envelope: weights that never pass 1, and whose mean gives G."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mcmc_qn
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.network.envelopes.bell import Bell, draw_stage
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.majorant import Majorant
from mcmc_qn.systems.network.envelopes.mixtures import Parts, draw_given_jobs
from mcmc_qn.systems.network.envelopes.vectors import add_logs
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler
from tests.harness import FALSE_ALARM, case
from tests.systems.network.truth import ENVELOPES, KINDS, envelope_of, random_network

CURVES = {"2 servers": [1, 2], "9 servers": range(1, 10), "thrashing": [1, 3, 4, 2, 1.5]}


def moments_over_factorials(majorant, jobs):
    """m(n) / n!, from the parts alone."""
    points = np.exp(majorant.log_mass + majorant.start) * stats.poisson.pmf(jobs, majorant.start)
    tails = np.exp(majorant.log_mass + majorant.start) * stats.poisson.cdf(jobs, majorant.start)
    return np.where(majorant.has_tail, tails, points)


@pytest.mark.parametrize("load", [0.3, 0.95])
@pytest.mark.parametrize("name", CURVES)
def test_a_majorant_lies_closely_above_its_station_even_beyond_its_table(name, load):
    curve = np.array(CURVES[name]) / CURVES[name][-1]
    majorant, jobs = Majorant.fitted(curve, 10**6, load), np.arange(600)
    factor = np.cumprod(np.append(1, 1 / curve[np.minimum(jobs[:-1], len(curve) - 1)]))
    ratio = factor / moments_over_factorials(majorant, jobs[:, None]).sum(axis=1)
    assert len(majorant.log_ratio) < len(jobs)
    assert ratio.max() <= 1 + 1e-12
    np.testing.assert_allclose(
        np.exp(majorant.log_ratio[np.minimum(jobs, len(majorant.log_ratio) - 1)]), ratio, 1e-10
    )
    assert np.average(ratio, weights=factor * load**jobs) > 0.9


@pytest.mark.parametrize("jobs", [0, 3, 8, 30])
@pytest.mark.slow
def test_u_given_the_jobs_is_a_truncated_gamma(jobs):
    parts, stream = Parts(np.array([0, 1]), np.array([9.5]), np.ones(1, bool)), Run(1).stream(jobs)
    u = [draw_given_jobs(stream, parts, 0, np.ones(1), jobs) for _ in range(20_000)]

    def fits(shape):
        return (
            stats.kstest(stats.gamma.sf(u, shape) / stats.gamma.sf(9.5, shape), "uniform").pvalue
            > FALSE_ALARM
        )

    assert fits(jobs + 1)
    assert not fits(jobs + 2)


@pytest.mark.parametrize(("left", "right", "tilt"), [(0.5, 0.7, 2.0), (9.0, 2.0, 0.4), (1e3, 1e3, 1e-6)])
def test_a_stage_reports_the_density_that_it_draws_from(left, right, tilt):
    """The weights of any curve under the bell have the mean: its tilted integral, over the peak."""
    bell = Bell.of(left, right, tilt)

    def curve(z):
        knee = np.where(z < 0, left, right)
        return np.exp(knee**2 * np.log1p(np.abs(z) / knee) - np.abs(z) * knee)

    for c in (-12.0, -2.1, -0.3, 0.0, 1.7, 8.5):
        v, log_height = np.empty(20_000), np.zeros(20_000)
        totals = np.empty(len(v))
        draw_stage(Run(2).stream(), bell.table, tilt, np.full(len(v), c), v, log_height, totals)
        log_height += bell.log_peak - np.log(totals)
        weights = curve(c + v) * np.exp(-log_height)
        z = np.linspace(c, 60, 200_001)
        truth = integrate.simpson(np.exp(-tilt * (z - c)) * curve(z), x=z)
        assert weights.max() <= 1
        error = stats.norm.isf(FALSE_ALARM / 12) * stats.sem(weights)
        assert weights.mean() == pytest.approx(truth / math.exp(bell.log_peak), abs=error)


def test_the_vector_logarithm_is_exact_to_rounding():
    values = np.append(10 ** np.linspace(-300, 300, 2001), 1 + np.linspace(-1e-6, 1e-6, 100))
    logs = np.zeros(len(values))
    add_logs(logs, 1.0, values)
    np.testing.assert_allclose(logs, np.log(values), 1e-15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.slow
def test_weights_are_bounded_and_unbiased(name, kind):
    for seed in range(8):
        model = random_network(np.random.default_rng(seed), kind, most_users=4 if seed % 2 else 30)
        integrand = Integrand.of(model)
        envelope = envelope_of(integrand, name)
        truth = math.exp(mcmc_qn.solve(model)["log_g"].value - envelope.log_mass)
        weights, _ = ImportanceSampler(integrand, envelope).weigh(Run(seed).stream(), 16_384, floor=truth / 2)
        assert weights.max() <= 1 + 1e-12
        # Bernstein's inequality, which also allows for weights too rare to have been seen.
        odds = math.log(16 / FALSE_ALARM) / len(weights)
        assert abs(weights.mean() - truth) < math.sqrt(2 * odds * weights.var()) + 7 * odds / 3


@pytest.mark.parametrize("name", ["net-clw-50x11", "net-64x32-sparse", "net-64x32-crowded"])
def test_weights_stay_bounded_with_many_pivots(name):
    integrand = Integrand.of(case(name))
    envelope = envelope_of(integrand, "staged")
    weights, _ = ImportanceSampler(integrand, envelope).weigh(Run(3).stream(), 8192)
    assert len(envelope.pivots) >= 6
    assert 0.05 < weights.max() <= 1


def test_majorant_table_goes_on_until_its_point_masses_fall():
    start, has_tail = np.array([1000.0, 0.0]), np.array([False, True])
    majorant = Majorant._covering(np.array([0.5, 1.0]), 5000, 72, np.array([-700.0, 0.0]), start, has_tail)
    assert len(majorant.log_ratio) > 1000


def test_beyond_a_majorants_table_its_point_masses_are_below_rounding():
    start, has_tail = np.array([70.0, 0.0]), np.array([False, True])
    majorant = Majorant._covering(np.array([0.5, 1.0]), 5000, 72, np.array([-70.0, 0.0]), start, has_tail)
    last, far = (moments_over_factorials(majorant, n).sum() for n in (len(majorant.log_ratio) - 1, 5000))
    assert far == pytest.approx(last, rel=1e-14)
