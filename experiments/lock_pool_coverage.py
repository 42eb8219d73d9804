"""How often the 95% intervals of the RWQ and two-layer simulations hold the exact value.

Run as `python -m experiments.lock_pool_coverage [SEEDS]`.
"""

import sys

import numpy as np

import mcmc_qn
from experiments.timing import case, markdown_table
from mcmc_qn.files.documents import from_document, to_document

CASES = [
    ("rwq-6", {}),
    ("rwq-6", {"io_rates": [1e6, 1]}),
    ("rwq-6", {"request_probability": 0.001, "release_probability": 0.01}),
    ("two-layer", {}),
    ("two-layer", {"node_rates": [5e6, 7, 6]}),
    ("two-layer", {"jobs": 40}),
]


def main(seeds: int = 200) -> None:
    rows = []
    for name, changes in CASES:
        model = from_document(to_document(case(name)) | changes)
        truth, hits = mcmc_qn.solve(model), []
        for seed in range(seeds):
            result = mcmc_qn.estimate(model, rel_error=0.02, rng=seed, workers=1)
            low, high, value = (
                np.concatenate([np.ravel(getattr(side[key], end)) for key in result if key in truth])
                for side, end in ((result, "low"), (result, "high"), (truth, "value"))
            )
            hits.append(((low <= value) & (value <= high))[value > 0])
        rates = 100 * np.mean(hits, axis=0)
        changed = ", ".join(f"{key} = {value}" for key, value in changes.items())
        rows.append([name, changed, rates.size, f"{rates.mean():.1f}", f"{rates.min():.1f}"])
    header = ["case", "changed", "elements", "mean coverage, %", "worst element, %"]
    print(markdown_table(f"Coverage over {seeds} seeds at rel_error 0.02", header, rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
