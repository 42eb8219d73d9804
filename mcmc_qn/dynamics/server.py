"""The contract of a server, which works through a stretch of arrivals, job by job.

A server takes the gaps before some arrivals and those jobs' sizes. It admits each job in turn, once the job
has arrived and a position is free, so the waiting line needs no storage. It returns a `Stretch`, and leaves
the arrival times in the array that held the gaps.

Times count from the last arrival of the stretch before. Idle periods are cut out of the clock and only
summed, so that a light load costs no digits.
"""

from typing import NamedTuple, Protocol

from mcmc_qn.core.arrays import Floats, Ints, Stream


class Stretch(NamedTuple):
    arrivals: Floats
    #: In order, up to when the last job was admitted. That may be after it arrived.
    departures: Floats
    sojourns: Floats
    idle: float
    #: For each departure, how many jobs it found on arrival, if the server keeps that.
    found: Ints | None = None


class Server(Protocol):
    def serve(self, gaps: Floats, sizes: Floats, stream: Stream) -> Stretch: ...
