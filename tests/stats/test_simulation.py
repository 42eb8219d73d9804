"""The output analysis that the simulators share, on processes whose answers are known."""

import dataclasses
import pickle
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

import mcmc_qn
from mcmc_qn import MapPs, RefusedError
from mcmc_qn.runtime import variates
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats import convergence
from mcmc_qn.stats.simulation import driver as simulation
from mcmc_qn.stats.simulation import replications, stages
from mcmc_qn.stats.simulation.batches import Batches
from mcmc_qn.stats.simulation.quantiles import Histogram, Quantiles, bin_of
from mcmc_qn.stats.simulation.ratios import Chance, Controlled, Ratio
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.lips import simulator as lips
from tests.harness import FALSE_ALARM, case, covers, holds


@dataclass(frozen=True)
class Decay:
    """An autoregression about 100, from `first`. `stuck` gives each replication a level of its own."""

    first: float = 0.0
    stuck: float = 0.0
    block_events: int = 20_000

    def start(self, replication, stream):
        return np.random.default_rng(stream), [self.first], 100 + self.stuck * replication

    def advance(self, state, events, stream):
        rng, last, level = state
        path, last = signal.lfilter([1], [1, -0.99], rng.standard_normal(events), zi=last)
        return (rng, last, level), {"time": events, "area": (level + path).sum(), "never": np.zeros(2)}


def run_decay(simulator, target, max_time=None, workers=1, **options):
    measures = {
        "level": Ratio("area", "time"),
        "unseen": Chance("never", "time", {"case": ["possible", "impossible"]}, certain=[False, True]),
    }
    return simulation.simulate(
        simulator, measures, Run(1, workers, max_time), target, default="level", **options
    )


@pytest.mark.parametrize(("load", "scv", "seeds"), [(0.5, 7, 40), (0.9, 1, 25)])
@pytest.mark.slow
def test_intervals_cover_under_the_stopping_rule(load, scv, seeds):
    service = mcmc_qn.Distribution("hyperexponential", mean=1, scv=scv)
    model = mcmc_qn.Lips(service=service, arrival_rate=load, limit=4)
    truth = mcmc_qn.solve(model)["mean_jobs"].value
    found = [
        mcmc_qn.estimate(model, rel_error=0.1, rng=seed, workers=1)["mean_jobs"] for seed in range(seeds)
    ]
    assert all(measure.high - measure.low <= 0.2 * measure.value for measure in found)
    assert covers([holds(measure, truth) for measure in found], 0.93)
    assert not covers([holds(measure, truth, shrink=0.05) for measure in found], 0.93)


def test_a_far_start_is_left_out():
    target = Target(0.01, 1 - FALSE_ALARM)
    near, far = run_decay(Decay(), target), run_decay(Decay(first=1e30), target)
    assert far.converged
    assert holds(far["level"], 100)
    assert far.details["warm_up_events"] > 2 * 30 * np.log(10) / 0.01 and near.converged
    assert far.details["warm_up_time"] == far.details["warm_up_events"]


def test_replications_that_disagree_are_flagged_by_r_hat(monkeypatch):
    monkeypatch.setattr(stages, "_BLOCKS_BEFORE_JUDGING", 10)
    monkeypatch.setattr(stages, "MOST_BLOCKS_UNSETTLED", 10)
    result = run_decay(Decay(stuck=5), Target(0.5))
    assert not result.converged
    assert result.details["r_hat"] > 1.5
    assert "not settled: the replications disagree (R-hat" in result.notes[0]


def test_an_unseen_event_has_a_bound_and_never_meets_the_target(monkeypatch):
    monkeypatch.setattr(stages, "_BLOCKS_BEFORE_JUDGING", 100)
    result = run_decay(Decay(), Target(0.5, measure="unseen"))
    assert not result.converged
    assert "gave up" in result.notes[-1]
    assert 0 < result["unseen"].high[0] < 0.01
    assert result["unseen"].high[1] == 0


def test_a_system_that_cannot_settle_is_refused_unless_time_is_limited():
    model = MapPs.poisson(0.999999, 1)
    with pytest.raises(RefusedError, match="max_time"):
        mcmc_qn.estimate(model)
    result = mcmc_qn.estimate(model, max_time=0.05, rng=1)
    assert not result.converged
    assert "not settled" in result.notes[0]


