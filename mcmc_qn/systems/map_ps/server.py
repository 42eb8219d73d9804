"""The server of MAP/M/1 processor sharing."""

from dataclasses import dataclass, field

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.dynamics.server import Stretch
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.variates import below


@dataclass
class Memoryless:
    """Processor sharing of exponential sizes, in constant time a job.

    While the server is busy, jobs end at the rate 1, and each is as likely as any other to be the one. So the
    sizes serve as the times between departures, and lose their tie to a job.
    """

    #: For each job present: its arrival time, the jobs that it found, and a size not yet used.
    jobs: Floats = field(default_factory=lambda: np.zeros((1, 3)))
    served: int = 0
    next_end: float = 0.0

    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch:
        most = self.served + len(gaps)
        if len(self.jobs) < most:
            self.jobs = np.resize(self.jobs, (most + self.served, 3))
        (departures, sojourns), found = np.empty((2, most)), np.empty(most, np.int64)
        self.served, self.next_end, left, idle = _share_memoryless(
            gaps, sizes, stream, self.jobs, self.served, self.next_end, departures, sojourns, found
        )
        return Stretch(gaps, departures[:left], sojourns[:left], idle, found[:left])


@kernel
def _share_memoryless(
    gaps: Floats,
    sizes: Floats,
    stream: Stream,
    jobs: Floats,
    served: int,
    next_end: float,
    departures: Floats,
    sojourns: Floats,
    found: Ints,
) -> tuple[int, float, int, float]:
    arrival = idle = now = 0.0
    left = 0
    for i in range(gaps.size):
        previous = arrival
        arrival += gaps[i]
        while served > 0 and next_end <= arrival:
            now, leaving = next_end, below(stream, served)
            departures[left], sojourns[left], found[left] = now, now - jobs[leaving, 0], jobs[leaving, 1]
            left += 1
            served -= 1
            jobs[leaving, 0], jobs[leaving, 1] = jobs[served, 0], jobs[served, 1]
            next_end += jobs[served, 2]
        if served == 0:
            idle += gaps[i] - (now - previous)
            arrival, next_end = now, now + sizes[i]
        gaps[i] = arrival
        jobs[served, 0], jobs[served, 1], jobs[served, 2] = arrival, served, sizes[i]
        served += 1
    for row in range(served):
        jobs[row, 0] -= arrival
    return served, next_end - arrival, left, idle
