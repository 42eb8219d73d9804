"""The compiled random variates against SciPy's laws."""

import numba
import numpy as np
import pytest
from scipy import stats

from mcmc_qn.runtime import variates
from mcmc_qn.runtime.parallel import Run
from tests.harness import fits_law


@numba.njit
def repeat(variate, stream, count, *parameters):
    return np.array([float(variate(stream, *parameters)) for _ in range(count)])


def fits(draws, law):
    # Equal cells in the body and ever smaller ones in the tails, where the ziggurats change method.
    tails = np.logspace(-4.5, -2.1, 8)
    edges = np.unique(law.ppf(np.r_[tails, np.linspace(0.01, 0.99, 99), 1 - tails]))
    chances = np.diff(np.r_[0, law.cdf(edges), 1])
    return fits_law(np.searchsorted(edges, draws), {(cell,): p for cell, p in enumerate(chances)})


@pytest.mark.parametrize(
    ("variate", "parameters", "law"),
    [
        (variates.uniform, (), stats.uniform()),
        (variates.below, (7,), stats.randint(0, 7)),
        (variates.exponential, (), stats.expon()),
        (variates.normal, (), stats.norm()),
        *[(variates.gamma, (shape,), stats.gamma(shape)) for shape in (0.2, 2.0, 1e9)],
        *[
            (variates.binomial, (trials, chance), stats.binom(trials, chance))
            for trials, chance in [(5, 0.3), (20, 0.5), (300, 0.9), (10**9, 2e-9), (10**9, 0.4)]
        ],
    ],
)
@pytest.mark.slow
def test_variate_follows_its_law(variate, parameters, law):
    assert fits(repeat(variate, Run(1).stream(0), 400_000, *parameters), law)


@pytest.mark.slow
def test_a_slightly_wrong_law_is_rejected():
    assert not fits(repeat(variates.gamma, Run(1).stream(0), 400_000, 2.0), stats.gamma(2.03))


def test_generator_is_xoshiro256_plus_plus():
    # The known first outputs from the state (1, 2, 3, 4).
    stream = np.array([1, 2, 3, 4], dtype=np.uint64)
    assert [int(variates.bits(stream)) for _ in range(3)] == [41943041, 58720359, 3588806011781223]
