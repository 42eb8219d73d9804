"""Client-server: perfect draws against the scalar baseline, and times to a target."""

import math
import re
from functools import partial

import numba
import numpy as np

import mcmc_qn
from experiments import scalar_cftp
from experiments.timing import case, markdown_table, race
from mcmc_qn.systems.client_server.cftp import lanes

LANE_CASES = ("cs-100x1-critical", "cs-1000x1-heavy")


def vector_instructions() -> str:
    """The packed multiplies in the lane kernel's machine code. Cached code cannot be inspected."""
    fresh = numba.njit(lanes.sweeps_from_past.py_func, error_model="numpy", fastmath={"contract"})
    one = np.ones(1, np.int64)
    fresh(
        np.ones(1, np.float32), one - 1, np.ones(1, np.uint64), 1, np.ones(1), one, np.empty((0, 1), np.int64)
    )
    assembly = next(iter(fresh.inspect_asm().values()))
    found = re.findall(r"\b(v?pmulld|v?mulps)\b.*?([xyz]mm)|\b(f?mul)\s+v\d+\.(4s)", assembly)
    return ", ".join(sorted({" on ".join(filter(None, match)) for match in found})) or "NONE"


def draws_a_second() -> str:
    rows = []
    for name in LANE_CASES:
        model = case(name)
        horizon = scalar_cftp.best_first_horizon(np.array(mcmc_qn.coalescence(model, rng=1).details["times"]))
        count = 20_000_000 // horizon
        ours = partial(mcmc_qn.estimate, model, rng=1, workers=1)
        times = race(
            {
                "scalar": partial(
                    scalar_cftp.draw_levels, model.alphas, count, horizon, np.random.default_rng(1)
                ),
                "random": partial(ours, scan="random", rel_error=0.04),
                "lanes": ours,
            }
        )
        scalar = count / times["scalar"][0]
        random, tuned = (times[side][1].draws / times[side][0] for side in ("random", "lanes"))
        rows.append([name, scalar, random, tuned, tuned / scalar])
    header = ["case", "scalar baseline", "`--scan random`", "default", "over baseline"]
    table = markdown_table("CFTP: draws a second on one core, over a whole `estimate`", header, rows)
    return f"{table}\nVector multiplies in the lane kernel: {vector_instructions()}.\n"


def times_to_target() -> str:
    jobs = [
        (name, "cftp", 0.01) for name in ("cs-office", *LANE_CASES, "cs-8x50-critical", "cs-20x50000-heavy")
    ]
    jobs += [
        ("cs-8x50-critical", "pair", 0.01),
        ("cs-20x500-heavy", "pair", 0.1),
        ("cs-20x500-heavy", "pair", 0.01),
    ]
    rows = []
    for name, method, rel_error in jobs:
        model = case(name)
        estimate = partial(mcmc_qn.estimate, model, method=method, rel_error=rel_error, rng=1, workers=2)
        times = race({"estimate": estimate, "solve": partial(mcmc_qn.solve, model)}, rounds=3)
        (seconds, result), (solve_seconds, truth) = times.values()
        log_g, widths = result["log_g"], ""
        if method == "cftp":
            normal = 1.96 * math.sqrt(result.details["relative_variance"] / result.draws)
            widths = (log_g.high - log_g.low) / 2 / normal
        error = abs(log_g.value - truth["log_g"].value)
        rows.append([name, method, f"{rel_error:.0%}", seconds, error, widths, 1000 * solve_seconds])
    header = ["case", "method", "target", "seconds", "error in log G", "width over normal", "`solve`, ms"]
    return markdown_table("Time to a guaranteed log G at 95%, on two cores", header, rows)


def run() -> list[str]:
    return [draws_a_second(), times_to_target()]
