"""The shared chain builder and solvers, against closed forms and against each other."""

import numpy as np
import pytest
from scipy import sparse, stats

import mcmc_qn
from exact import markov, multilevel, passage, populations
from exact.support import OutOfReachError


def line(up, down):
    return sparse.diags_array([up, down], offsets=[1, -1], format="csr")


def test_the_builder_numbers_each_state_once_and_merges_moves():
    def moves_from(states):
        source = np.arange(len(states))
        steps = [markov.Moves(source, (states + step) % 5, np.ones(source.size)) for step in (1, 1, 0)]
        return markov.Moves.together(*steps)

    chain = markov.explore(np.array([[0], [1], [0]], np.int32), moves_from)
    assert chain.seeds.tolist() == [0, 1, 0]
    assert chain.states.ravel().tolist() == [0, 1, 2, 3, 4]
    assert np.array_equal(chain.rates.toarray(), 2 * np.roll(np.eye(5), 1, axis=1))


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_a_stiff_line_keeps_its_rare_states(ratio):
    law = markov.stationary(line(np.full(200, ratio), np.ones(200))).law
    assert np.sort(law)[::-1][:30] == pytest.approx((1 - 1e-6) * 1e-6 ** np.arange(30), rel=1e-12, abs=0)


@pytest.mark.parametrize("speeds", [(1, 1, 1), (1e6, 1, 1e-6)])
@pytest.mark.slow
def test_a_grid_too_wide_to_eliminate_has_its_product_law(speeds):
    loads, rates, truth = (0.9, 0.3, 1.0), sparse.csr_array((1, 1)), np.ones(1)
    for load, speed in zip(loads, speeds, strict=True):
        rates = sparse.kronsum(line(np.full(17, load * speed), np.full(17, 1.0 * speed)), rates, format="csr")
        truth = np.kron(truth, load ** np.arange(18))
    rates.eliminate_zeros()
    found = markov.stationary(rates)
    assert found.law == pytest.approx(truth / truth.sum(), rel=1e-8, abs=0)
    assert 0 < found.residual < 1e-11


def test_a_cycle_that_stands_still_at_a_wrong_law_is_not_taken_for_converged(monkeypatch):
    model = mcmc_qn.Rwq(4, 2.4104919087, [7249.672], 0.0919318879, 0.1012917859, [0.242, 0.758], [1])
    eliminated = mcmc_qn.solve(model)["response_given_waits"].value
    monkeypatch.setattr(multilevel, "_DIRECT_WORK", 0)
    assert mcmc_qn.solve(model)["response_given_waits"].value == pytest.approx(eliminated, rel=1e-8)


def test_transient_states_get_nothing_and_two_fates_are_refused():
    rates = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 3, 0, 0], [0, 0, 0, 0]], float)
    found = markov.stationary(sparse.csr_array(rates))
    assert (found.law.tolist(), found.states) == ([0, 0.75, 0.25, 0], 3)
    rates[0, 3] = 1
    with pytest.raises(OutOfReachError, match="no single long-run"):
        markov.stationary(sparse.csr_array(rates))


@pytest.mark.parametrize(("steps", "mark"), [(3, 0.4), (500, 0.004), (500, 1e-9)])
def test_marks_along_a_line_are_binomial(steps, mark):
    onward = sparse.eye_array(steps + 1, k=1, format="csr")
    start, exits = np.eye(steps + 1)[[0, -1]]
    found = passage.passage(start, (1 - mark) * onward, mark * onward, exits, 3)
    assert found.chances == pytest.approx(stats.binom.pmf(range(4), steps, mark), rel=1e-8, abs=0)
    assert found.mean_times == pytest.approx(steps + 1, rel=1e-8)


def test_populations_are_counted_as_they_are_listed():
    caps = np.array([2, 5, 1, 3])
    for total in (0, 1, 4, 20):
        listed = [vector for vector in np.ndindex(*caps + 1) if sum(vector) <= total]
        assert list(map(tuple, populations.vectors(caps, total))) == listed
        assert populations.count_vectors(caps, total) == len(listed)
