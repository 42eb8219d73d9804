"""Open and mixed networks: every method against a plain enumeration, or against a closed form."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcmc_qn
from mcmc_qn import ClosedNetwork, Network
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.network.mixed import estimator
from mcmc_qn.systems.network.mixed.open_jobs import given_closed_jobs
from mcmc_qn.systems.network.mixed.sampler import source
from mcmc_qn.systems.network.rejection import choice
from tests.harness import EXPECTED, FALSE_ALARM, agrees, case, covers, fits_law, holds
from tests.systems.network.truth import KINDS, LENGTHS, random_network, speed

CASES = ("mixed-multiserver", "mixed-routed", "open-call-centre")
EVERY_KIND = Network(
    users=[3, 1, None, None, None],
    arrival_rate=[None, None, 0.5, 0.2, 0],
    think_time=[1, 0, 0, 0, 0],
    demand=[
        [1, 0.1, 0.8, 1, 1],
        [0.2, 0.5, 0.5, 0, 1],
        [0, 1.5, 0.2, 1, 0],
        [0.3, 0, 1, 2, 0],
        [0, 0, 1, 0.5, 0],
        [0.4, 0.1, 0, 0, 0],
    ],
    servers=[3, 1, 1, math.inf, 1, 2],
    rates=[None, None, [1, 1.8, 0.9], None, [2, 1.5], None],
)


def random_mixed(seed, most_users=3):
    random = np.random.default_rng(seed)
    base = random_network(random, KINDS[seed % 5], most_users=most_users, most_classes=2, most_stations=3)
    demand = random.random((len(base.demand), 2)) * (random.random((len(base.demand), 2)) < 0.7)
    slowest = [
        min(count, 3) if curve is None else curve.min()
        for count, curve in zip(base.servers, base.rates, strict=True)
    ]
    rates = random.random(2)
    rates *= random.uniform(0.05, 0.6) / max((demand @ rates / slowest).max(), 0.1)
    return Network(
        users=[*base.users * (seed % 7 > 0), None, None],
        arrival_rate=[None] * len(base.users) + [*rates],
        think_time=[*base.think_time, 0, 0],
        demand=np.hstack([base.demand, demand]),
        servers=base.servers,
        rates=base.rates,
    )


def enumerated(model, most=110):
    """G, and the chance of each closed state with, for each station, the law of its open jobs up to
    `most`."""
    stations, load, extra = (
        range(len(model.closed.demand)),
        model.closed.demand @ model.arrivals,
        np.arange(most),
    )

    @functools.cache
    def terms(k, n):
        ways = [math.comb(n + j, n) * math.factorial(n) for j in range(most)]
        speeds = np.cumprod([1.0] + [speed(model, k, t) for t in range(1, n + most)])[n:]
        return np.array(ways, float) * load[k] ** extra / speeds

    splits = [
        [x for x in itertools.product(range(n + 1), repeat=len(stations)) if sum(x) <= n]
        for n in model.closed.users
    ]
    states = []
    for state in map(np.transpose, itertools.product(*splits)):
        jobs, times = (
            np.vstack([state, model.closed.users - state.sum(axis=0)]),
            np.vstack([model.closed.demand, model.closed.think_time]),
        )
        weight = math.prod(
            time**count / math.factorial(count) for time, count in zip(times.flat, jobs.flat, strict=True)
        )
        laws = np.array([terms(k, int(state[k].sum())) for k in stations])
        if weight:
            states.append((weight * laws.sum(axis=1).prod(), state, laws / laws.sum(axis=1, keepdims=True)))
    g = sum(weight for weight, *_ in states)
    return g, [(weight / g, *rest) for weight, *rest in states]


def by_enumeration(model):
    (g, states), work = enumerated(model), model.closed.demand * model.arrivals
    shares = work / np.maximum(work.sum(axis=1, keepdims=True), 1e-300)
    jobs, served, busy, reached, thinking = 0, 0, 0, 0, 0
    least = np.column_stack([model.closed.jobs_to_fill, np.tile(LENGTHS, (len(work), 1))])
    for chance, state, laws in states:
        extra = np.arange(laws.shape[1])
        total = state.sum(axis=1, keepdims=True) + extra
        speeds = np.array([[speed(model, k, max(t, 1)) for t in row] for k, row in enumerate(total)])
        present = state[:, None] + extra[:, None] * shares[:, None]
        jobs += chance * np.einsum("kj,kjr->kr", laws, present)
        busy += chance * np.einsum("kj,kjr->kr", laws / np.maximum(total, 1), present)
        served += chance * np.einsum("kj,kjr->kr", laws * speeds / np.maximum(total, 1), present)
        reached += chance * np.einsum("kj,kjm->km", laws, total[:, :, None] >= least[:, None])
        thinking += chance * (model.closed.users - state.sum(axis=0))
    for k in np.flatnonzero([curve is None for curve in model.rates]):
        busy[k] = served[k] / (1 if model.closed.is_delay[k] else model.servers[k])
    flows = (served.sum(axis=0) + thinking) / np.maximum(
        model.closed.demand.sum(axis=0) + model.closed.think_time, 1e-300
    )
    throughput = np.where(model.is_open & ~model.closed.demand.any(axis=0), model.arrivals, flows)
    stays = jobs / np.where(throughput > 0, throughput, np.inf)
    return {
        "log_g": math.log(g),
        "throughput": throughput,
        "response_time": stays.sum(axis=0),
        "station_throughput": (model.closed.demand > 0) @ throughput,
        "station_utilization": busy.sum(axis=1),
        "station_queue_length": jobs.sum(axis=1),
        "utilization": busy,
        "queue_length": jobs,
        "residence_time": stays,
        "visits": (model.closed.demand > 0) * model.is_active,
        "all_busy_probability": reached[:, 0],
        "queue_tail": reached[:, 1:],
    }


MODELS = [EVERY_KIND, *map(random_mixed, range(15))]


@pytest.mark.parametrize("name", CASES)
def test_solve_gives_the_reference_values(name):
    result = mcmc_qn.solve(case(name))
    for measure, value in EXPECTED[name].items():
        assert_allclose(result[measure].value, value, rtol=1e-9, err_msg=measure)


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_solve_matches_enumeration_with_lengths_and_without(model):
    truth = by_enumeration(model)
    for lengths in (LENGTHS, None):
        result = mcmc_qn.solve(model, lengths=lengths)
        assert list(result) == list(truth)[: len(result)]
        for name in result:
            assert_allclose(
                result[name].value,
                truth[name],
                rtol=1e-9,
                atol=1e-18 + 1e-14 * (name == "log_g"),
                err_msg=name,
            )


@pytest.mark.slow
@pytest.mark.parametrize("by_angles", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_estimate_guarantees_every_measure(monkeypatch, model, by_angles):
    if by_angles:
        monkeypatch.setattr(choice, "MANY_CURVES", 0)
        monkeypatch.setattr(choice, "_NANOSECONDS_WORTH_ANGLES", math.inf)
    truth = mcmc_qn.solve(model, lengths=LENGTHS)
    result = mcmc_qn.estimate(model, lengths=LENGTHS, confidence=1 - FALSE_ALARM / 5000, rng=1, workers=1)
    assert {each.kind for each in result.values()} == {"guaranteed" if model.closed.users.any() else "exact"}
    assert [name for name in truth if not np.all(holds(result[name], truth[name].value))] == []
    if model is EVERY_KIND:
        assert [name for name in truth if np.all(holds(result[name], 1.15 * truth[name].value))] == []


@pytest.mark.slow
def test_coverage_of_a_target_on_the_open_classes():
    model = case("mixed-multiserver")
    truth = mcmc_qn.solve(model)
    results = [
        mcmc_qn.estimate(model, measure="response_time", rel_error=0.03, rng=seed, workers=1)
        for seed in range(100)
    ]
    assert all(result.converged for result in results)
    for name in truth.keys() - {"visits"}:
        assert covers([holds(result[name], truth[name].value) for result in results], 0.95), name
        assert not covers([holds(result[name], truth[name].value, 0.02) for result in results], 0.95), name


def test_an_element_that_adds_up_several_intervals_gives_each_a_part_of_the_risk(monkeypatch):
    asked, ratio = set(), estimator._MixedIntervals._ratio
    monkeypatch.setattr(
        estimator._MixedIntervals, "_ratio", lambda *given: asked.add(given[3:]) or ratio(*given)
    )
    model = Network(
        users=[2, 2, 2, None], arrival_rate=[None] * 3 + [1], think_time=[1, 2, 3, 0], demand=[[0.2] * 4]
    )
    mcmc_qn.estimate(model, rng=1, workers=1)
    assert {each for each in asked if each[0] > 1} == {
        (3, "queueing"),
        (2, "jobs"),
        (2, "work"),
        (2, "residence"),
    }


def test_the_sums_over_open_jobs_are_the_plain_ones():
    speeds, load, least = [Fraction(1), Fraction(5), Fraction(2), Fraction(3)], Fraction(3, 2), [0, 2, 4, 9]
    found = given_closed_jobs(np.array(speeds, float), float(load), 12, np.array(least))
    factors = list(itertools.accumulate(range(200), lambda f, t: f / speeds[min(t, 3)], initial=Fraction(1)))
    for n in range(12):
        terms = {t: factors[t] * math.comb(t, n) * load ** (t - n) for t in range(n, 200)}
        total = sum(terms.values())
        assert found.logs[n] == pytest.approx(math.log(total), abs=1e-13)
        assert found.slowness[n] == pytest.approx(
            sum(term / speeds[min(t, 3)] for t, term in terms.items()) / total
        )
        assert_allclose(
            found.chances[:, n], [float(sum(v for t, v in terms.items() if t >= m) / total) for m in least]
        )


@pytest.mark.parametrize("command", [mcmc_qn.solve, mcmc_qn.estimate])
def test_erlang_c_with_100_000_servers(command):
    servers, load, blocking = 100_000, 99_500.0, 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    waits = blocking / (1 - load / servers * (1 - blocking))
    result = command(Network(arrival_rate=load, demand=1, servers=servers), lengths=[10**15])
    assert result["all_busy_probability"].value == pytest.approx([waits], rel=1e-9)
    assert result["response_time"].value == pytest.approx([1 + waits / (servers - load)], rel=1e-9)
    assert result["queue_tail"].value == 0 and result["log_g"].kind == "exact"


def test_with_no_open_class_it_is_the_closed_network():
    given = {"users": [4, 2], "think_time": [1, 0], "demand": [[0.5, 0.1], [0.2, 0.7]], "servers": [2, 1]}
    for command in (mcmc_qn.solve, functools.partial(mcmc_qn.estimate, rng=1)):
        found, closed = command(Network(**given)), command(ClosedNetwork(**given))
        for name in closed:
            assert_allclose(found[name].high, closed[name].high, rtol=1e-10, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [{"servers": 3}, {}, {"servers": math.inf}, {"rates": [[1, 4, 0.5, 2]]}], ids=str
)
def test_perfect_states_follow_the_enumerated_law(kind):
    def model(rate):
        return Network(
            users=[4, None, None],
            arrival_rate=[None, rate, 0.2],
            think_time=[2, 0, 0],
            demand=[[1, 1, 0.5]],
            **kind,
        )

    law = {
        (state[0, 0], first, extra - first): chance * laws[0, extra] * stats.binom.pmf(first, extra, 0.8)
        for chance, state, laws in enumerated(model(0.4), 60)[1]
        for extra in range(60)
        for first in range(extra + 1)
    }
    for rate, fits in ((0.4, True), (0.45, False)):
        assert fits_law(source(model(rate), Run(1)).draw(40_000, Run(2).stream(), None).jobs, law) == fits
    assert mcmc_qn.sample(model(0.4), draws=10, rng=1).posterior["jobs"].shape == (4, 10, 1, 3)


BY_VISITS = Network(
    users=[3, None],
    arrival_rate=[None, 0.5],
    service_time=[[0.2, 0.1], [1, 0], [0.3, 0.5]],
    visits=[[2.5, 4], [0.3, 2], [1, 0.25]],
)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*map(case, CASES), BY_VISITS, EVERY_KIND], ids=range(5))
def test_the_simulation_agrees_and_so_checks_the_traffic_equations(model):
    truth = {name: each for name, each in mcmc_qn.solve(model, lengths=[1, 4]).items() if name != "log_g"}
    assert agrees(model, truth, method="simulation", lengths=[1, 4])
    wrong = mcmc_qn.solve(model)["visits"]
    assert not agrees(
        model, {"visits": mcmc_qn.core.result.exact(1.05 * wrong.value, wrong.labels)}, method="simulation"
    )


@pytest.mark.slow
def test_response_quantiles_follow_the_route_and_the_shared_server():
    levels, options = np.array([0.5, 0.9, 0.99]), {"confidence": 1 - FALSE_ALARM / 9, "rng": 1, "workers": 1}
    delays = {"arrival_rate": 2, "service_time": [1, 1], "servers": math.inf, "start": "s1"}
    twice = mcmc_qn.estimate(Network(**delays, routing=[[0, 1], [0, 0]]), quantiles=levels, **options)
    again = mcmc_qn.estimate(Network(**delays, routing=[[0.5, 0], [0, 0]]), quantiles=levels, **options)
    for result, right, wrong in (
        (twice, stats.gamma(2), stats.expon(0, 2)),
        (again, stats.expon(0, 2), stats.gamma(2)),
    ):
        assert np.all(holds(result["response_quantiles"], right.ppf(levels)))
        assert not np.any(holds(result["response_quantiles"], wrong.ppf(levels)))
    shared = mcmc_qn.estimate(Network(arrival_rate=0.6, demand=1), quantiles=levels, **options)[
        "response_quantiles"
    ]
    assert np.all(
        holds(
            shared, mcmc_qn.solve(mcmc_qn.MapPs.poisson(0.6, 1), quantiles=levels)["sojourn_quantiles"].value
        )
    )
    assert not np.all(
        holds(shared, stats.expon(0, 2.5).ppf(levels))
    )  # as first come, first served would give


def test_sweep_takes_an_arrival_rate_and_a_service_time(tmp_path):
    grid = {"classes.api.arrival_rate": [1, 2, 100], "stations.cpu.service_time.batch": [0.4]}
    rows = mcmc_qn.sweep(
        {"command": "solve", "model": case("mixed-routed"), "grid": grid}, tmp_path, workers=1
    )
    times = rows.query("measure == 'response_time' and label == 'api'")["value"].tolist()
    assert len(times) == 2 and times[0] < times[1] == pytest.approx(
        EXPECTED["mixed-routed"]["response_time"][2]
    )
