"""Lemmas 10 to 13 of docs/proofs/open-law.md, on the objects that the code builds."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mcmc_qn
from mcmc_qn import ClosedNetwork
from mcmc_qn.core.errors import BrokenBoundError
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.open_law import angle_sums
from mcmc_qn.systems.network.open_law.angles import AngleSampler
from mcmc_qn.systems.network.open_law.decay import decay_rates
from mcmc_qn.systems.network.open_law.laws import Stations, series
from mcmc_qn.systems.network.open_law.network import OpenNetwork
from mcmc_qn.systems.network.open_law.states import OpenStates
from mcmc_qn.systems.network.rejection.intervals import Intervals
from mcmc_qn.systems.network.rejection.tally import SQUARES, SUM, WITH_FLOW, WITH_WEIGHT
from tests.harness import FALSE_ALARM, fits_law, holds
from tests.systems.network.truth import EVERY_KIND, KINDS, LENGTHS, enumerate_states, random_network

#: Speeds over the last one, and a load.
STATIONS = {
    "one server": ([], 0.7),
    "saturated": ([], 0.99),
    "idle": ([0.5, 1], 1e-7),
    "4 servers": (np.arange(1, 5) / 4, 0.8),
    "64 servers, half used": (np.arange(1, 65) / 64, 0.5),
    "64 servers, nearly full": (np.arange(1, 65) / 64, 0.95),
    "400 servers, cut at both ends": (np.arange(1, 401) / 400, 0.4),
    "two modes": (np.r_[[10.0] * 3, [0.3] * 8, 1], 0.6),
    "nearly always 3 jobs": ([1e-3, 1e-3, 1e-3, 1e3, 1e3, 1], 0.5),
    "even numbers of jobs": (np.r_[[30, 1 / 30] * 6, 1], 0.9),
}
MODELS = [
    EVERY_KIND,
    ClosedNetwork(
        [40, 25], [20, 0], [[1.0, 0.3], [0.2, 0.5], [0.2, 0.5], [3, 2]], servers=[3, 1, 1, math.inf]
    ),
    ClosedNetwork([60], [90], [[1.0], [0.5]], rates=[[1, 1.5, 1.5, 0.9], None]),
    ClosedNetwork([30, 30], 0, np.random.default_rng(1).random((20, 2)), servers=2 + np.arange(20) % 5),
    *(random_network(np.random.default_rng(seed), KINDS[seed % 5], most_users=9) for seed in range(10)),
]
by_station = pytest.mark.parametrize(("curve", "load"), STATIONS.values(), ids=STATIONS)


def plain_law(curve, load, length=6000):
    logs = np.r_[0, np.cumsum(math.log(load) - np.log(np.r_[curve, np.ones(length)]))]
    return np.exp(logs - special.logsumexp(logs)), special.logsumexp(logs)


def laws_of(curve, load):
    return Stations.of([np.array(curve, float)]).at(np.array([load]))


@functools.cache
def sampler_of(number):
    return AngleSampler.fitted(OpenNetwork.of(Integrand.of(MODELS[number])))


@by_station
@pytest.mark.slow
def test_a_law_and_its_series_are_the_plain_sums(curve, load):
    (law, log_total), laws = plain_law(curve, load), laws_of(curve, load)
    n, s = np.arange(len(law), dtype=float), np.array([1, 0.98 + 0.1j, -0.3j, -1, 0])
    assert_allclose(laws.log_totals[0], log_total, rtol=1e-12, atol=1e-15)
    assert_allclose(
        laws.moments[0], [law @ n, law @ (n * (n - 1)), law @ (n * (n - 1) * (n - 2))], rtol=1e-10
    )
    for least, shift, is_slope in [(0, 0, False), (1, 1, True), (1, 1, False), (3, 0, False), (70, 0, False)]:
        found, terms = np.empty((2, 5)), (law * (n >= least) * (n if is_slope else 1))[shift:]
        series(
            laws, 0, least, shift, is_slope, np.zeros(0), np.array([s.real, s.imag]), found, np.empty((2, 5))
        )
        assert_allclose(found[0] + 1j * found[1], polyval(s, terms), atol=1e-11 * terms.sum() + 1e-29)


@by_station
@pytest.mark.parametrize("reach", [0.003, 0.05, 0.5, 1.5])
def test_lemma_11_a_generating_function_falls_at_its_rate_all_over_the_disc(curve, load, reach):
    (law, _), slack = plain_law(curve, load, 3500 if load > 0.9 else 400), 1e-4
    (rate,) = decay_rates(laws_of(curve, load), reach, np.array([slack]))
    corner, steps = math.acos(1 - reach), np.linspace(0, 1, 300)
    inside = np.sqrt(np.random.default_rng(0).random(300)) * np.exp(3j * steps)
    arcs = np.exp(1j * np.r_[corner * steps, corner + (math.pi - corner) * steps**2])
    s = np.r_[arcs, 1 - reach + 1j * math.sin(corner) * steps, inside]
    slope = (law * np.arange(len(law)))[1:]
    sizes = np.maximum(np.abs(polyval(s, law)), np.abs(polyval(s, slope)) / slope.sum())
    assert np.all(sizes <= np.exp(slack - rate * np.minimum(1 - s.real, reach)))
    mean = min(slope.sum(), slope @ np.arange(len(slope)) / slope.sum())
    too_fast = 1.05 * rate + 2 * slack / reach
    assert too_fast > min(mean, 10 / reach) or np.any(
        sizes > np.exp(slack - too_fast * np.minimum(1 - s.real, reach))
    )


def plain_phi(network, angles):
    """The open populations' characteristic function about the users, for angles by class and draw."""
    integrand, turns = network.integrand, np.exp(1j * angles)
    phi = np.exp((integrand.delay * network.flows) @ (turns - 1) - 1j * integrand.users @ angles)
    for k, demand in enumerate(integrand.demand * network.flows):
        law, _ = plain_law(integrand.curves[k] if k < len(integrand.curves) else [], demand.sum(), 1500)
        phi *= polyval(demand @ turns / demand.sum(), law) ** integrand.copies[k]
    return phi


