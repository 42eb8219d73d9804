"""Distributions, and the lips and map-ps models: what they accept, and what they say of the rest."""

import math

import numpy as np
import pytest
from scipy import stats

from mcmc_qn import Distribution, Lips, MapPs, ModelError
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.dynamics.times import fill, times_of
from mcmc_qn.runtime.parallel import Run
from tests.harness import FALSE_ALARM, case

EXPONENTIAL = {"distribution": "exponential", "mean": 1}


class Mixture:
    def __init__(self, chances, means):
        self.chances, self.means = np.array(chances), np.array(means)

    def cdf(self, x):
        return 1 - np.exp(-np.divide.outer(x, self.means)) @ self.chances

    def moment(self, order):
        return math.factorial(order) * self.chances @ self.means**order


LAWS = [
    ({"distribution": "Exponential", "rate": 4}, stats.expon(scale=0.25)),
    ({"distribution": "erlang", "mean": 2, "k": 3}, stats.gamma(3, scale=2 / 3)),
    ({"distribution": "erlang", "rate": 2, "stages": 3}, stats.gamma(3, scale=0.5)),
    ({"distribution": "erlang", "mean": 2, "scv": 0.333}, stats.gamma(3, scale=2 / 3)),
    ({"distribution": "gamma", "mean": 2, "scv": 4}, stats.gamma(0.25, scale=8)),
    ({"distribution": "gamma", "shape": 2.5, "scale": 3}, stats.gamma(2.5, scale=3)),
    ({"distribution": "uniform", "min": 1, "max": 4}, stats.uniform(1, 3)),
    ({"distribution": "uniform", "mean": 2, "scv": 1 / 12}, stats.uniform(1, 2)),
    ({"distribution": "log-normal", "mu": 1, "sigma": 0.8}, stats.lognorm(0.8, scale=math.e)),
    ({"distribution": "lognormal", "mean": 2, "scv": 3}, stats.lognorm(math.log(4) ** 0.5)),
    ({"distribution": "pareto", "scale": 2, "alpha": 4.5}, stats.pareto(4.5, scale=2)),
    ({"distribution": "pareto", "mean": 1.25, "scv": 1 / 15}, stats.pareto(5)),
    ({"distribution": "hyperexponential", "mean": 3, "scv": 2.125}, Mixture([0.8, 0.2], [1.875, 7.5])),
    (
        {"distribution": "h2", "probabilities": [0.5, 0.3, 0.2], "rates": [1, 4, 0.1]},
        Mixture([0.5, 0.3, 0.2], [1, 0.25, 10]),
    ),
    ({"distribution": "phase type", "alpha": [1, 0], "T": [[-2, 2], [0, -2]]}, stats.gamma(2, scale=0.5)),
    (
        {"distribution": "phase-type", "start": [0.5, 0.5], "matrix": [[-3, 1], [5, -7]]},
        stats.expon(scale=0.5),
    ),
]


@pytest.mark.parametrize(
    ("table", "truth"), LAWS, ids=lambda value: str(value)[:60] if isinstance(value, dict) else ""
)
@pytest.mark.slow
def test_a_distribution_has_its_moments_and_its_law(table, truth):
    law, mean = Distribution(**table), truth.moment(1)
    assert law.mean == pytest.approx(mean)
    assert law.scv == pytest.approx(truth.moment(2) / mean**2 - 1)
    assert law.law.third_moment == pytest.approx(truth.moment(3) / mean**3)
    draws = np.empty(50_000)
    fill(times_of(law, law.mean), draws, np.empty(draws.size, np.int64), 0, Run(1).stream())
    assert stats.kstest(draws, truth.cdf).pvalue > FALSE_ALARM
    assert stats.kstest(1.15 * draws, truth.cdf).pvalue < FALSE_ALARM
    model = Lips(service=law, arrival_rate=0.5 / mean, limit=2)
    assert from_document(to_document(model)) == model


