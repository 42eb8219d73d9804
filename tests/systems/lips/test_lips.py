"""Limited processor sharing: the solver, the approximation, the simulator, and the paper's theorems."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy import linalg

import mcmc_qn
from exact import lips as exact_lips
from exact import lips_levels, lips_sweeps
from experiments.lips_theorems import BURSTY, STEADY, UNEQUAL, VARIED, Server, tails_at
from mcmc_qn import Distribution, Lips, RefusedError
from mcmc_qn.commands.documents import from_document, to_document
from tests.harness import EXPECTED, FALSE_ALARM, case, case_names, holds
from tests.systems import plain_chains

SURE = {"confidence": 1 - FALSE_ALARM / 10, "rng": 1, "workers": 1}
FIXED = Distribution("deterministic", mean=1)
START, MATRIX = np.array([0.6, 0.4, 0]), np.array([[-3, 1, 0.5], [0.2, -2, 1], [0.7, 0, -0.9]])


def erlang(stages, mean=1):
    return Distribution("erlang", mean=mean, stages=stages)


def hyper(scv, mean=1):
    return Distribution("hyperexponential", mean=mean, scv=scv)


def mean_jobs(service, limit, rate=0.9, method=None):
    return mcmc_qn.solve(Lips(service=service, arrival_rate=rate, limit=limit), method=method)[
        "mean_jobs"
    ].value


@pytest.mark.parametrize("name", case_names("lips"))
def test_the_reference_cases(name):
    result = mcmc_qn.solve(case(name))
    for key, value in EXPECTED[name].items():
        assert result[key].value == pytest.approx(value, rel=1e-10)
    chances = result["jobs_pmf"].value
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    assert chances @ np.arange(len(chances)) == pytest.approx(EXPECTED[name]["mean_jobs"], rel=1e-9)


CORRELATED = {"C": [[-0.7, 0.1], [0.02, -0.15]], "D": [[0.5, 0.1], [0.03, 0.1]]}


def plain_chain(C, D, limit, most):
    """With each served job's own phase in the state. Gives the states and the generator."""
    states = [(n, p) for n in range(most) for p in itertools.product(range(3), repeat=min(n, limit))]
    index = {state: i for i, state in enumerate(states)}
    arriving, serving = np.zeros((2, len(states), len(states)))

    def move(rates, source, jobs, phases, flow):
        begun = (
            [((*phases, j), START[j]) for j in range(3)] if len(phases) < min(jobs, limit) else [(phases, 1)]
        )
        for target, chance in begun if jobs < most else []:
            rates[index[source], index[jobs, target]] += flow * chance

    for n, phases in states:
        move(arriving, (n, phases), n + 1, phases, 1)
        for k, i in enumerate(phases):
            move(serving, (n, phases), n - 1, phases[:k] + phases[k + 1 :], -MATRIX[i].sum() / len(phases))
            for j in {0, 1, 2} - {i}:
                move(serving, (n, phases), n, (*phases[:k], j, *phases[k + 1 :]), MATRIX[i, j] / len(phases))
    generator = np.kron(arriving, D) + np.kron(serving, np.eye(len(C))) + np.kron(np.eye(len(states)), C)
    return [state for state in states for _ in C], generator - np.diag(generator.sum(axis=1))