def plain_bound(sampler, angles):
    plan = sampler._plan
    return np.exp(plan.slack - plan.precisions @ np.minimum(np.abs(angles), plan.corner) ** 2 / 2)


@pytest.mark.parametrize("number", range(4))
@pytest.mark.slow
def test_lemmas_10_and_12_the_mean_over_angles_is_g_and_the_bound_lies_above_with_its_mass(number):
    sampler = sampler_of(number)
    network, plan, classes = sampler.network, sampler._plan, len(sampler.cycle)
    grid = np.linspace(-math.pi, math.pi, 150 if classes > 1 else 1500, endpoint=False)
    angles = np.array(list(itertools.product(grid, repeat=classes))).T
    phi = plain_phi(network, angles)
    log_g = mcmc_qn.solve(MODELS[number])["log_g"].value
    assert network.log_scale + math.log(phi.mean().real) == pytest.approx(log_g, abs=2e-3)
    assert 0.9 < np.max(np.abs(phi) / plain_bound(sampler, angles)) <= 1
    means = [
        integrate.quad(
            lambda x, k=k: math.exp(-k * min(x, plan.corner) ** 2 / 2), 0, math.pi, points=[plan.corner]
        )[0]
        / math.pi
        for k in plan.precisions
    ]
    assert sampler.log_mass == pytest.approx(network.log_scale + plan.slack + np.log(means).sum(), abs=1e-9)


