"""What it costs to guarantee every measure: beside the last release, and beside approximate MVA."""

import functools
import importlib.util
import multiprocessing
import time
from typing import Any
from unittest import mock

import numpy as np
import threadpoolctl

import mcmc_qn
from experiments import release
from experiments.timing import case, markdown_table, race
from mcmc_qn.stats.betting import MeanBounds, RatioBounds
from tests.harness import EXPECTED

_SINGLE_SERVER = ("net-8x4", "net-16x8", "net-32x16-sparse", "net-64x32-sparse")
_CASES = (*_SINGLE_SERVER, "net-multiserver", "cs-office", "cs-1000x1-heavy")
_MOST_SECONDS, _IMPORT_SECONDS = 20, 10
_Z, _SEEDS = 1.959964, 5


def times() -> str:
    rows = []
    for name in _CASES:
        runs = [release.beside(name, 9), release.beside(name, 9, measure="response_time")]
        rows.append(
            [name, *(cell for run in runs for cell in (1e3 * run.then, 1e3 * run.now, run.time_ratio))]
        )
    header = ["case", "log G: then (ms)", "now", "ratio", "response time: then, unproved", "now", "ratio"]
    return markdown_table(f"Time to 1% on one core, beside commit {release.COMMIT}", header, rows)


def _normal_mean(bounds: MeanBounds, seen: Any) -> tuple[Any, Any]:
    reach = _Z * np.sqrt(seen.squares) / seen.count
    return seen.mean - reach, seen.mean + reach


def _normal_ratio(bounds: RatioBounds, seen: Any) -> tuple[Any, Any]:
    ratio, squares, _ = seen.residuals()
    reach = _Z * np.sqrt(squares) / seen.bottom
    return ratio - reach, ratio + reach


def _widths(model: Any, seed: int, names: list[str]) -> list[Any]:
    """The same run twice: the second time, plain normal intervals stand in for the measures' bounds."""
    proved, true_bounds = mcmc_qn.estimate(model, rng=seed, workers=1), MeanBounds.at

    def mean_bounds(bounds: MeanBounds, seen: Any) -> tuple[Any, Any]:
        """log G keeps its own, so that the run stops at the same draw."""
        return (_normal_mean if np.ndim(seen.mean) else true_bounds)(bounds, seen)

    with (
        mock.patch.object(RatioBounds, "at", _normal_ratio),
        mock.patch.object(MeanBounds, "at", mean_bounds),
    ):
        normal = mcmc_qn.estimate(model, rng=seed, workers=1)
    assert normal.draws == proved.draws
    pairs = [
        [np.ravel(result[name].high - result[name].low) for result in (proved, normal)] for name in names
    ]
    return [wide[narrow > 0] / narrow[narrow > 0] for wide, narrow in pairs]


def widths() -> str:
    rows = []
    for name in _CASES:
        names = ["response_time", "station_queue_length" if name.startswith("net") else "queue_length"]
        by_seed = [_widths(case(name), seed, names) for seed in range(_SEEDS)]
        ratios = [np.concatenate(each) for each in zip(*by_seed, strict=True)]
        rows.append([name, *(float(summary(each)) for each in ratios for summary in (np.median, np.max))])
    header = ["case", "response time: median", "worst", "queue length: median", "worst"]
    return markdown_table("Widths in the default run, over the normal ones from the same draws", header, rows)


def _approximations(name: str, line: Any) -> list[Any]:
    model = case(name)
    given, ours = (
        (model.demand, model.users, model.think_time),
        functools.partial(mcmc_qn.estimate, model, measure="response_time", workers=1),
    )
    truth = EXPECTED[name].get("response_time") or ours(rel_error=0.001, rng=2)["response_time"].value
    found = race(
        {
            "ours": lambda: ours(rng=1)["response_time"].value,
            "bs": lambda: line.pfqn_bs(*given)[3].sum(axis=0),
        },
        rounds=3,
    )
    cells = [cell for seconds, each in found.values() for cell in (seconds, _error(each, truth))]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            seconds, waits = pool.apply_async(_linearizer, given).get(_MOST_SECONDS + _IMPORT_SECONDS)
        except multiprocessing.TimeoutError:
            return [name, *cells, f"over {_MOST_SECONDS}", ""]
    return [name, *cells, seconds, _error(waits, truth)]


def _linearizer(demand: Any, users: Any, think_time: Any) -> tuple[float, Any]:
    from line_solver.api import pfqn

    with threadpoolctl.threadpool_limits(1):
        started = time.perf_counter()
        waits = pfqn.pfqn_linearizer(demand, users, think_time, ["PS"] * len(demand))[2]
    return time.perf_counter() - started, waits.sum(axis=0)


def _error(found: Any, truth: Any) -> str:
    return f"{np.max(np.abs(found / truth - 1)):.2%}"


def approximate_mva() -> str:
    title = "Every class's response time to a guaranteed 1%, beside LINE's approximate MVA, on one core"
    if importlib.util.find_spec("line_solver") is None:
        return f"### {title}\n\n`line-solver` is missing.\n"
    from line_solver.api import pfqn

    with threadpoolctl.threadpool_limits(1):
        rows = [_approximations(name, pfqn) for name in _SINGLE_SERVER]
    header = ["network", "ours (s)", "worst error", "`pfqn_bs` (s)", "worst error"]
    return markdown_table(title, [*header, "`pfqn_linearizer` (s)", "worst error"], rows)


def queue_lengths() -> str:
    options = {"measure": "queue_length", "rel_error": 0.02, "rng": 1, "workers": 1}
    seconds, result = race({"": lambda: mcmc_qn.estimate(case("net-32x16-sparse"), **options)}, rounds=3)[""]
    title = "Every station and class's queue length to a guaranteed 2%, on one core"
    return markdown_table(
        title, ["network", "seconds", "draws"], [["net-32x16-sparse", seconds, f"{result.draws:,}"]]
    )


def run() -> list[str]:
    return [times(), widths(), queue_lengths(), approximate_mva()]