@pytest.mark.parametrize(
    ("arrivals", "C", "D", "first"),
    [
        ({"distribution": "exponential", "rate": 0.3}, [[-0.3]], [[0.3]], [1]),
        (erlang(2, mean=4), [[-0.5, 0.5], [0, -0.5]], [[0, 0], [0.5, 0]], [1, 0]),
        (CORRELATED, *CORRELATED.values(), [0.2, 0.8]),
    ],
    ids=["Poisson", "renewal", "correlated"],
)
@pytest.mark.slow
def test_every_measure_against_the_chain_of_each_jobs_phase(arrivals, C, D, first):
    states, generator = plain_chain(np.array(C), np.array(D), 2, 40)
    law, jobs = plain_chains.stationary(generator - np.diag(np.diag(generator))), [n for n, _ in states]
    remaining = np.linalg.solve(-MATRIX, np.ones(3))
    work = [remaining[list(phases)].sum() + (n - len(phases)) * START @ remaining for n, phases in states]
    flows = law.reshape(-1, len(C)) @ np.sum(D, axis=1)
    start, times = np.pad(first, (0, len(law) - len(C))), [20, 0, 1.5]
    early = np.array([np.bincount(jobs, start @ linalg.expm(generator * time)) for time in times])
    truth = {
        "mean_jobs": law @ jobs,
        "mean_sojourn": law @ jobs / flows.sum(),
        "jobs_pmf": np.bincount(jobs, law)[:10],
        "mean_workload": law @ work,
        "mean_busy_period": law[len(C) :].sum() / flows[0],
        "mean_jobs_at": early @ np.arange(40),
        "jobs_pmf_at": early[:, :10],
    }
    model = Lips(service=Distribution("phase-type", start=START, matrix=MATRIX), arrivals=arrivals, limit=2)
    result = mcmc_qn.solve(model, at=times)
    assert result.keys() == truth.keys() and from_document(to_document(model)) == model
    for name, value in truth.items():
        found = result[name].value[..., :10] if "pmf" in name else result[name].value
        assert found == pytest.approx(value, rel=1e-7, abs=1e-11), name
    assert holds(result["mean_jobs_at"], truth["mean_jobs_at"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"arrivals": BURSTY, "limit": 3},
        {"arrivals": erlang(3, 2), "limit": 2},
        {"arrival_rate": 0.5, "limit": math.inf},
    ],
)
def test_the_simulation_agrees_from_an_empty_start_and_tells_limits_apart(keys):
    model, at = Lips(service=VARIED, **keys).scaled(0.7), [0, 0.5, 10]
    checked = mcmc_qn.check(model, at=at, rel_error=0.05, rng=1, workers=1)
    assert checked and checked.converged and checked.exact.keys() <= checked.keys()
    first_come = mcmc_qn.solve(dataclasses.replace(model, limit=1), at=at)
    assert not holds(checked["mean_jobs_at"], first_come["mean_jobs_at"].value)[2]
    assert holds(checked["mean_workload"], first_come["mean_workload"].value)


def test_an_empty_start_with_fixed_times_and_unequal_shares():
    """Jobs come at 3, 6, 9, ..., and each stays for 2."""
    gaps, service = (Distribution("deterministic", mean=mean) for mean in (3, 2))
    result = mcmc_qn.estimate(
        Lips(service=service, arrivals=gaps, shares=[0.7, 0.3]), at=[2.9, 4, 5.5, 301], **SURE
    )
    assert result["mean_jobs_at"].value.tolist() == [0, 1, 0, 1]
    assert [float(result[name]) for name in ("mean_busy_period", "mean_workload")] == pytest.approx(
        [2, 2 / 3]
    )


@pytest.mark.parametrize(("service", "sign"), [(STEADY, 1), (VARIED, -1)], ids=["Erlang", "NWU"])
def test_the_orders_hold_in_law_at_every_time_under_bursty_arrivals(service, sign):
    first_come, shared = (tails_at(service, limit, [3, 30]) for limit in (1, 4))
    assert np.all(sign * (shared - first_come) > -1e-11) and np.max(sign * (shared - first_come)) > 0.01


@pytest.mark.parametrize("load", [0.01, 0.6, 0.999])
def test_the_two_exact_methods_agree(load):
    matrix = MATRIX * (START @ np.linalg.solve(-MATRIX, np.ones(3)))
    built = lips_levels.levels(START, matrix, -matrix.sum(axis=1), 3)
    swept, dense = (
        exact_lips._from_ratios(lips_sweeps.level_ratios(load, built, 10)),
        exact_lips._matrix_geometric(np.array([[-load]]), np.array([[load]]), built),
    )
    assert swept[0] == pytest.approx(dense[0], rel=1e-9)
    assert swept[1][:5] == pytest.approx(dense[1][:5], rel=1e-8)


@pytest.mark.parametrize("load", [1e-40, 0.5, 0.999999])
@pytest.mark.parametrize(
    ("service", "limit"),
    [
        (hyper(50), 1),
        (erlang(30), 1),
        (erlang(2), 2),
        (erlang(1), 7),
        (hyper(5), math.inf),
        (hyper(5), 10**15),
    ],
    ids=str,
)
def test_the_formula_is_exact_where_it_should_be(service, limit, load):
    assert mean_jobs(service, limit, load) == pytest.approx(
        mean_jobs(service, limit, load, "approx"), rel=1e-8, abs=0
    )


def test_the_formula_is_not_exact_for_every_erlang_law_at_limit_2():
    assert mean_jobs(erlang(4), 2) == pytest.approx(6.264956, abs=1e-6)
    assert mean_jobs(erlang(4), 2, method="approx") == pytest.approx(6.266250, abs=1e-6)


