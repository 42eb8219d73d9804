"""Lemmas 1 to 6 of docs/proofs/networks.md, each on the envelopes that a search builds."""

import dataclasses
import functools
import itertools
import math
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mcmc_qn
from mcmc_qn import ClosedNetwork
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.betting import MeanBounds
from mcmc_qn.systems.network.envelopes.bell import Bell
from mcmc_qn.systems.network.envelopes.frame import Frame
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.operating_point import OperatingPoint
from mcmc_qn.systems.network.envelopes.pooled import Pooled
from mcmc_qn.systems.network.envelopes.staged import Staged
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.rejection import placement
from tests.harness import case, fits_law
from tests.systems.network.truth import EVERY_KIND, KINDS, envelope_of, random_network

CROWDED = ClosedNetwork([60, 3, 200, 1], [0, 1, 2, 0], np.eye(5, 4) + 0.05 * np.arange(1, 6)[:, None])
TWINS = ClosedNetwork(
    [90, 70], 0, [[1, 0.1], [1, 0.1], [1, 0.1], [0.2, 2], [0.3, 0.3]], servers=[1, 1, 1, 2, 4]
)


@functools.cache
def integrands():
    drawn = [
        random_network(np.random.default_rng(seed), KINDS[seed % 5], most_users=40) for seed in range(15)
    ]
    models = [EVERY_KIND, CROWDED, TWINS, case("net-multiserver"), case("net-clw-50x11"), *drawn]
    return [integrand for integrand in map(Integrand.of, models) if integrand.queues]


@functools.cache
def staged_envelopes():
    """Each with its integrand, its frame, the users that the frame was given, and its knees."""
    built = []
    for integrand, least_knee in itertools.product(
        [*integrands(), Integrand.of(case("net-64x32-sparse"))], (0.5, 6)
    ):
        point = OperatingPoint.of(integrand, Run(0))
        with (
            mock.patch.object(Frame, "of", wraps=Frame.of) as frames,
            mock.patch.object(Bell, "of", wraps=Bell.of) as bells,
        ):
            envelope = Staged.fitted(integrand, point, 0.4, least_knee, bounded=True)
        if envelope is not None and len(envelope.pivots):
            knees = np.array([call.args[:2] for call in bells.call_args_list]).T
            built.append(
                (integrand, envelope, Frame.of(*frames.call_args.args), frames.call_args.args, knees)
            )
    assert len(built) > 20
    return built


def h(v):
    return v - 1 - np.log(v)


def phi(z, knee):
    return knee**2 * (np.abs(z) / knee - np.log1p(np.abs(z) / knee))


def broken_line(bell, z):
    """A convex broken line is the largest of its lines."""
    return (bell.table[1] + bell.table[0] * np.asarray(z)[..., None]).max(axis=-1)


def log_stage_integral(bell, offset):
    """log Z(offset), from the pieces' closed forms."""
    edges = np.r_[offset, [edge for edge in np.arange(-7.75, 8, 0.25) if edge > offset]]
    heights = -broken_line(bell, edges) - bell.tilt * (edges - offset)
    pieces = np.maximum(heights[:-1], heights[1:]) + np.log(
        np.diff(edges) * special.exprel(-abs(np.diff(heights)))
    )
    return special.logsumexp([*pieces, heights[-1] - math.log(bell.tilt + bell.table[0, -1])])


def log_moments(majorant, most):
    """log m(n) for n = 0, ..., most, from the parts alone."""
    n, start = np.arange(most + 1)[:, None], majorant.start
    tails = start + stats.poisson.logcdf(n, start) + special.gammaln(n + 1)
    return special.logsumexp(
        majorant.log_mass + np.where(majorant.has_tail, tails, special.xlogy(n, start)), 1
    )


def log_f(integrand, u):
    cycles = (integrand.delay + u.T @ integrand.demand) * integrand.time_unit
    return np.log(cycles) @ integrand.users - special.gammaln(integrand.users + 1).sum()


