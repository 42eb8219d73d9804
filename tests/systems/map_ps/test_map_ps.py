"""MAP/M/1 processor sharing: the recursion, its enclosure, and the simulator."""

import numpy as np
import pytest
from scipy import linalg, stats

import mcmc_qn
from exact import poisson
from mcmc_qn import InputError, MapPs, RefusedError
from tests.harness import EXPECTED, case, case_names, holds

#: Arrivals that change the phase, so that C and D do not commute.
GENERAL = MapPs(
    [[-2, 0.3, 0.2], [0.1, -0.6, 0], [0.5, 0, -1]], [[1, 0.5, 0], [0, 0.1, 0.4], [0.2, 0.3, 0]], 2.0
)


@pytest.mark.parametrize("name", case_names("map-ps"))
def test_the_reference_cases(name):
    result = mcmc_qn.solve(case(name))
    for key, value in EXPECTED[name].items():
        assert result[key].value == pytest.approx(value, rel=1e-9)


def test_every_measure_against_dense_matrices():
    C, D, rate, levels = GENERAL.C, GENERAL.D, GENERAL.service_rate, 60
    others, identity = np.arange(1, levels), np.eye(3)
    moving = np.kron(np.eye(levels), C) + np.kron(np.eye(levels, k=1), D)
    queue = moving + np.kron(np.eye(levels, k=-1), rate * identity)
    queue -= np.diag(queue.sum(axis=1))
    present = linalg.null_space(queue.T).reshape(levels, 3)
    seen = present @ D
    seen /= seen.sum()
    tagged = moving - rate * np.eye(3 * levels) + np.kron(np.diag(others / (others + 1), -1), rate * identity)

    def by_found(time):
        return (seen * linalg.expm(tagged * time).sum(axis=1).reshape(levels, 3)).sum(axis=1)

    result = mcmc_qn.solve(GENERAL, times=[3, 0, 0.5], quantiles=[0.1, 0.999], found=[4, 0])
    tails = np.transpose([by_found(time) for time in (3, 0, 0.5)])
    assert result["sojourn_tail"].value == pytest.approx(tails.sum(axis=0), rel=1e-9)
    given = (tails / seen.sum(axis=1, keepdims=True))[[4, 0]]
    assert result["sojourn_tail_given_found"].value == pytest.approx(given, rel=1e-9)
    outlasts = np.stack(
        [linalg.expm(tagged * time).sum(axis=1).reshape(levels, 3) for time in (3, 0, 0.5)], axis=2
    )
    assert result["sojourn_tail_given_found_and_phase"].value == pytest.approx(outlasts[[4, 0]], rel=1e-9)
    by_phase = np.einsum("np,npt->pt", seen / seen.sum(axis=0), outlasts)
    assert result["sojourn_tail_given_phase"].value == pytest.approx(by_phase, rel=1e-9)
    assert mcmc_qn.solve(GENERAL, times=[3], phases=[2])["sojourn_tail_given_phase"][
        2, 3
    ].value == pytest.approx(by_phase[1, 0])
    assert [by_found(time).sum() for time in result["sojourn_quantiles"].value] == pytest.approx([0.9, 0.001])
    assert result["jobs_pmf"].value[:10] == pytest.approx(present.sum(axis=1)[:10] / present.sum(), rel=1e-9)
    first = np.linalg.solve(-tagged, np.ones(3 * levels))
    mean, second = seen.ravel() @ first, 2 * seen.ravel() @ np.linalg.solve(-tagged, first)
    jobs = np.average(np.arange(levels), weights=present.sum(axis=1))
    assert result["mean_jobs"].value == pytest.approx(jobs, rel=1e-9)
    assert result["mean_sojourn"].value == pytest.approx(mean, rel=1e-9)
    assert result["sojourn_variance"].value == pytest.approx(second - mean**2, rel=1e-9)


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-7])
def test_the_enclosure_holds_the_truth_within_the_tolerance(tolerance):
    model = case("map-ps-mmpp")
    options = {"times": [0.01, 1, 20, 300, 1e300], "quantiles": [0.5], "found": [0, 150]}
    rough, fine = (mcmc_qn.solve(model, tolerance=width, **options) for width in (tolerance, 1e-12))
    for name in ("sojourn_tail", "sojourn_quantiles", *(name for name in fine if "given" in name)):
        assert holds(rough[name], fine[name].value).all()
        assert name == "sojourn_quantiles" or (rough[name].high - rough[name].low).max() <= tolerance
    assert not (rough["sojourn_tail"].low >= fine["sojourn_tail"].low).all()


