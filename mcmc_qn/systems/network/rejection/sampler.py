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
from mcmc_qn.systems.network.open_law.network import OpenNetwork
from mcmc_qn.systems.network.open_law.states import OpenStates
from mcmc_qn.systems.network.rejection.choice import MANY_CURVES, choose_envelope, nothing_fits
from mcmc_qn.systems.network.rejection.placement import Tables, look_up, place
from mcmc_qn.systems.network.rejection.weights import ImportanceSampler

_BLOCK_NANOSECONDS = 1e7
_MOST_NANOSECONDS_A_DRAW = 1e9
_NANOSECONDS_A_CELL, _MOST_TILES = 40, 8
# A few more proposals than the mean number spare most second rounds.
_SPARE_SHARE, _SPARE = 0.05, 4
# With at most so many proposals a state, the other kind of envelope is not tried.
_FEW_PROPOSALS = 50
_PILOT_STAGE, _PILOT_STATES = 9, 16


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
    states, acceptance = _choose_states(integrand, run)
    if states.cost / acceptance > _MOST_NANOSECONDS_A_DRAW:
        raise RefusedError(
            f"Only about {acceptance:.1g} of the proposals would be accepted, so each perfect draw of "
            "this network would take seconds or more. `estimate` may still serve it."
        )
    cost = states.cost / acceptance + _NANOSECONDS_A_CELL * model.demand.size
    attrs: dict[str, str | float] = {"envelope": states.name, "acceptance": acceptance}
    return Source(_Draws(integrand, states, shape), labels, math.ceil(_BLOCK_NANOSECONDS / cost), attrs=attrs)


def _choose_states(integrand: Integrand, run: Run) -> "tuple[OpenStates | _EnvelopeStates, float]":
    """The cheaper for each state of the open law and the best envelope, with its acceptance."""
    if len(integrand.curves) >= MANY_CURVES and (found := _open_states(integrand, run, _FEW_PROPOSALS)):
        return found
    choice, rivals = choose_envelope(integrand, run), list[tuple[OpenStates | _EnvelopeStates, float]]()
    if choice is not None and isinstance(choice.sampler, ImportanceSampler):
        rivals.append((_EnvelopeStates(choice.sampler, choice.acceptance), choice.acceptance))
    is_good = choice is not None and choice.acceptance >= 1 / _FEW_PROPOSALS
    if not is_good and (found := _open_states(integrand, run, math.inf)):
        rivals.append(found)
    if not rivals:
        raise nothing_fits(run)
    return min(rivals, key=lambda rival: rival[0].cost / rival[1])


def _open_states(integrand: Integrand, run: Run, most_proposals: float) -> tuple[OpenStates, float] | None:
    """With its acceptance in a pilot, unless a state would take more than so many proposals."""
    if (network := OpenNetwork.of(integrand)) is None:
        return None
    states = OpenStates(network)
    most_proposals = min(most_proposals, _MOST_NANOSECONDS_A_DRAW / states.cost)
    if states.acceptance * most_proposals < 1:
        return None
    jobs = np.zeros((_PILOT_STATES, len(integrand.row_of_station), len(integrand.users)), np.int64)
    affordable = min(_PILOT_STATES * most_proposals, _MOST_NANOSECONDS_A_DRAW / states.cost)
    done, proposals = states.fill(run.stream(_PILOT_STAGE), jobs, affordable)
    return (states, done / proposals) if done * most_proposals >= proposals else None


@dataclass(frozen=True)
class _Empty:
    shape: tuple[int, ...]

    def __call__(self, count: int, stream: Stream, state: None) -> Batch:
        return Batch(np.zeros((count, *self.shape), np.int64))


@dataclass(frozen=True)
class _Draws:
    integrand: Integrand
    states: "OpenStates | _EnvelopeStates"
    shape: tuple[int, ...]

    def __call__(self, count: int, stream: Stream, state: None) -> Batch:
        integrand, rows = self.integrand, self.integrand.row_of_station
        jobs = np.zeros((count, len(rows), len(integrand.users)), np.int64)
        self.states.fill(stream, jobs)
        if len(integrand.classes) < self.shape[-1]:
            with_users, jobs = jobs, np.zeros((count, len(rows), self.shape[-1]), np.int64)
            jobs[:, :, integrand.classes] = with_users
        return Batch(jobs.reshape(count, *self.shape))


@dataclass(frozen=True)
class _EnvelopeStates:
    sampler: ImportanceSampler
    acceptance: float

    @property
    def name(self) -> str:
        return self.sampler.name

    @property
    def cost(self) -> float:
        return self.sampler.cost

    def fill(self, stream: Stream, jobs: Ints) -> None:
        sampler, integrand = self.sampler, self.sampler.integrand
        rows, done = integrand.row_of_station, 0
        demand = Sparse.of(integrand.rows[rows].T)
        while done < len(jobs):
            proposals = math.ceil((1 + _SPARE_SHARE) * (len(jobs) - done) / self.acceptance) + _SPARE
            u, weights = sampler.propose(stream, min(proposals, _MOST_TILES * sampler.tile))
            done += _accept(
                stream, integrand.users, integrand.think_time, demand, rows, sampler.demands.corrections,
                u, weights, jobs[done:],
            )  # fmt: skip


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
