"""Kurasugi and Kino's table beside ours, with the evidence against the printed figures that differ.

Run as `python -m experiments.two_layer_table`.
"""

import mcmc_qn
from experiments.timing import case, markdown_table

#: The row, its measure and element here, and the printed exact and approximate values.
PRINTED = [
    ("station 1's jobs through node 2", "node_throughput", (0, 1), 1.8417, 1.7806),
    ("station 2's jobs through node 3", "node_throughput", (1, 2), 3.1571, 3.0525),
    ("utilization, node 1", "utilization", 0, 0.3683, 0.3561),
    ("utilization, node 2", "utilization", 1, 0.7141, 0.6904),
    ("utilization, node 3", "utilization", 2, 0.5700, 0.8602),
    ("jobs, node 1", "node_jobs", 0, 0.3683, 0.3515),
    ("jobs, node 2", "node_jobs", 1, 1.1760, 1.1649),
    ("jobs, node 3", "node_jobs", 2, 0.8302, 0.8106),
    ("not empty, station 1", "station_not_empty", 0, 0.4205, 0.3973),
    ("not empty, station 2", "station_not_empty", 1, 0.9860, 0.9785),
    ("jobs, station 1", "station_jobs", 0, 0.5708, 0.5750),
    ("jobs, station 2", "station_jobs", 1, 3.4292, 3.4250),
]


def main() -> None:
    model = case("two-layer")
    exact, approximate = mcmc_qn.solve(model), mcmc_qn.solve(model, method="approx")
    rows = []
    for title, name, element, *printed in PRINTED:
        rows.append([title])
        for result, figure in zip((exact, approximate), printed, strict=True):
            value = result[name].value[element]
            rows[-1] += [
                f"{value:.4f}",
                f"{figure:.4f}" + ("" if abs(value - figure) < 1.5e-4 else " (wrong)"),
            ]
    print(markdown_table("The paper's example", ["", "exact", "printed", "approx", "printed"], rows))
    in_service = (exact["node_throughput"].value[0] / model.node_rates).sum()
    node_3 = approximate["node_throughput"].value[:, 2].sum() / model.node_rates[2]
    print(f"At the printed throughput, station 1's one job is in service {in_service:.4f} of the time.")
    print("So that station cannot be empty as often as printed, and the other station rows fall with it.")
    print(f"At the printed approximate throughputs, node 3 has a utilization of {node_3:.4f}.")
    print("Node 1 holds at most one job, so its mean number of jobs equals its utilization.")


if __name__ == "__main__":
    main()
