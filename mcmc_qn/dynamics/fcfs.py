"""Jobs in first come, first served queues: the parts that the RWQ and two-layer simulators share.

A job is always in one queue, and at one *place*, which says where its time is counted. The first queues are
nodes, with an exponential server each. The steps below avoid branches, since which queue is empty cannot be
foreseen, and a wrong guess by the processor costs as much as the rest of an event.
"""

from typing import Any, NamedTuple

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.dynamics.routes import choose
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import bits, exponential

MOST_JOBS = 1_000_000
#: The clock, whose unit is the shortest mean service, restarts here, so that it resolves every service.
HORIZON = 2.0**32
# A choice between floats compiles to a branch, and a look-up does not.
_NEVER_IF = np.array([0.0, np.inf])

# `jobs` begins with one record for each queue, whose `next` is the head of that queue. A job draws its
# `onward` step as it arrives, so that the answer is at hand when it leaves.
_JOB = np.dtype(
    [("next", "u4"), ("place", "u4"), ("since", "f8"), ("born", "f8"), ("waits", "u4"), ("onward", "u4")],
    align=True,
)
# `spare` is the next service time, drawn when the last ended. `freed` is when that was.
_QUEUE = np.dtype([(name, "f8") for name in ("due", "spare", "freed", "mean")] + [("tail", "u4")], align=True)
_TALLY = np.dtype([(name, "f8") for name in ("visits", "presence", "service")])
# A block, and an event's fixed part, in the cost of looking at one node.
_BLOCK_WORK, _EVENT_WORK = 8e6, 20


class Queues(NamedTuple):
    jobs: Any
    queues: Any


def empty_queues(jobs: int, means: Floats, waiting_rooms: int, stream: Stream) -> Queues:
    """Nodes with these mean service times, then queues with no server. No job is in any of them yet."""
    queues = np.zeros(means.size + waiting_rooms, _QUEUE)
    queues["tail"], queues["due"] = np.arange(queues.size), np.inf
    queues["mean"][: means.size] = means
    queues["spare"][: means.size] = means * [exponential(stream) for _ in means]
    return Queues(np.zeros(queues.size + jobs, _JOB), queues)


def fill(network: Queues, queue: int, members: Ints, place: int) -> None:
    """Put these jobs, numbered from 0, into an empty queue at time 0."""
    jobs, queues = network
    if members.size:
        records = members + queues.size
        jobs["next"][np.r_[queue, records[:-1]]], jobs["place"][records] = records, place
        queues["tail"][queue], queues["due"][queue] = records[-1], queues["spare"][queue]


@kernel
def choose_first_steps(jobs: Any, queues: Any, rows: Any, cells: Any, stream: Stream) -> None:
    """After `fill`. A job draws from the row of its place."""
    for job in range(queues.size, jobs.size):
        jobs[job].onward = choose(rows, cells, jobs[job].place, bits(stream))


def empty_tally(places: int) -> Any:
    """For each place: the visits that ended, the time that jobs spent there, and its part in service."""
    return np.zeros(places, _TALLY)


def replications_for(jobs: int) -> int:
    """Each holds all its jobs in memory."""
    if jobs > MOST_JOBS:
        raise RefusedError(f"The model has {jobs:,} jobs; a simulation follows at most {MOST_JOBS:,}.")
    return 16 if jobs <= MOST_JOBS // 4 else 4


def block_events(jobs: int, means: Floats) -> int:
    """An event searches the nodes. Where services can outlast the clock, it may also visit every job."""
    restarts = min(means.max() / HORIZON, 1.0)
    return max(int(_BLOCK_WORK / (_EVENT_WORK + means.size + restarts * jobs)), 1)


@inlined
def earliest(queues: Any, nodes: int) -> tuple[np.uint32, float]:
    """The node whose service ends first, and when."""
    first, soonest = 0, queues[0].due
    for node in range(1, nodes):
        due = queues[np.uint32(node)].due
        first = node if due < soonest else first
        soonest = due if due < soonest else soonest
    return np.uint32(first), soonest


@inlined
def push(jobs: Any, queues: Any, queue: Any, job: Any, place: Any, onward: Any, now: float) -> None:
    """Put a job at the tail. An idle server starts on it; a waiting room's `due` means nothing."""
    line = queues[queue]
    start = now + line.spare + _NEVER_IF[np.uint8(line.tail != queue)]
    line.due = start if start < line.due else line.due
    jobs[line.tail].next = job
    line.tail = job
    jobs[job].place, jobs[job].onward, jobs[job].since = place, onward, now


@inlined
def pop(jobs: Any, queues: Any, tally: Any, queue: np.uint32, now: float) -> np.uint32:
    """Take the head job, and count its visit."""
    line = queues[queue]
    job: np.uint32 = jobs[queue].next
    record = jobs[job]
    behind, since, counts, tail, freed = record.next, record.since, tally[record.place], line.tail, line.freed
    visits, presence, service = counts.visits, counts.presence, counts.service
    counts.visits = visits + 1.0
    counts.presence = presence + (now - since)
    counts.service = service + (now - (since if since > freed else freed))
    jobs[queue].next, line.tail, line.freed = behind, queue if tail == job else tail, now
    return job


@inlined
def serve_next(queues: Any, node: np.uint32, now: float, variate: float) -> None:
    """After `pop`: begin the next service, or keep its length for the next job to come."""
    line = queues[node]
    line.spare = variate * line.mean
    line.due = now + line.spare + _NEVER_IF[np.uint8(line.tail == node)]


@kernel
def restart_clock(jobs: Any, queues: Any, tally: Any, now: float) -> None:
    """Count all time up to now, and make now 0."""
    for queue in range(queues.size):
        line = queues[queue]
        if line.tail != queue:
            head = jobs[jobs[queue].next]
            tally[head.place].service += now - (head.since if head.since > line.freed else line.freed)
        line.due -= now
        line.freed = 0.0
    for job in range(queues.size, jobs.size):
        record = jobs[job]
        tally[record.place].presence += now - record.since
        record.since = 0.0
        record.born -= now