def test_measured_times_are_resampled():
    draws = np.empty(30_000)
    fill(
        times_of(Distribution("empirical", values=np.array([0, 2, 2, 8])), 3.0),
        draws,
        np.empty(draws.size, np.int64),
        0,
        Run(1).stream(),
    )
    values, counts = np.unique(draws, return_counts=True)
    assert values == pytest.approx([0, 2, 8])
    assert stats.chisquare(counts, [7500, 15_000, 7500]).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"arrival_rate": 1.25}, "load is 1.25 "),
        ({"arrival_rate": 1 / 49, "service": EXPONENTIAL | {"mean": 49}}, "load is 1 "),
        ({"limit": 0}, "limit is 0"),
        ({"limit": 2.5}, "limit is 2.5"),
        ({"limit": None}, "limit is missing"),
        ({"shares": [0.6, 0.3]}, "sums to 0.9"),
        ({"shares": [[1], [0.6, 0.6]]}, "row 2 of shares"),
        ({"shares": [[0.5, 0.5], [0.5, 0.5]]}, "beyond position 1"),
        ({"shares": [0.5, 0.3, 0.2]}, "position 3, and limit is 2"),
        ({"shares": [0.7, 0.3], "limit": math.inf}, "limit is inf"),
        ({"shares": [0, 1]}, "lone job"),
        ({"arrivals": {"distribution": "deterministic", "mean": 3}}, "make them agree"),
        ({"service": 1.0}, "must be a table"),
        ({"service": {"distribution": "erlan", "mean": 1}}, "Did you mean 'erlang'"),
        ({"service": {"distribution": "erlang", "mean": 1}}, "needs mean and stages"),
        ({"service": EXPONENTIAL | {"stages": 2}}, "In service: .* no key 'stages'"),
        ({"service": {"distribution": "hyperexponential", "mean": 1, "scv": 0.5}}, "at least 1"),
        ({"service": {"distribution": "pareto", "scale": 1, "shape": 1}}, "mean would be infinite"),
        ({"service": {"distribution": "empirical", "times": [1, -1]}}, "entry 2 of times is -1"),
        ({"service": {"distribution": "ph", "start": [1, 0], "matrix": [[-1, 1], [1, -1]]}}, "never ends"),
        (
            {"service": {"distribution": "ph", "start": [1, 0], "matrix": [[-1, 2], [0, -1]]}},
            "row 1 of matrix",
        ),
    ],
)
def test_a_bad_lips_model_names_the_cause(keys, words):
    with pytest.raises(ModelError, match=words):
        Lips(**{"service": EXPONENTIAL, "arrival_rate": 0.5, "limit": 2} | keys)


def test_shares_are_normalised_and_equal_ones_recognised():
    def shares(given):
        return Lips(service=EXPONENTIAL, arrival_rate=0.5, shares=given)

    assert shares([0.333, 0.333, 0.333]) == Lips(service=EXPONENTIAL, arrival_rate=0.5, limit=3)
    assert shares([0.6, 0.2, 0.2]).shares == pytest.approx(
        np.array([[1, 0, 0], [0.75, 0.25, 0], [0.6, 0.2, 0.2]])
    )
    deep = shares([[1], [0.6667, 0.3334], [0, 1]])
    assert deep.limit == 2
    assert deep.shares.sum(axis=1) == pytest.approx(1, abs=1e-15)
    assert from_document(to_document(deep)) == deep


def test_arrival_rate_gives_the_mean_of_renewal_arrivals():
    model = Lips(
        service=EXPONENTIAL, arrival_rate=0.5, arrivals={"distribution": "erlang", "stages": 2}, limit=1
    )
    assert model.arrivals == Distribution("erlang", mean=2, stages=2)


@pytest.mark.parametrize(
    ("C", "D", "words"),
    [
        ([[-1.5]], [[1.5]], "load is 1.5 "),
        ([[-1, 0.5], [0.5, -1]], [[0.5, 0], [0, 0.4]], r"row 2 of C \+ D sums to -0.1"),
        ([[-1e-9]], [[0.5e-9]], r"row 1 of C \+ D"),
        ([[-1, 0.5], [0, -0.5]], [[0.5, 0], [0, 0.5]], "reducible: phase 2 never leads to phase 1"),
        ([[-1, 1], [1, -1]], [[0, 0], [0, 0]], "no job ever arrives"),
        ([[-0.5, -0.1], [1, -1]], [[0.6, 0], [0, 0]], "entry 2 of row 1 of C is -0.1"),
        ([[-0.5]], [[0.5, 0], [0, 0]], "D has 2 entries"),
    ],
)
def test_a_bad_arrival_process_names_the_cause(C, D, words):
    with pytest.raises(ModelError, match=words):
        MapPs(C, D, 1.0)


def test_rounded_rows_are_mended():
    model = MapPs([[-1, 0.333], [0.667, -1]], [[0.333, 0.333], [0, 0.3333]], 1)
    assert (model.C + model.D).sum(axis=1) == pytest.approx(0, abs=1e-15)
    assert from_document(to_document(model)) == model


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("map-ps-poisson", {"arrival_rate": 0.8}),
        ("map-ps-mmpp", {"arrival_rates": [1.5, 0.3], "switching": [[0, 0.1], [0.05, 0]]}),
        ("map-ps-mmpp", {"arrival_rates": [1.5, 0.3], "switching": [[-0.1, 0.1], [0.05, -0.05]]}),
        (
            "map-ps-renewal",
            {"arrivals": {"distribution": "h2", "probabilities": [0.8, 0.2], "rates": [2, 0.25]}},
        ),
    ],
)
def test_the_constructors_give_the_matrices(name, keys):
    model = from_document({"model": "map-ps", "service_rate": 1} | keys)
    np.testing.assert_allclose([model.C, model.D], [case(name).C, case(name).D], rtol=1e-14)
