"""Kinoshita's table beside ours, and the fault in the paper's formula for jobs that never wait.

Run as `python -m experiments.rwq_table`.
"""

import mcmc_qn
from experiments.timing import case, markdown_table

#: For 0 to 5 waits: the chance by approximation and by simulation, then the mean response time by each.
PRINTED = {
    "rwq-6": [
        ("0.727", "0.726", "9.78", "10.05"),
        ("0.217", "0.215", "35.72", "34.80"),
        ("0.045", "0.046", "65.26", "63.69"),
        ("0.0094", "0.0101", "94.81", "92.42"),
        ("0.0019", "0.0022", "124.35", "121.75"),
        ("0.0004", "0.0005", "153.90", "149.02"),
    ],
    "rwq-12": [
        ("0.684", "0.682", "10.01", "10.10"),
        ("0.240", "0.242", "73.50", "72.83"),
        ("0.058", "0.058", "140.88", "139.93"),
        ("0.014", "0.014", "208.27", "207.64"),
        ("0.0033", "0.0034", "275.65", "275.35"),
        ("0.0008", "0.0008", "343.04", "342.96"),
    ],
}


def response_without_waits(model: mcmc_qn.Rwq, exact: mcmc_qn.Result) -> tuple[float, float]:
    """The paper's equation (4) for k = 0, as printed and as corrected.

    A job that never waits takes the lock in a round with the chance a (1 - q) / (1 - a q), for a request
    probability a. The printed formula leaves out that denominator, which conditions on there being no wait.
    """
    times, q = exact["time_per_visit"].value, exact["conflict_probability"].value
    finish, request = model.routing_free[0], model.request_probability
    free_io = times[1:, 0] @ model.routing_free[1:] / (1 - finish)
    holding = (times[0, 1] + times[1:, 1] @ model.routing_holding) / model.release_probability
    rounds = 1 / (finish + request * q * (1 - finish))
    printed, corrected = (
        rounds * (times[0, 0] + free_io + request * (1 - q) / condition * holding) - free_io
        for condition in (1, 1 - request * q)
    )
    return printed, corrected


def main() -> None:
    sides = ("approx", "printed", "exact", "printed simulation")
    header = ["k", *(f"{what}: {side}" for what in ("P(k)", "time") for side in sides)]
    for name, printed in PRINTED.items():
        model = case(name)
        approximate, exact = mcmc_qn.solve(model, method="approx"), mcmc_qn.solve(model)
        chances = [[f"{p:.5f}" for p in result["waits_pmf"].value] for result in (approximate, exact)]
        times = [
            [f"{t:.3f}" for t in result["response_given_waits"].value] for result in (approximate, exact)
        ]
        rows = [
            [k, chances[0][k], row[0], chances[1][k], row[1], times[0][k], row[2], times[1][k], row[3]]
            for k, row in enumerate(printed)
        ]
        print(markdown_table(f"{model.jobs} jobs", header, rows))
        print(
            "For k of 1 or more, P(k) = {waits_factor:.3f} x {waits_ratio:.3f}^k, and the time is "
            "{response_intercept:.3f} + {response_slope:.3f} k.".format_map(
                {name: each.value for name, each in approximate.items()}
            )
        )
        as_printed, corrected = response_without_waits(model, exact)
        print(f"Equation (4) at k = 0 gives {as_printed:.3f} as printed, and {corrected:.3f} corrected.\n")


if __name__ == "__main__":
    main()
