"""How often the client-server intervals hold: `python -m experiments.client_server_coverage [SEEDS]`."""

import sys
import tempfile

import mcmc_qn
from experiments.timing import markdown_table

LOADS = {"light": 0.1, "critical": 1.0, "heavy": 4.0}
MEASURES = ("log_g", "utilization", "throughput", "queue_length", "response_time")


def coverage(method: str, rel_error: float, seeds: int) -> list[list[str]]:
    models = {
        name: mcmc_qn.ClientServer.from_alphas(
            [load * share / 120 for share in (0.2, 1.0, 2.8)], [50, 40, 25]
        )
        for name, load in LOADS.items()
    }
    plan = {"command": "estimate", "seed": 1, "replications": seeds, "grid": {"model": models}}
    with tempfile.TemporaryDirectory() as folder:
        rows = mcmc_qn.sweep(plan | {"options": {"method": method, "rel_error": rel_error}}, folder)
    table = []
    for name, model in models.items():
        truth, cells = mcmc_qn.solve(model), []
        for measure in MEASURES:
            runs = rows[(rows["model"] == name) & (rows["measure"] == measure)]
            low, high = (runs[end].to_numpy().reshape(seeds, -1) for end in ("low", "high"))
            hits = (low <= truth[measure].value) & (truth[measure].value <= high)
            cells.append(f"{hits.mean(axis=0).min():.1%}")
        table.append([method, name, *cells])
    return table


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 1000
    table = coverage("cftp", 0.02, seeds) + coverage("pair", 0.1, seeds)
    print(markdown_table(f"Coverage over {seeds:,} seeds, worst class", ["method", "load", *MEASURES], table))
