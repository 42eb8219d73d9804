"""Perfect, independent draws of a closed network's state, by rejection from an envelope."""

import math
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.core.result import Labels
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import exponential, uniform
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.network.envelopes.integrand import Integrand
from mcmc_qn.systems.network.envelopes.vectors import Sparse
from mcmc_qn.systems.network.model import ClosedNetwork
from mcmc_qn.systems.network.rejection.choice import Choice, choose
from mcmc_qn.systems.network.rejection.placement import Tables, look_up, place

_BLOCK_NANOSECONDS = 1e7
_MOST_NANOSECONDS_A_DRAW = 1e9
_NANOSECONDS_A_CELL, _MOST_TILES = 40, 8
# A few more proposals than the mean number spare most second rounds.
_SPARE_SHARE, _SPARE = 0.05, 4


def source(model: ClosedNetwork, run: Run) -> Source:
    """`jobs` by station and class. The rest of each class is thinking."""
    return _source(model, run, {"station": model.station_names, "class": model.names})


def client_server_source(model: ClientServer, run: Run) -> Source:
    return _source(ClosedNetwork.from_client_server(model), run, {"class": model.names})


def _source(model: ClosedNetwork, run: Run, labels: Labels) -> Source:
    shape = tuple(map(len, labels.values()))
    if not model.total_users:
        return Source(_Empty(shape), labels, max(10**6 // model.demand.size, 1))
    integrand = Integrand.of(model)
    choice = choose(integrand, run)
    cost = choice.sampler.cost / choice.acceptance + _NANOSECONDS_A_CELL * model.demand.size
    if choice.sampler.cost / choice.acceptance > _MOST_NANOSECONDS_A_DRAW:
        raise RefusedError(
            f"Only about {choice.acceptance:.1g} of the proposals would be accepted, so each perfect draw of "
            "this network would take seconds or more. `estimate --bound asymptotic` may still serve it."
        )
    attrs: dict[str, str | float] = {
        "envelope": choice.sampler.envelope.name,
        "acceptance": choice.acceptance,
    }
    return Source(_Draws(integrand, choice, shape), labels, math.ceil(_BLOCK_NANOSECONDS / cost), attrs=attrs)


@dataclass(frozen=True)
class _Empty:
    shape: tuple[int, ...]

    def __call__(self, count: int, stream: Stream, state: None) -> Batch:
        return Batch(np.zeros((count, *self.shape), np.int64))


@dataclass(frozen=True)
class _Draws:
    integrand: Integrand
    choice: Choice
    shape: tuple[int, ...]

    def __call__(self, count: int, stream: Stream, state: None) -> Batch:
        integrand, sampler = self.integrand, self.choice.sampler
        rows = integrand.row_of_station
        demand = Sparse.of(integrand.rows[rows].T)
        jobs = np.zeros((count, len(rows), len(integrand.users)), np.int64)
        done = 0
        while done < count:
            proposals = min(
                math.ceil((1 + _SPARE_SHARE) * (count - done) / self.choice.acceptance) + _SPARE,
                _MOST_TILES * sampler.tile,
            )
            u, weights = sampler.propose(stream, proposals)
            done += _accept(
                stream, integrand.users, integrand.think_time, demand, rows, sampler.demands.corrections,
                u, weights, jobs[done:],
            )  # fmt: skip
        if len(integrand.classes) < self.shape[-1]:
            with_users, jobs = jobs, np.zeros((count, len(rows), self.shape[-1]), np.int64)
            jobs[:, :, integrand.classes] = with_users
        return Batch(jobs.reshape(count, *self.shape))


@kernel
def _accept(
    stream: Stream,
    users: Ints,
    think_time: Floats,
    demand: Sparse,
    rows: Ints,
    corrections: Tables,
    u: Floats,
    weights: Floats,
    jobs: Ints,
) -> int:
    """Fill `jobs` with the states of the accepted proposals, in order, and return how many there are."""
    queues, varying = len(u), len(corrections.starts) - 1
    shared = np.zeros(queues, np.int64)
    for row in rows:
        if row < queues:
            shared[row] += 1
    by_station, parts = np.ones(len(rows)), np.empty(queues)
    totals, scratch = np.empty(len(rows), np.int64), np.empty(len(rows))
    placed, done = np.empty(len(demand.values), np.int64), 0
    for i in range(len(weights)):
        threshold = uniform(stream)
        if not threshold < weights[i]:
            continue
        # Identical stations share their row's u in uniformly random parts.
        for row in range(queues):
            parts[row] = 0.0
        for k, row in enumerate(rows):
            if row < queues:
                by_station[k] = exponential(stream) if shared[row] > 1 else 1.0
                parts[row] += by_station[k]
        for k, row in enumerate(rows):
            if row < queues:
                by_station[k] *= u[row, i] / parts[row]
        for k in range(len(rows)):
            totals[k] = 0
        for r in range(len(users)):
            place(stream, users[r], demand, r, by_station, think_time[r], placed, totals, scratch)
        log_ratio = 0.0
        for k, row in enumerate(rows):
            if row < varying:
                log_ratio += look_up(corrections, row, totals[k])
        if not varying or threshold < weights[i] * math.exp(log_ratio):
            for r in range(len(users)):
                for cell in range(demand.starts[r], demand.starts[r + 1]):
                    jobs[done, demand.columns[cell], r] = placed[cell]
            done += 1
            if done == len(jobs):
                break
    return done
