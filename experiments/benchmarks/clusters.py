"""Networks of many multi-server stations: times to a guarantee, perfect states, and growth."""

import functools
import time

import mcmc_qn
from experiments.clusters import cluster
from experiments.timing import case, in_fresh_process, markdown_table, race
from tests.harness import EXPECTED

_SAMPLED = ("cluster-200x20", "cluster-1000x10")
_CASES = (*_SAMPLED, "cluster-500x20-batch", "cluster-200x20-saturated")


def targets() -> str:
    rows = []
    for name in _CASES:
        model = case(name)
        entrants = {
            measure: functools.partial(mcmc_qn.estimate, model, measure=measure, rng=1, workers=2)
            for measure in ("log_g", "response_time")
        }
        if name in _SAMPLED:
            entrants["states"] = functools.partial(
                mcmc_qn.sample, model, draws=250, chains=4, rng=1, workers=2
            )
        times = race(entrants, rounds=3 if name in EXPECTED else 1)
        result = times["log_g"][1]
        error = f"{result['log_g'].value - EXPECTED[name]['log_g']:+.4f}" if name in EXPECTED else ""
        seconds = [times.get(each, [""])[0] for each in ("log_g", "response_time", "states")]
        rows.append(
            [name, *seconds, result.details["acceptance"], result.details["relative_variance"], error]
        )
    header = ["network", "log G (s)", "response times (s)", "1,000 perfect states (s)", "mean weight"]
    return markdown_table(
        "A guaranteed 1% at 95%, on two cores", [*header, "relative variance", "error in log G"], rows
    )


def _timed(stations: int) -> float:
    model = cluster(stations)
    mcmc_qn.estimate(cluster(), rel_error=0.003, rng=0, workers=2)
    started = time.perf_counter()
    mcmc_qn.estimate(model, rng=1, workers=2)
    return time.perf_counter() - started


def growth() -> str:
    rows = [[f"{stations:,}", *in_fresh_process(_timed, stations)] for stations in (100, 1000, 10_000)]
    return markdown_table(
        "Growth of a guaranteed 1% in log G, with 20 classes", ["stations", "seconds", "peak MB"], rows
    )


def run() -> list[str]:
    return [targets(), growth()]