@pytest.mark.parametrize("load", [1e-30, 0.5, 0.99])
def test_poisson_moments_and_the_area_under_the_tail(load):
    mean = 1 / (1 - load)
    logs = np.linspace(-14, 6, 200)
    result = mcmc_qn.solve(MapPs.poisson(load, 1), times=mean * np.exp(logs))
    assert result["sojourn_variance"].value == pytest.approx((2 + load) / (2 - load) * mean**2, rel=1e-10)
    area = np.trapezoid(result["sojourn_tail"].value * np.exp(logs), logs) + np.exp(logs[0])
    assert area == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("load", "phases", "switching"),
    [(0.99, 2, 300.0), (0.7, 50, 0.01)],
    ids=["Poisson mean 30,000", "50 phases"],
)
@pytest.mark.slow
def test_phases_that_change_nothing_change_nothing(load, phases, switching):
    moves = switching * np.random.default_rng(1).uniform(1, 1.1, (phases, phases)) * (1 - np.eye(phases))
    plain, disguised = (
        mcmc_qn.solve(model, quantiles=[0.5])
        for model in (MapPs.poisson(load, 1), MapPs.mmpp([load] * phases, moves, 1))
    )
    for name, measure in plain.items():
        assert disguised[name].value == pytest.approx(measure.value, rel=1e-8, abs=1e-11)
    assert (disguised["sojourn_tail"].low <= plain["sojourn_tail"].high).all()
    assert (plain["sojourn_tail"].low <= disguised["sojourn_tail"].high).all()


@pytest.mark.parametrize("mean", [1e-9, 3.0, 800.0, 5e4])
def test_poisson_weights_lose_no_more_than_they_say(mean):
    first, last = poisson.window(mean, 1e-6)
    truth = stats.poisson.pmf(np.arange(first, last + 1), mean)
    assert truth.sum() > 1 - 1e-6
    assert (poisson.weights(mean, 1e-6) <= truth).all()
    assert poisson.weights(mean, 1e-6) == pytest.approx(truth, rel=2e-6)
    assert poisson.window(poisson.largest_mean(last, 1e-6), 1e-6)[1] <= last


@pytest.mark.parametrize(
    "command", [mcmc_qn.solve, lambda model: mcmc_qn.estimate(model, rel_error=0.1, rng=1)]
)
def test_the_time_unit_does_not_matter(command):
    scale = 2.0**-200
    one, other = command(GENERAL), command(MapPs(GENERAL.C * scale, GENERAL.D * scale, 2 * scale))
    powers = {"mean_sojourn": 1, "sojourn_quantiles": 1, "sojourn_variance": 2}
    for name, measure in one.items():
        assert other[name].high * scale ** powers.get(name, 0) == pytest.approx(measure.high, rel=1e-9)


def test_limits_and_bad_options():
    with pytest.raises(RefusedError, match="too long to solve"):
        mcmc_qn.solve(MapPs.poisson(0.999999, 1))
    with pytest.raises(RefusedError, match="too long to solve"):
        mcmc_qn.solve(MapPs.mmpp([0.2, 0.9], [[0, 1e7], [1e7, 0]], 1))
    for options in (
        {"times": [-1]},
        {"times": []},
        {"quantiles": [1]},
        {"found": [0.5]},
        {"tolerance": 0},
        {"phases": [0]},
    ):
        with pytest.raises(InputError, match=next(iter(options))):
            mcmc_qn.solve(GENERAL, **options)


def test_the_simulation_gives_the_same_measures():
    checked = mcmc_qn.check(GENERAL, rel_error=0.02, rng=1, workers=1)
    assert checked
    assert list(checked.exact) == list(checked)
    # First come, first served has the same means, and would pass a check of those alone.
    first_come = mcmc_qn.estimate(MapPs.poisson(0.5, 1), rel_error=0.02, rng=1, workers=1)["sojourn_tail"]
    assert not holds(first_come, np.exp(-0.5 * np.array([1, 5, 20, 100])))[:3].any()
