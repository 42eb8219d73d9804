"""How far the RWQ and two-layer approximations lie from the exact chains, over random models.

Run as `python -m experiments.approximation_errors rwq|two-layer [MODELS]`.
"""

import sys

import numpy as np

import mcmc_qn
from experiments.random_models import random_rwq, random_two_layer
from experiments.timing import markdown_table

#: The rank and the title of a model's group, and its errors by column.
Trial = tuple[tuple[int, str], dict[str, float]]


def _error(exact: mcmc_qn.Result, approximate: mcmc_qn.Result, name: str, element=slice(None)) -> float:
    """The largest relative error among the elements that are not 0."""
    truth, rough = (np.ravel(result[name].value[element]) for result in (exact, approximate))
    return float(np.max(np.abs(rough[truth > 0] / truth[truth > 0] - 1)))


def _rwq(rng: np.random.Generator) -> Trial:
    model = random_rwq(rng, most_jobs=6)
    exact, approximate = (mcmc_qn.solve(model, method=method, max_waits=3) for method in ("exact", "approx"))
    q = exact["conflict_probability"].value
    level = int(np.searchsorted([0.3, 0.7, 0.95], q))
    group = "conflict probability " + ("below 0.3", "0.3 to 0.7", "0.7 to 0.95", "above 0.95")[level]
    columns = {"P({})": "waits_pmf", "time given {}": "response_given_waits"}
    return (level, group), {
        title.format(k): _error(exact, approximate, name, k)
        for title, name in columns.items()
        for k in (0, 1, 3)
    }


def _two_layer(rng: np.random.Generator) -> Trial:
    model = random_two_layer(rng, most_jobs=5)
    exact, approximate = (mcmc_qn.solve(model, method=method) for method in ("exact", "approx"))
    busiest = exact["utilization"].value.max()
    level = int(np.searchsorted([0.8, 0.95], busiest))
    group = "busiest node " + ("below 80%", "80 to 95%", "above 95%")[level]
    names = ("throughput", "node_jobs", "station_jobs", "response_time")
    return (level, group), {f"`{name}`": _error(exact, approximate, name) for name in names}


def main(kind: str, models: int = 400) -> None:
    rng = np.random.default_rng(1)
    trials = [{"rwq": _rwq, "two-layer": _two_layer}[kind](rng) for _ in range(int(models))]
    rows = []
    for group in sorted({group for group, _ in trials}):
        errors = 100 * np.array([list(found.values()) for own, found in trials if own == group])
        summary = np.percentile(errors, [50, 90, 100], axis=0).T
        rows.append([group[1], len(errors), *(" / ".join(f"{e:.1f}" for e in column) for column in summary)])
    title = "Relative error in percent: median / 90th percentile / worst"
    print(markdown_table(title, ["", "models", *trials[0][1]], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
