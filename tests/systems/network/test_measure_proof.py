"""Lemmas 7 to 9 of docs/proofs/networks.md and the ceilings built on them, on real envelopes."""

import dataclasses
import functools
import itertools
import math
from unittest import mock

import numpy as np
import pytest
from scipy import optimize, special, stats

import mcmc_qn
from mcmc_qn import ClosedNetwork
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import RatioBounds
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.rejection import variables
from mcmc_qn.systems.network.rejection.cuts import cuts
from mcmc_qn.systems.network.rejection.intervals import Intervals
from mcmc_qn.systems.network.rejection.tally import SQUARES, SUM, WITH_FLOW, WITH_WEIGHT
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler
from tests.harness import FALSE_ALARM, holds
from tests.systems.network.test_envelope_proof import integrands, log_moments, staged_envelopes
from tests.systems.network.truth import ENVELOPES, EVERY_KIND, KINDS, LENGTHS, envelope_of, random_network

#: One queue or two, so that integrals over u can be had exactly.
SMALL = [
    ClosedNetwork([12, 5], [20, 9], [[0.5, 0.3], [0.2, 1.0]]),
    ClosedNetwork([9, 1], 0, [[1.0, 0.3], [0.6, 2.0]]),
    ClosedNetwork([14, 6], [6, 0], [[1.0, 0.3], [0.2, 0.5]], servers=[3, 1]),
    ClosedNetwork([25], [60], [[1.0], [0.5]], rates=[[1, 1.5, 1.5, 0.7], None]),
    ClosedNetwork([15, 8], [3, 9], [[0.5, 0.3]] * 3 + [[0.1, 0.9]]),
    ClosedNetwork([30], [40], [[0.6]]),
]
by_envelope = pytest.mark.parametrize("name", ENVELOPES)


def log_flow_integral(integrand, envelope, r, theta):
    """log E[(w / v_r) exp(theta . u)], by expanding prod s^N for one job of class r fewer."""
    users = integrand.users - (np.arange(len(integrand.users)) == r)
    polynomial = np.ones((1,) * integrand.queues)
    for c in np.repeat(np.arange(len(users)), users):
        grown = np.pad(polynomial, (0, 1))
        shifted = (demand * np.roll(grown, 1, k) for k, demand in enumerate(integrand.demand[:, c]))
        polynomial = (integrand.delay[c] * grown + sum(shifted)) / envelope.cycle[c]
    n = np.arange(users.sum() + 1)
    for k, tilt in enumerate(theta):
        if k < len(envelope.majorants):
            parts = envelope.majorants[k]
            mass = parts.log_mass + tilt * parts.start
            stretched = dataclasses.replace(
                parts, log_mass=mass - parts.has_tail * math.log1p(-tilt), start=parts.start * (1 - tilt)
            )
            logs = log_moments(stretched, n[-1]) - n * math.log1p(-tilt)
        else:
            m = integrand.copies[k]
            logs = special.gammaln(n + m) - special.gammaln(m) - (n + m) * math.log1p(-tilt)
        polynomial = np.tensordot(np.exp(logs), polynomial, 1)
    return math.log(polynomial) + integrand.log_height(envelope.cycle) - envelope.log_mass


def test_lemma_7_a_staged_flow_weight_stays_under_its_ceiling_however_short_the_cycle():
    v = np.geomspace(1e-9, 1, 20_001)[:, None]
    for integrand, envelope, frame, (_, users, *_), _ in staged_envelopes():
        classes = len(integrand.users)
        a, users = (users / frame.allowance)[:classes] ** 2, users[:classes]
        slack = a * (1 - v) ** 2 / 2 - users * (v - 1 - np.log(v))
        possible = v >= integrand.delay / envelope.cycle
        assert np.all(np.exp(slack) / v * possible <= envelope.tails(integrand).ceiling * (1 + 1e-9))


@pytest.mark.slow
def test_lemma_7_a_pooled_flow_weight_stays_under_its_ceiling_wherever_u_is():
    tight = 0
    for integrand in [*integrands(), *map(Integrand.of, SMALL)]:
        envelope, total = envelope_of(integrand, "pooled"), integrand.total
        for r, ceiling in list(enumerate(envelope.tails(integrand).ceiling))[:3]:

            def minus_log_flow(log_u, r=r, integrand=integrand, envelope=envelope, total=total):
                v = integrand.cycle(np.exp(log_u)) / envelope.cycle
                log_mean = math.log(integrand.users @ v / total)
                height = np.logaddexp(
                    total * log_mean, envelope.log_kappa + (total - envelope.fewer) * log_mean
                )
                return height + math.log(v[r]) - integrand.users @ np.log(v)

            limits = [(-30, 30)] * integrand.queues
            worst = -optimize.minimize(minus_log_flow, np.log(envelope.centre) - 0.5, bounds=limits).fun
            assert worst <= math.log(ceiling) + 1e-9
            tight += worst > math.log(ceiling) - 0.1
    assert tight > 10