@pytest.mark.parametrize(
    ("service", "ratios"),
    [
        (erlang(4), [1.0507, 1.1375, 1.2078, 1.2648]),
        (erlang(2), [1.0290, 1.0786, 1.1188, 1.1513]),
        (hyper(3), [0.9511, 0.8681, 0.8015, 0.7478]),
        (hyper(7), [0.9237, 0.7944, 0.6909, 0.6079]),
    ],
    ids=["E4", "E2", "H2-3", "H2-7"],
)
@pytest.mark.slow
def test_the_papers_table(service, ratios):
    found = [mean_jobs(service, limit) / mean_jobs(service, 1) for limit in (2, 4, 6, 8)]
    assert found == pytest.approx(ratios, abs=6e-5)


@pytest.mark.parametrize(("service", "sign"), [(erlang(3), 1), (hyper(4), -1)], ids=["NBUE", "NWUE"])
@pytest.mark.slow
def test_sharing_hurts_steady_jobs_and_helps_varied_ones(service, sign):
    for load, limit in itertools.product([0.3, 0.9], [2, 5, math.inf]):
        assert sign * (mean_jobs(service, limit, load) - mean_jobs(service, 1, load)) > 0
    gaps = Distribution("uniform", low=0, high=3)
    one, many = (
        mcmc_qn.estimate(Lips(service=service, arrivals=gaps, limit=limit), rel_error=0.05, **SURE)[
            "mean_jobs"
        ]
        for limit in (1, 8)
    )
    assert one.high < many.low if sign > 0 else many.high < one.low


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"service": erlang(20), "limit": 30}, "phase space is too large.*`estimate`"),
        ({"service": erlang(10**9)}, "1,000,000,000 phases.*`estimate`"),
        ({"service": FIXED}, "phase-type.*`estimate`"),
        ({"shares": [0.7, 0.3]}, "equal shares"),
        ({"arrivals": {"distribution": "deterministic"}}, "phase-type arrivals"),
        ({"arrivals": erlang(2, mean=1 / 0.9), "limit": math.inf}, "Poisson"),
    ],
)
def test_the_solver_refuses_what_it_cannot_do(keys, words):
    with pytest.raises(RefusedError, match=words):
        mcmc_qn.solve(Lips(**{"service": erlang(2), "arrival_rate": 0.9, "limit": 2} | keys))


def test_the_approximation_takes_any_law_with_two_moments():
    assert mean_jobs(FIXED, 2, 0.5, "approx") == pytest.approx(0.875)
    with pytest.raises(RefusedError, match="finite variance"):
        mean_jobs(Distribution("pareto", mean=1, shape=2), 2, 0.5, "approx")


def _trace(jobs=600):
    rng = np.random.default_rng(5)
    # Within a busy period, very unequal shares magnify rounding errors exponentially. Keep both mild.
    return rng.exponential(1.3, jobs), rng.gamma(0.5, 2, jobs)


def _sojourns_by_definition(gaps, sizes, shares_for):
    arrivals, line, now, sojourns = list(zip(np.cumsum(gaps), sizes, strict=True)), [], 0.0, []
    while arrivals:
        shares = shares_for(len(line)) if line else []
        ends = [
            (job[1] / share, k) for k, (job, share) in enumerate(zip(line, shares, strict=False)) if share
        ]
        step, leaver = min([*ends, (arrivals[0][0] - now, -1)])
        now += step
        for job, share in zip(line, shares, strict=False):
            job[1] -= step * share
        if leaver < 0:
            line.append(list(arrivals.pop(0)))
        else:
            sojourns.append(now - line.pop(leaver)[0])
    return sojourns


@pytest.mark.parametrize("limit", [1, 2, 7, 10**9, None])
@pytest.mark.slow
def test_a_server_follows_the_definition_across_stretches(limit):
    gaps, sizes = _trace()
    server = Server(limit)
    truth = _sojourns_by_definition(
        gaps, sizes, lambda n: [1 / min(n, limit)] * min(n, limit) if limit else UNEQUAL[min(n, 4) - 1]
    )
    parts = np.split(np.arange(len(gaps)), [1, 2, 50, 333])
    sojourns = np.concatenate([server.serve(gaps[part], sizes[part])[0] for part in parts])
    assert len(truth) > 500
    assert sojourns[: len(truth)] == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("limit", [1, 3, 10**9, None])
