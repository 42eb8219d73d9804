"""The event loop of a closed network. The places are the stations and, last, the thinking."""

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import exponential, uniform


@inlined
def _shares(servers: Floats, speeds: Floats, starts: Ints, place: int, jobs: int) -> tuple[float, float]:
    """With so many jobs present: the speed that each gets, and its part in the utilization."""
    each = 1.0 / max(jobs, 1)
    if starts[place] < starts[place + 1]:
        return speeds[min(starts[place] + max(jobs, 1), starts[place + 1]) - 1] * each, each
    if servers[place] == np.inf:
        return 1.0, 1.0
    return min(servers[place] * each, 1.0), min(each, 1.0 / servers[place])


@kernel
def stretches(jobs: Floats, servers: Floats, speeds: Floats, starts: Ints, stretch: Floats) -> None:
    """Fill in by how much sharing with so many jobs lengthens a service at each place."""
    for place in range(len(jobs)):
        stretch[place] = 1.0 / _shares(servers, speeds, starts, place, int(jobs[place]))[0]


@inlined
def _set_leaf(tree: Floats, root: int, leaves: int, leaf: int, value: float) -> float:
    """Change one leaf of a tree of sums and return the new total. Sums are formed afresh, so none drifts."""
    node = leaves + leaf
    tree[root + node] = value
    while node > 1:
        value += tree[root + (node ^ 1)]
        node >>= 1
        tree[root + node] = value
    return value


@inlined
def _pick_leaf(tree: Floats, root: int, leaves: int, chance: float) -> int:
    """A leaf in proportion to its value, and never one of value 0."""
    node, level = 1, chance * tree[root + 1]
    while node < leaves:
        node *= 2
        left = tree[root + node]
        right = (level >= left) & (tree[root + node + 1] > 0.0)
        level -= left * right
        node += right
    return node - leaves


@kernel
def run_events(
    stream: Stream,
    events: int,
    jobs: Ints,
    rates: Floats,
    onward: Ints,
    servers: Floats,
    speeds: Floats,
    starts: Ints,
) -> tuple[float, Floats, Floats, Floats]:
    """The time passed, the cycles ended, and the integrals of the jobs and of their part in the utilization.

    A tree over the places picks where the next event is, and a tree for each place picks its class. An
    integral is brought up to date only when its own count changes.
    """
    places, classes = jobs.shape
    width = breadth = 1
    while width < classes:
        width *= 2
    while breadth < places:
        breadth *= 2
    top = 2 * width * places
    tree = np.zeros(top + 2 * breadth)
    present, cycles = np.zeros(places, np.int64), np.zeros(classes)
    # By place: each job's part in the utilization, its integral, and the time up to which that runs.
    part, service, since = np.zeros(places), np.zeros(places), np.zeros(places)
    job_time, busy_time = np.zeros((places, classes)), np.zeros((places, classes))
    job_mark, busy_mark = np.zeros((places, classes)), np.zeros((places, classes))
    for k in range(places):
        for r in range(classes):
            present[k] += jobs[k, r]
            _set_leaf(tree, 2 * width * k, width, r, jobs[k, r] * rates[k, r])
        speed, part[k] = _shares(servers, speeds, starts, k, present[k])
        _set_leaf(tree, top, breadth, k, speed * tree[2 * width * k + 1])
    now = 0.0
    for _ in range(events):
        now += exponential(stream) / tree[top + 1]
        k = _pick_leaf(tree, top, breadth, uniform(stream))
        r = _pick_leaf(tree, 2 * width * k, width, uniform(stream))
        cycles[r] += onward[k, r] <= k
        for step in (-1, 1):  # the job leaves one place and joins the next
            service[k] += part[k] * (now - since[k])
            job_time[k, r] += jobs[k, r] * (now - job_mark[k, r])
            busy_time[k, r] += jobs[k, r] * (service[k] - busy_mark[k, r])
            since[k], job_mark[k, r], busy_mark[k, r] = now, now, service[k]
            jobs[k, r] += step
            present[k] += step
            speed, part[k] = _shares(servers, speeds, starts, k, present[k])
            unshared = _set_leaf(tree, 2 * width * k, width, r, jobs[k, r] * rates[k, r])
            _set_leaf(tree, top, breadth, k, speed * unshared)
            k = onward[k, r]
    for k in range(places):
        service[k] += part[k] * (now - since[k])
        for r in range(classes):
            job_time[k, r] += jobs[k, r] * (now - job_mark[k, r])
            busy_time[k, r] += jobs[k, r] * (service[k] - busy_mark[k, r])
    return now, cycles, job_time, busy_time