def test_lemma_1_the_corrections_are_t_over_m_and_at_most_1_for_every_queue_length():
    checked = 0
    for integrand, name in itertools.product(integrands(), ("pooled", "staged")):
        envelope, jobs = envelope_of(integrand, name), np.arange(integrand.total + 1)
        corrections = placement.Tables.corrections(envelope.majorants)
        for k, (curve, majorant) in enumerate(zip(integrand.curves, envelope.majorants, strict=True)):
            log_t = np.r_[0, np.cumsum(np.log(jobs[1:] / curve[np.minimum(jobs[1:], len(curve)) - 1]))]
            found = [placement.look_up(corrections, k, n) for n in jobs]
            assert_allclose(found, log_t - log_moments(majorant, integrand.total), atol=1e-9)
            assert max(found) <= 0
            checked += 1
    assert checked > 20


def test_lemma_1_jobs_are_placed_in_proportion_to_demand_times_u():
    users, demand, u = np.array([2, 1]), np.array([[1.0, 0.0], [0.5, 2.0]]), np.array([0.6, 1.5])
    rest, stream, draws = [0.4, 1.0], Run(1).stream(), np.zeros((20_000, 4), np.int64)
    cells = Sparse.of(demand.T)
    for jobs in draws:
        for r in range(2):
            placement.place(
                stream, users[r], cells, r, u, rest[r], jobs[1:], np.zeros(2, np.int64), np.empty(2)
            )
    law = {
        (0, a, b, c): stats.multinomial.pmf([a, b, 2 - a - b], 2, np.array([0.6, 0.75, 0.4]) / 1.75)
        * [0.25, 0.75][c]
        for a, b, c in itertools.product(range(3), range(3), range(2))
        if a + b <= 2
    }
    assert fits_law(draws, law)


def test_lemma_2_the_pooled_height_is_the_mean_to_the_power_n_and_its_mass_is_its_integral():
    for integrand in integrands():
        envelope, total = envelope_of(integrand, "pooled"), integrand.total
        u, log_height = envelope.propose(Run(1).stream(), 64)
        ratios = (integrand.delay + u.T @ integrand.demand) / envelope.cycle
        log_mean = np.log(ratios @ integrand.users / total)
        defensive = envelope.log_kappa + (total - envelope.fewer) * log_mean
        assert_allclose(log_height, np.logaddexp(total * log_mean, defensive), atol=1e-9)
        assert np.all(np.log(ratios) @ integrand.users <= log_height + 1e-9)
        # The integral of (N A)^N / N! is a convolution of each station's moments.
        n, flows = np.arange(total + 1), integrand.users / envelope.cycle
        logs = special.xlogy(n, integrand.delay @ flows) - special.gammaln(n + 1)
        for k, demand in enumerate(integrand.demand @ flows):
            is_single = k >= len(envelope.majorants)
            moments = (
                special.gammaln(n + integrand.copies[k]) - special.gammaln(integrand.copies[k])
                if is_single
                else log_moments(envelope.majorants[k], total)
            )
            terms = n * math.log(demand) + moments - special.gammaln(n + 1)
            logs = np.array([np.logaddexp.reduce(logs[: m + 1] + terms[m::-1]) for m in n])
        at_centre = np.log(envelope.cycle * integrand.time_unit) @ integrand.users
        at_centre -= special.gammaln(integrand.users + 1).sum()
        integrals = logs + special.gammaln(n + 1) - n * math.log(total)
        expected = at_centre + np.logaddexp(
            integrals[-1], envelope.log_kappa + integrals[total - envelope.fewer]
        )
        assert envelope.log_mass == pytest.approx(expected, abs=1e-8)


def test_lemma_3_each_class_lies_above_its_own_bell():
    v = np.geomspace(1e-6, 1e6, 401)[:, None]
    for _, _, frame, (_, users, *_), _ in staged_envelopes():
        a = (users / frame.allowance) ** 2
        assert np.all(a <= users * (1 + 1e-12))
        y = np.sqrt(a) * (v - 1)
        assert np.all(users * h(v) >= np.where(y > 0, phi(y, frame.allowance), y**2 / 2) * (1 - 1e-9) - 1e-12)


def test_lemma_4_the_knees_keep_within_every_class_s_allowance():
    tight = 0
    for _, envelope, frame, (slopes, users, *_), (left, right) in staged_envelopes():
        q = frame.basis
        assert_allclose(q.T @ q, np.eye(q.shape[1]), atol=1e-12)
        assert_allclose(envelope.stages, q.T @ ((users / frame.allowance)[:, None] * slopes), atol=1e-11)
        used = (np.maximum(q, 0) @ right + np.maximum(-q, 0) @ left) / frame.allowance
        assert used.max() <= 1 + 1e-12
        tight += used.max() > 0.999
    assert tight > 10


