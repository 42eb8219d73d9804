"""The server of MAP/M/1 processor sharing."""

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.dynamics.server import PHASE_CODES, Stretch
from mcmc_qn.runtime.jit import lean
from mcmc_qn.runtime.variates import below


@lean
def share_memoryless(
    rule: Floats, jobs: Floats, served: int, next_end: float, stretch: Stretch, stream: Stream
) -> tuple[int, float, int, float]:
    """Processor sharing of exponential sizes, in constant time a job.

    While the server is busy, jobs end at the rate 1, and each is as likely as any other to be the one. So the
    sizes serve as the times between departures, and lose their tie to a job. For each job present, `jobs`
    has its arrival time, what it found, and a size not yet used.
    """
    gaps, sizes, departures, sojourns, found, phases = stretch
    arrival = idle = now = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0 and next_end <= arrival:
            now, leaving = next_end, below(stream, served)
            departures[left], sojourns[left], found[left] = now, now - jobs[0, leaving], jobs[1, leaving]
            left += 1
            served -= 1
            jobs[0, leaving], jobs[1, leaving] = jobs[0, served], jobs[1, served]
            next_end += jobs[2, served]
        if served == 0:
            idle += gaps[i] - (now - previous)
            arrival, next_end = now, now + sizes[i]
        gaps[i] = arrival
        jobs[0, served], jobs[1, served], jobs[2, served] = (
            arrival,
            served * PHASE_CODES + phases[i],
            sizes[i],
        )
        served += 1
    for row in range(served):
        jobs[0, row] -= arrival
    return served, next_end - arrival, left, idle