@by_envelope
@pytest.mark.parametrize("model", SMALL)
def test_lemma_8_u_grows_no_faster_than_either_gamma_law(model, name):
    integrand = Integrand.of(model)
    envelope = envelope_of(integrand, name)
    tails, most_shape = envelope.tails(integrand), (integrand.visitors + integrand.copies)[: integrand.queues]
    onset = np.zeros(integrand.queues)
    onset[: len(envelope.majorants)] = [majorant.start.max() for majorant in envelope.majorants]
    for r, shares in itertools.product(
        range(len(integrand.users)), itertools.product([0, 0.3, 0.9, 1.5], repeat=integrand.queues)
    ):
        theta = np.minimum(np.multiply(shares, np.maximum(tails.rate, 0.01)), 0.95)
        with np.errstate(divide="ignore", invalid="ignore"):
            light = np.where(theta < tails.rate, -tails.shape * np.log1p(-theta / tails.rate), np.inf)
        bound = (
            math.log(tails.mass[r]) + theta @ onset + np.minimum(light, -most_shape * np.log1p(-theta)).sum()
        )
        assert log_flow_integral(integrand, envelope, r, theta) <= bound + 1e-9


@pytest.mark.parametrize(
    ("rate", "shape", "most_shape"), [(0.3, 1.0, 1e6), (0.01, 4.0, 1e9), (0.0, 1.0, 500.0), (1e-4, 1.0, 3.0)]
)
@pytest.mark.parametrize("excess", [1e-2, 1e-7])
def test_lemma_9_a_cut_takes_no_more_than_its_excess_and_is_not_far_too_high(rate, shape, most_shape, excess):
    """Three equal terms make a gamma law again, whose excess is known."""
    given = (np.full(3, value) for value in (2.0, rate, shape, most_shape))
    (level,) = cuts(Sparse.of(np.full((1, 3), 0.5)), *given, np.array([excess]))
    laws = [(3 * most_shape, 0.5)] + [(3 * shape, 0.5 / rate) for _ in range(rate > 0)]

    def lost(cut):
        return min(
            k * scale * stats.gamma.sf(cut - 3, k + 1, scale=scale)
            - (cut - 3) * stats.gamma.sf(cut - 3, k, scale=scale)
            for k, scale in laws
        )

    assert lost(level) <= excess < lost(0.6 * level)


@functools.cache
def built(number, name):
    model = [
        *SMALL,
        EVERY_KIND,
        *(random_network(np.random.default_rng(s), KINDS[s % 5], most_users=9) for s in range(10)),
    ][number]
    integrand = Integrand.of(model)
    return model, ImportanceSampler(integrand, envelope_of(integrand, name))


@by_envelope
@pytest.mark.parametrize("number", range(17))
@pytest.mark.slow
def test_only_variables_with_an_allowance_ever_meet_their_cut_and_every_mean_is_right(
    monkeypatch, number, name
):
    """The cuts are made so deep here that they bite."""
    monkeypatch.setattr(variables, "_CUT_SHARE", 30.0)
    model, sampler = built(number, name)
    intervals = Intervals(model, sampler, 0.5, np.array(LENGTHS), Target())
    layout, excess, draws = intervals.variables.layout, intervals.variables.excess, 32_768
    (weights, cut), (_, whole) = (
        sampler.weigh(Run(1).stream(), draws, 0.3, each) for each in (layout, layout._replace(cut=np.inf))
    )
    lost = (whole - cut)[:, SUM] / draws
    assert np.all(lost <= excess + 1e-9) and weights.sum() == pytest.approx(cut[0, SUM])
    assert np.all(cut[:, SQUARES] <= cut[:, SUM] * (1 + 1e-9))

    intervals.tune(cut, draws, draws)
    intervals._risk = FALSE_ALARM / 10_000
    truth = mcmc_qn.solve(model, lengths=LENGTHS)
    for measure, ends in intervals.ends(list(truth)[1:], cut, draws).items():
        assert np.all(
            holds(mcmc_qn.Measure(*ends, "guaranteed", truth[measure].labels), truth[measure].value)
        ), measure


@by_envelope
def test_the_kernels_sums_are_those_of_the_variables_written_out(name):
    model, sampler = built(0, name)
    found = Intervals(model, sampler, 0.5, np.zeros(0, int), Target()).variables
    integrand, firsts, count = sampler.integrand, found.layout.firsts, sampler.tile
    u, w = sampler.propose(Run(2).stream(), count)
    demand = integrand.demand / sampler.envelope.cycle
    flows = w / (integrand.delay / sampler.envelope.cycle + u.T @ demand).T
    work = (demand * integrand.users) @ flows
    cells = flows[found.cell_classes] * u[found.cell_rows]
    values = np.vstack([w, flows, flows * (demand.T @ u), cells, work, work * u])
    values = np.minimum(values / found.ceiling[: firsts.served, None], 1)
    sums = sampler.weigh(Run(2).stream(), count, 0.0, found.layout)[1]
    np.testing.assert_allclose(
        sums[:, [SUM, SQUARES, WITH_WEIGHT]].T, [values.sum(1), (values**2).sum(1), values @ w]
    )
    own = np.vstack([flows, flows[found.cell_classes]])
    rows = slice(firsts.queueing, firsts.work)
    np.testing.assert_allclose(sums[rows, WITH_FLOW], (values[rows] * own).sum(1))