def test_lemma_4_the_bells_lie_above_the_integrand_far_from_any_draw():
    rng = np.random.default_rng(1)
    for _, envelope, _, (slopes, users, *_), _ in staged_envelopes():
        spread = rng.choice([0.03, 1, 6], (400, 1)) * (rng.random((400, len(envelope.centre))) < 0.5)
        step = envelope.centre * np.expm1(spread * rng.standard_normal(spread.shape))
        z = step @ envelope.stages.T
        bells = sum(broken_line(bell, z[:, j]) for j, bell in enumerate(envelope.bells))
        assert np.all(h(np.maximum(1 + step @ slopes.T, 1e-300)) @ users >= bells - 1e-9)


@pytest.mark.slow
def test_lemma_5_the_broken_line_lies_below_phi_and_the_peak_bounds_every_offset():
    z = np.r_[np.linspace(-9, 9, 2305), -1e4, -40, 40, 1e4]
    for _, envelope, _, _, knees in staged_envelopes()[::3]:
        for bell, (left, right) in list(zip(envelope.bells, knees.T, strict=True))[:3]:
            assert np.all(broken_line(bell, z) <= phi(z, np.where(z < 0, left, right)) + 1e-9)
            offsets = np.r_[-np.geomspace(1e-3, 300, 150), 0, 1, 9]
            peak = max(log_stage_integral(bell, offset) for offset in offsets)
            assert bell.log_peak - 0.02 < peak <= bell.log_peak + 1e-12


def test_lemma_6_mass_times_weight_times_density_is_the_integrand():
    for integrand, envelope, *_ in staged_envelopes():
        u, log_height = envelope.propose(Run(2).stream(), 3)
        slack, log_q_over_nu = 1 - envelope.load, np.zeros(3)
        for k in set(range(len(u))) - set(envelope.pivots.tolist()):
            if k < len(envelope.majorants):
                parts = envelope.majorants[k]
                masses = parts.log_mass + envelope.load[k] * parts.start - parts.has_tail * math.log(slack[k])
                log_q_over_nu += envelope.load[k] * u[k] - special.logsumexp(masses)
            else:
                log_q_over_nu += envelope.load[k] * u[k] + envelope.copies[k] * math.log(slack[k])
        for k, stage, bell in zip(envelope.pivots, envelope.stages, envelope.bells, strict=True):
            z = stage @ (u - envelope.centre[:, None])
            log_q = math.log(stage[k]) - bell.tilt * stage[k] * u[k] - broken_line(bell, z)
            log_q -= [log_stage_integral(bell, offset) for offset in z - stage[k] * u[k]]
            scale = envelope.majorants[k].log_mass[0] if k < len(envelope.majorants) else 0.0
            log_q_over_nu += log_q - scale - stats.gamma.logpdf(u[k], envelope.copies[k])
        ratios = (integrand.delay + u.T @ integrand.demand) / envelope.cycle
        log_w = np.log(ratios) @ integrand.users - log_height
        assert_allclose(envelope.log_mass + log_w + log_q_over_nu, log_f(integrand, u), atol=1e-7)
        assert np.all(log_w <= 0)


def test_the_interval_for_g_is_that_of_the_mean_weight_and_allows_for_rounding(monkeypatch):
    monkeypatch.setattr(MeanBounds, "at", lambda self, seen: seen.mean * np.exp([-0.004, 0.001]))
    log_g = mcmc_qn.estimate(CROWDED, rng=1, workers=1)["log_g"]
    assert 0.004 + 1e-12 < log_g.value - log_g.low < 0.004 + 1e-9
    assert 0.001 + 1e-12 < log_g.high - log_g.value < 0.001 + 1e-9


@pytest.mark.parametrize("command", [mcmc_qn.estimate, mcmc_qn.sample])
def test_a_weight_above_its_ceiling_stops_the_run(monkeypatch, command):
    fitted = Pooled.fitted

    def a_little_low(*given):
        envelope = fitted(*given)
        return dataclasses.replace(envelope, cycle=envelope.cycle * (1 - 1e-7))

    monkeypatch.setattr(Pooled, "fitted", a_little_low)
    with pytest.raises(BrokenBoundError, match="above its proved ceiling"):
        command(ClosedNetwork(20, 10.0, [[0.1], [0.2]]), rng=1, workers=1)