@pytest.mark.parametrize("risk", [0.05, 1e-3])
@pytest.mark.parametrize("clusters", [0.5, 4, 15, 300])
@pytest.mark.slow
def test_rare_events_that_come_in_clusters_are_covered(clusters, risk):
    rng, trials, size = np.random.default_rng(1), 4000, 200
    counts = rng.gamma(rng.poisson(clusters / 256, (16, 16, trials)), size)
    batches = Batches({"seen": counts, "all": np.full((16, 16), 1e6)}, 2 * size / 256e6)
    measure = Chance("seen", "all", {"trial": range(trials)}).measure(batches, risk)
    truth = clusters * size / 256e6
    assert covers(holds(measure, truth), 1 - risk)
    assert not covers(holds(measure, truth, shrink=0.1), 1 - risk)


@pytest.mark.parametrize("risk", [0.05, 1e-3])
@pytest.mark.parametrize("observations", [12, 40, 400])
@pytest.mark.slow
def test_means_and_chances_given_a_rare_condition_are_covered(observations, risk):
    rng, labels = np.random.default_rng(1), {"trial": range(3000)}
    counts = rng.poisson(observations / 256, (16, 16, 3000))
    batches = Batches({"count": counts, "sum": rng.gamma(counts), "hit": rng.binomial(counts, 0.05)}, 1e-5)
    assert covers(holds(Ratio("sum", "count", labels).measure(batches, risk), 1), 1 - risk)
    assert covers(holds(Chance("hit", "count", labels).measure(batches, risk), 0.05), 1 - risk)


def test_a_ratio_of_hardly_any_observations_has_no_bound():
    counts = np.zeros((16, 16))
    counts[0, :3] = 1
    measure = Ratio("sum", "count").measure(Batches({"sum": 7 * counts, "count": counts}, 0.01), 0.05)
    assert (measure.low, measure.value, measure.high) == (0, 7, np.inf)


def test_quantile_intervals_hold_the_binning_error_and_admit_ignorance():
    histogram = Histogram(unit=1e-9)
    edges = histogram.edges()
    for time in (0, 1e-300, 2.0**-16, 0.7, 1, 2.0**24, 1e200):
        index = bin_of(float(time), histogram.precision)
        assert edges[index] <= time * 1e-9 < edges[index + 1]
    counts = np.tile(histogram.empty(), (16, 16, 1))
    counts[..., bin_of(0.7, histogram.precision)] = 1000
    quantiles = Quantiles("counts", histogram, np.array([0.5, 1 - 1e-9]))
    measure = quantiles.measure(Batches({"counts": counts}, 0.004), 0.05)
    assert measure.low[0] <= 0.7e-9 <= measure.high[0] < 1.008 * measure.low[0]
    assert measure.high[1] == np.inf


@pytest.mark.slow
def test_a_target_on_quantiles_refines_the_bins():
    model = MapPs.poisson(0.1, 1)
    result = mcmc_qn.estimate(model, measure="sojourn_quantiles", quantiles=[0.8], rel_error=0.004, rng=1)
    measure = result["sojourn_quantiles"]
    assert result.converged
    assert measure.high - measure.low <= 0.008 * measure.value


@pytest.mark.slow
def test_a_seed_fixes_the_result_for_any_workers():
    one, three = (mcmc_qn.estimate(case("lips-h2"), rel_error=0.04, rng=3, workers=n) for n in (1, 3))
    assert one == three
    queue = lips.simulator(case("lips-h2"), np.ones(1), Histogram(1))
    state, _ = queue.advance(queue.start(0, Run(1).stream()), 1000, Run(1).stream())
    copies = [pickle.loads(pickle.dumps((queue, state))), (queue, state)]
    assert len({each.advance(state, 1000, Run(2).stream())[1]["job_time"] for each, state in copies}) == 1


