"""Yamazaki and Sakasegawa's table of L(m) / L(1) at load 0.9: exact, approximate and simulated.

Run as `python -m experiments.lips_table [REL_ERROR]`.
"""

import sys

import mcmc_qn
from experiments.timing import markdown_table

SERVICES = {f"E{k}": mcmc_qn.Distribution("erlang", mean=1, stages=k) for k in (6, 4, 2)} | {
    f"H2, c = {c}": mcmc_qn.Distribution("hyperexponential", mean=1, scv=c) for c in (3, 5, 7)
}
LIMITS = (2, 4, 6, 8)


def rows(name: str, rel_error: float) -> list[tuple[object, ...]]:
    def model(limit: int) -> mcmc_qn.Lips:
        return mcmc_qn.Lips(service=SERVICES[name], arrival_rate=0.9, limit=limit)

    first_come = mcmc_qn.solve(model(1))["mean_jobs"].value
    found = []
    for limit in LIMITS:
        exact, approx = (
            mcmc_qn.solve(model(limit), method=method)["mean_jobs"] for method in ("exact", "approx")
        )
        seed = len(LIMITS) * list(SERVICES).index(name) + LIMITS.index(limit)
        simulated = mcmc_qn.estimate(model(limit), rel_error=rel_error, rng=seed)["mean_jobs"]
        ratios = [f"{measure.value / first_come:.4f}" for measure in (exact, approx)]
        low, value, high = (end / first_come for end in (simulated.low, simulated.value, simulated.high))
        found.append((name, limit, *ratios, f"{value:.3f} [{low:.3f}, {high:.3f}]"))
    return found


def main(rel_error: float = 0.03) -> None:
    header = ("service", "m", "exact", "approximate", "simulated, with 95% interval")
    print(
        markdown_table(
            "L(m) / L(1) at load 0.9", header, [row for name in SERVICES for row in rows(name, rel_error)]
        )
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
