"""How often the simulations' 95% intervals hold the exact value, with their own warm-up and stopping rule.

Run as `python -m experiments.simulation_coverage [SEEDS]`.
"""

import sys
from collections.abc import Iterable

import numpy as np

import mcmc_qn
from experiments.timing import markdown_table


def _lips(load: float, scv: float) -> mcmc_qn.Lips:
    service = mcmc_qn.Distribution("hyperexponential", mean=1, scv=scv)
    return mcmc_qn.Lips(service=service, arrival_rate=load, limit=4)


#: Loose targets are the hard ones: the runs are short, so their variances are skewed and noisy.
CASES = {
    "lips, load 0.5, scv 1": (_lips(0.5, 1), 0.02),
    "lips, load 0.5, scv 7": (_lips(0.5, 7), 0.05),
    "lips, load 0.9, scv 1": (_lips(0.9, 1), 0.1),
    "lips, load 0.9, scv 7": (_lips(0.9, 7), 0.1),
}


def trials(name: str, seeds: Iterable[int]) -> list[dict[str, np.ndarray]]:
    """For each seed, the jobs simulated, and for each measure which intervals held."""
    model, rel_error = CASES[name]
    truth = mcmc_qn.solve(model)
    outcomes = []
    for seed in seeds:
        result = mcmc_qn.estimate(model, rel_error=rel_error, rng=seed, workers=1)
        outcome = {"jobs": np.array(result.draws)}
        for key, exact in truth.items():
            low, high, value = (np.ravel(end) for end in (result[key].low, result[key].high, exact.value))
            size = min(low.size, value.size)  # the two lists of jobs_pmf end at different places
            outcome[key] = (low[:size] <= value[:size]) & (value[:size] <= high[:size])
        outcomes.append(outcome)
    return outcomes


def table(outcomes: dict[str, list[dict[str, np.ndarray]]]) -> str:
    """An array shows its worst element, then the mean over its elements."""
    measures = [
        key for key in dict.fromkeys(key for runs in outcomes.values() for key in runs[0]) if key != "jobs"
    ]

    def coverage(runs: list[dict[str, np.ndarray]], key: str) -> str:
        if key not in runs[0]:
            return ""
        rates = 100 * np.mean([run[key] for run in runs], axis=0)
        return f"{rates.min():.1f}" + (f" / {rates.mean():.1f}" if rates.size > 1 else "")

    rows = [
        ("seeds", *(f"{len(runs):,}" for runs in outcomes.values())),
        ("`rel_error`", *(CASES[name][1] for name in outcomes)),
        ("median jobs", *(f"{np.median([run['jobs'] for run in runs]):,.0f}" for runs in outcomes.values())),
        *((f"`{key}`", *(coverage(runs, key) for runs in outcomes.values())) for key in measures),
    ]
    return markdown_table("Coverage in percent", ("", *outcomes), rows)


def main(seeds: int = 1000) -> None:
    print(table({name: trials(name, range(seeds)) for name in CASES}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
