"""The contract of a server, which works through a stretch of arrivals, job by job.

A server is a kernel `serve(rule, jobs, served, now, stretch, stream) -> (served, now, left, idle)`. It admits
each job in turn, once the job has arrived and a position is free, so the waiting line needs no storage.

`rule` is a table of its own parameters. `jobs` has three rows of its own, and at least two columns more than
the jobs that can be in service. `served` of them are in service, and `now` is its clock. It turns the gaps
into arrival times, and writes the first `left` entries of the stretch's other arrays.

Times count from the last arrival of the stretch before. Idle periods are cut out of the clock and only
summed, so that a light load costs no digits.
"""

from typing import NamedTuple

from mcmc_qn.core.arrays import Floats, Ints

#: More than the most phases.
PHASE_CODES = 1024


class Stretch(NamedTuple):
    gaps: Floats
    sizes: Floats
    #: In order, up to when the last job was admitted. That may be after it arrived.
    departures: Floats
    sojourns: Floats
    #: For each departure, if the server keeps that: the jobs that it found times `PHASE_CODES`, plus its
    #: phase.
    found: Ints
    #: For each arrival, the phase of the arrival process just after it.
    phases: Ints