@pytest.mark.parametrize("number", range(4))
def test_angles_follow_the_bound_and_the_kernel_weighs_them_as_written(number):
    sampler, count = sampler_of(number), 30_000
    plan, grid = sampler._plan, np.linspace(-math.pi, math.pi, 20_001)
    turns = np.empty((2, len(plan.users), count))
    angle_sums._draw(plan, Run(1).stream(), turns, np.empty((2, count)))
    angles = np.arctan2(turns[1], turns[0])
    for scale, fits in ((1, True), (1.5, False)):
        heights = np.exp(
            -scale * plan.precisions[0] * np.minimum(np.abs(grid), plan.corner) ** 2 / 2
        ).cumsum()
        chance = stats.kstest(
            angles[0], functools.partial(np.interp, xp=grid, fp=heights / heights[-1])
        ).pvalue
        assert (chance > FALSE_ALARM) == fits
    found = Intervals(MODELS[number], sampler, 0.5, np.zeros(0, int), Target()).variables
    weights, sums = sampler.weigh(Run(1).stream(), 256, 0.0, found.layout)
    angles = angles[:, : len(weights)]
    phi, firsts = plain_phi(sampler.network, angles) / plain_bound(sampler, angles), found.layout.firsts
    assert_allclose(weights, phi.real, atol=1e-9)
    flows = (phi * np.exp(1j * angles)).real
    written = [flows.sum(1), (flows**2).sum(1), flows @ weights, (flows**2).sum(1)]
    assert_allclose(sums[firsts.flow : firsts.queueing, [SUM, SQUARES, WITH_WEIGHT, WITH_FLOW]].T, written)


@pytest.mark.parametrize("number", range(len(MODELS)))
def test_every_mean_over_angles_is_right(number):
    model, sampler, draws = MODELS[number], sampler_of(number), 2**16
    intervals = Intervals(model, sampler, 0.5, np.array(LENGTHS), Target(confidence=1 - FALSE_ALARM / 10_000))
    pilot, sums = (
        sampler.weigh(Run(1).stream(count), count, 0.0, intervals.variables.layout)[1]
        for count in (1024, draws)
    )
    intervals.tune(pilot, 1024, draws)
    truth, wrong = mcmc_qn.solve(model, lengths=LENGTHS), []
    for name, ends in intervals.ends(list(truth)[1:], sums, draws).items():
        found = mcmc_qn.Measure(*ends, "guaranteed", truth[name].labels)
        assert np.all(holds(found, truth[name].value)), name
        wrong.append(np.all(holds(found, 1.2 * truth[name].value)))
    assert number > 3 or not any(wrong[:4])


def test_a_weight_above_its_ceiling_stops_the_run():
    sampler = sampler_of(3)
    with pytest.raises(BrokenBoundError, match="above its proved ceiling"):
        dataclasses.replace(sampler, rates=2 * sampler.rates).weigh(Run(1).stream(), 1000)
    layout = Intervals(MODELS[3], sampler, 0.5, np.zeros(0, int), Target()).variables.layout
    wrong = layout._replace(thresholds=layout.thresholds._replace(values=3 * layout.thresholds.values))
    with pytest.raises(BrokenBoundError):
        sampler.weigh(Run(1).stream(), 1000, 0.0, wrong)


@pytest.mark.parametrize(
    "model",
    [
        ClosedNetwork(
            [3, 2],
            [1.0, 0.4],
            EVERY_KIND.demand[:, [0, 2]],
            servers=EVERY_KIND.servers,
            rates=EVERY_KIND.rates,
        ),
        ClosedNetwork([4, 1], 0, [[1.0, 0.3], [0.6, 2.0], [0.5, 0]], servers=[2, 1, 3]),
        ClosedNetwork([12], [1.0], [[1.0], [0.5]], servers=[2, 1]),
    ],
)
@pytest.mark.slow
def test_lemma_13_accepted_states_follow_the_enumerated_law(model):
    network, (_, law) = OpenNetwork.of(Integrand.of(model)), enumerate_states(model)

    def fits(states):
        jobs = np.zeros((30_000, *model.demand.shape), np.int64)
        assert states.fill(Run(1).stream(), jobs)[0] == len(jobs)
        return fits_law(jobs, law)

    assert fits(OpenStates(network))
    assert fits(OpenStates(dataclasses.replace(network, flows=0.8 * network.flows)))  # any flows serve
    wrong = OpenStates(network)
    vars(wrong)["_plan"] = wrong._plan._replace(
        laws=wrong._plan.laws._replace(ratios=0.7 * network.laws.ratios)
    )
    assert not fits(wrong)
