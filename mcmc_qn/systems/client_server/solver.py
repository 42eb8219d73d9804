"""Exact measures of a client-server model."""

from collections.abc import Sequence

import numpy as np

from exact import client_server
from mcmc_qn.core import tails
from mcmc_qn.core.result import Result, exact
from mcmc_qn.systems.client_server.model import ClientServer

#: The expansion costs the square of the users; at this size, a fraction of a second.
MOST_USERS_TO_EXPAND = 10_000


def solve(model: ClientServer, *, level: int | None = None, lengths: Sequence[int] | None = None) -> Result:
    alphas, users = model.alphas, model.users
    solution = client_server.by_quadrature(alphas, users)
    throughput = solution.thinking / model.think_time
    response_time = np.divide(solution.queue_length, throughput, out=np.zeros(users.size), where=users > 0)
    by_class = {"class": model.names}
    measures = {
        "log_g": exact(solution.log_g),
        "throughput": exact(throughput, by_class),
        "queue_length": exact(solution.queue_length, by_class),
        "response_time": exact(response_time, by_class),
        "utilization": exact(solution.utilization),
        "all_busy_probability": exact(solution.utilization),
    }
    if at := tails.queue_lengths(lengths).tolist():
        measures["queue_tail"] = exact(
            [client_server.tail(alphas, users, solution, n) for n in at], {"length": at}
        )
    if level is not None:
        measures["log_g_level"] = exact(client_server.log_level(alphas, users, model.checked_level(level)))
    if model.total_users > MOST_USERS_TO_EXPAND:
        note = f"Past {MOST_USERS_TO_EXPAND:,} users, the law of h is left out; `level` gives any one G^h."
        return Result(measures, notes=[note])
    log_levels = client_server.by_expansion(alphas, users)
    by_level = {"jobs": range(log_levels.size)}
    measures["log_g_levels"] = exact(log_levels, by_level)
    measures["jobs_pmf"] = exact(client_server.law_of_level(log_levels), by_level)
    return Result(measures)


def is_quick(model: ClientServer, *, lengths: Sequence[int] | None = None) -> bool:
    return True