@pytest.mark.slow
def test_memory_is_flat_in_run_length():
    run_decay(Decay(), Target(0.5))  # imports would count towards the first peak
    peaks, events = [], []
    for rel_error in (0.05, 0.0012):
        tracemalloc.start()
        events.append(run_decay(Decay(block_events=4000), Target(rel_error)).draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert events[1] > 10 * events[0]
    assert peaks[1] < 2 * peaks[0]


@pytest.mark.slow
def test_arviz_statistics_ignore_the_unit_and_are_none_where_undefined():
    draws = 1e-30 * np.random.default_rng(1).standard_normal((4, 1000))
    assert convergence.r_hat(draws) < 1.01 < convergence.r_hat(draws + 1e-30 * np.arange(4)[:, None])
    assert 2500 < convergence.bulk_ess(draws) < 6000
    assert 2500 < convergence.tail_ess(draws) < 6000
    assert convergence.mcse(draws) == pytest.approx(1e-30 / 4000**0.5, rel=0.25, abs=0)
    assert convergence.r_hat(draws[:1]) is None
    assert convergence.bulk_ess(draws[:, :3]) is None
    assert convergence.mcse(np.ones((4, 100))) is None


def test_the_quick_r_hat_is_arviz_s():
    rng = np.random.default_rng(2)
    for draws in (
        rng.random((16, 17)),
        rng.poisson(2, (4, 30)) * 1.0,
        rng.normal(np.arange(8)[:, None], 2, (8, 16)),
    ):
        assert convergence.rank_r_hat(draws) == pytest.approx(convergence.r_hat(draws), rel=1e-9)
    assert convergence.rank_r_hat(np.ones((4, 20))) is None


@dataclass(frozen=True)
class Clock:
    """Its level is 1 for the first events, and 2 from then on."""

    switch: float
    block_events: int = 64_000

    def start(self, replication, stream):
        return 0

    def advance(self, done, events, stream):
        level = (1 + (done >= self.switch)) * (1 + 0.01 * variates.normal(stream))
        return done + events, {"time": events, "area": level * events, "never": np.zeros(2)}


def test_only_the_fresh_stage_is_counted():
    pilot = run_decay(Clock(np.inf), Target(0.1)).details["warm_up_events"]
    result = run_decay(Clock(pilot), Target(0.1))
    assert result.converged and result.draws >= 16 * 4 * pilot
    assert result["level"].value == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_long_run_forks_its_replications_into_independent_paths(monkeypatch):
    paths, step = [], replications.Replications._step
    monkeypatch.setattr(
        replications.Replications,
        "_step",
        lambda self, **given: paths.append(len(self._paths)) or step(self, **given),
    )
    results = [
        run_decay(Clock(np.inf, block_events=1024), Target(1e-4), workers=workers) for workers in (1, 3)
    ]
    assert results[0] == results[1] and results[0].converged and max(paths) > 32
    assert abs(results[0]["level"].value - 1) < 2e-4


def test_a_run_cut_short_names_the_test_that_failed():
    result = mcmc_qn.estimate(case("lips-h2"), max_time=1e-9, rng=1)
    assert not result.converged and ("R-hat" in result.notes[0]) == (result.details["r_hat"] > 1.1)


@pytest.mark.slow
def test_heavy_tailed_service_does_not_stop_low():
    model = dataclasses.replace(case("lognormal"), service=mcmc_qn.Distribution("lognormal", mean=1, scv=10))
    results = [mcmc_qn.estimate(model, rel_error=0.2, rng=seed, workers=1) for seed in range(30)]
    for name, truth in (("mean_jobs", 3.25), ("sojourn_variance", 5.5**2 + 11**3 / 3 + 10)):
        assert covers([holds(result[name], truth) for result in results], 0.95)
        assert not covers([holds(result[name], truth, 0.05) for result in results], 0.95)
    assert "too rare for this run" in results[0].notes[0]


def test_controls_narrow_the_means_of_a_busy_queue(monkeypatch):
    options = {"rel_error": 0.5, "confidence": 1 - FALSE_ALARM, "rng": 1, "workers": 1}
    narrow = mcmc_qn.estimate(MapPs.poisson(0.8, 1), **options)["mean_jobs"]
    monkeypatch.setattr(Controlled, "measure", Ratio.measure)
    plain = mcmc_qn.estimate(MapPs.poisson(0.8, 1), **options)["mean_jobs"]
    assert holds(narrow, 4) and narrow.high - narrow.low < 0.5 * (plain.high - plain.low)