def test_each_ratio_is_bounded_with_its_own_excess_and_its_own_denominator(monkeypatch):
    spy = mock.create_autospec(RatioBounds.at, side_effect=RatioBounds.at)
    monkeypatch.setattr(RatioBounds, "at", spy)
    mcmc_qn.estimate(ClosedNetwork([300, 200], [2000, 900], [[0.5, 0.3], [0.2, 1.0]]), rng=1, workers=1)
    with_excess = [call.args for call in spy.call_args_list if np.any(call.args[0].excess)]
    assert (
        len(with_excess) == 4
    )  # the classes' times, the queue lengths by station and by class, and residence
    for _, sums in (
        call.args for call in spy.call_args_list
    ):  # Cauchy and Schwarz, which a wrong scale breaks
        assert np.all(sums.products**2 <= sums.top_squares * sums.bottom_squares * (1 + 1e-9))
        assert np.all(sums.products >= 0.8 * sums.top * sums.bottom / sums.draws)


@by_envelope
def test_thinning_keeps_every_mean_and_leaves_no_small_weight(name):
    model, sampler = built(2, name)
    layout = Intervals(model, sampler, 0.5, np.zeros(0, int), Target()).variables.layout
    (weights, thinned), (_, plain) = (
        sampler.weigh(Run(3).stream(n), 200_000, floor, layout) for n, floor in enumerate((1.0, 0.0))
    )
    assert 0.01 < np.mean(weights == 0) < 0.99
    deviation = np.sqrt(
        thinned[:, SQUARES] + plain[:, SQUARES] - (thinned[:, SUM] ** 2 + plain[:, SUM] ** 2) / len(weights)
    )
    assert np.all(np.abs(thinned - plain)[:, SUM] <= stats.norm.isf(FALSE_ALARM / 100) * deviation)


def test_a_flow_weight_above_its_ceiling_stops_the_run(monkeypatch):
    tails = Pooled.tails
    monkeypatch.setattr(
        Pooled, "tails", lambda *given: (found := tails(*given))._replace(ceiling=found.ceiling * 0.95)
    )
    with pytest.raises(BrokenBoundError, match="above its proved ceiling"):
        mcmc_qn.estimate(SMALL[-1], rng=1, workers=1)


def test_any_other_variable_above_its_proved_ceiling_stops_the_run():
    model, sampler = built(2, "pooled")
    layout = Intervals(model, sampler, 0.5, np.zeros(0, int), Target()).variables.layout
    for row in (layout.firsts.work, layout.firsts.cells):
        scales = np.where(np.arange(len(layout.scales)) == row, 10, 1) * layout.scales
        with pytest.raises(BrokenBoundError):
            sampler.weigh(Run(1).stream(), 1000, 0.0, layout._replace(scales=scales))


@pytest.mark.slow
def test_corrections_of_very_different_sizes_do_not_cancel():
    model = ClosedNetwork([6], [3.0], [[1.0]], rates=[[1, 1e17, 1e-17, 1]])
    integrand, truth = Integrand.of(model), mcmc_qn.solve(model)
    sampler = ImportanceSampler(integrand, envelope_of(integrand, "pooled"))
    intervals = Intervals(model, sampler, 0.1, np.zeros(0, int), Target(confidence=1 - FALSE_ALARM / 2))
    sums = sampler.weigh(Run(1).stream(), 2**20, 0.0, intervals.variables.layout)[1]
    intervals.tune(sums, 2**20, 2**20)
    for name, (_, low, high) in intervals.ends(["throughput", "queue_length"], sums, 2**20).items():
        assert low <= truth[name].value <= high < 1.1 * low


@pytest.mark.parametrize("ends", [(9e9, 8e9, 1e10), (1e-9, 1e-10, 2e-9)], ids=["above", "below"])
def test_an_interval_wholly_outside_what_is_possible_does_not_shrink_to_a_point(ends):
    model, sampler = built(0, next(iter(ENVELOPES)))
    intervals = Intervals(model, sampler, 0.5, np.zeros(0, int), Target())
    with mock.patch.object(Intervals, "_by_class", lambda *_: np.tile(ends, (len(model.users), 1)).T):
        _, low, high = intervals._ends("throughput", None)
    truth = mcmc_qn.solve(model)["throughput"].value
    assert np.all((low < truth) & (truth < high))