def test_the_workload_path_is_the_same_for_every_limit_and_all_shares(limit):
    server = Server(limit)
    work = 0.0
    for gap, size in zip(*_trace(), strict=True):
        idle = server.serve(np.array([gap]), np.array([size]))[1]
        assert idle == pytest.approx(max(gap - work, 0), abs=1e-9)
        work = max(work - gap, 0) + size
        assert server.work == pytest.approx(work, abs=1e-9)


def test_the_simulation_agrees_with_the_solver_but_not_with_another_limit():
    service = Distribution("phase-type", start=START, matrix=MATRIX * 1e-3)
    model = Lips(service=service, arrival_rate=0.6 / service.mean, limit=2)
    assert mcmc_qn.check(model, rel_error=0.03, rng=1, workers=1)
    estimated = mcmc_qn.estimate(Lips(service=hyper(4), arrival_rate=0.5, limit=2), rel_error=0.05, **SURE)
    assert holds(estimated["mean_jobs"], mean_jobs(hyper(4), 2, 0.5))
    assert not holds(estimated["mean_jobs"], mean_jobs(hyper(4), 3, 0.5))


def test_renewal_arrivals_against_the_gi_m_1_queue():
    root = 0.5
    for _ in range(200):
        root = math.exp(-1.5 * (1 - root))
    model = Lips(service=erlang(1, mean=2), arrivals=Distribution("deterministic", mean=3), limit=1)
    result = mcmc_qn.estimate(model, rel_error=0.02, times=[0, 1, 10], quantiles=[0.5, 0.99], **SURE)
    sojourn = 2 / (1 - root)  # exponential
    assert holds(result["mean_sojourn"], sojourn)
    assert holds(result["sojourn_variance"], sojourn**2)
    assert holds(result["sojourn_tail"], np.exp(-np.array([0, 1, 10]) / sojourn)).all()
    assert holds(result["sojourn_quantiles"], -sojourn * np.log([0.5, 0.01])).all()


def test_unequal_shares_from_the_model_reach_the_server():
    # Serving only the newest job is insensitive to the service law, as long as the limit is seldom reached.
    model = Lips(service=hyper(5), arrival_rate=0.4, shares=np.eye(16))
    estimated = mcmc_qn.estimate(model, rel_error=0.05, **SURE)["mean_jobs"]
    assert holds(estimated, 0.4 / 0.6)
    assert not holds(estimated, mean_jobs(hyper(5), 1, 0.4))


@pytest.mark.parametrize("load", [1e-60, 0.7])
def test_jobs_that_never_meet_take_exactly_their_service_time(load):
    service, gaps = (Distribution("deterministic", value=mean) for mean in (0.3, 0.3 / load))
    result = mcmc_qn.estimate(Lips(service=service, arrivals=gaps, limit=3), times=[0.29, 0.3], **SURE)
    assert result.converged
    assert result["mean_jobs"].value == pytest.approx(load, rel=1e-9, abs=0)
    assert result["sojourn_tail"].value.tolist() == [1, 0]
    assert holds(result["sojourn_quantiles"], 0.3).all()


@pytest.mark.parametrize(
    ("shape", "limit", "words"),
    [
        (1.5, math.inf, "voids the intervals"),
        (3.5, 2, "voids the intervals"),
        (3.5, math.inf, "sojourn_variance"),
        (7, 2, None),
    ],
)
def test_infinite_moments_bring_a_warning(shape, limit, words):
    model = Lips(service=Distribution("pareto", mean=1, shape=shape), arrival_rate=0.3, limit=limit)
    notes = [note for note in mcmc_qn.estimate(model, max_time=0.01, **SURE).notes if "infinite" in note]
    assert words in notes[0] if words else not notes


@pytest.mark.slow
def test_an_arrival_at_exactly_that_time_counts_whatever_the_rounding():
    model = Lips(service=erlang(1, 0.9), arrivals=FIXED, limit=1)
    found = mcmc_qn.estimate(model, at=range(1, 9), rel_error=0.2, **SURE)["mean_jobs_at"]
    assert found.value[0] == 1 and holds(found[2], 1 + math.exp(-1 / 0.9)) and np.all(found.value >= 1)


@pytest.mark.parametrize("at", [[0], [0.5, 5], [1e-9, 1.001]])
@pytest.mark.slow
def test_a_time_with_no_jobs_stalls_no_run(at):
    model = Lips(service=erlang(1), arrivals=Distribution("uniform", low=1, high=3), limit=2)
    result = mcmc_qn.estimate(model, at=at, rel_error=0.1, rng=1, workers=1)
    assert result.converged and result["mean_jobs_at"].high[0] == 0
