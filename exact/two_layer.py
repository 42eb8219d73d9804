"""The two-layer network (Kurasugi and Kino): its chain, its product form, and the paper's decomposition."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exact import markov, populations, two_layer_chain
from exact.markov import Moves, States
from exact.support import Floats, OutOfReachError
from exact.two_layer_chain import MOST_TABLE_CELLS, System

_MOST_PRODUCT_FORM_WORK = 10**9
# The law of each station's jobs is left out past so many entries, or so much work in the product form.
_MOST_LAW_ENTRIES, _MOST_LAW_WORK = 10**6, 10**8


class Solution(NamedTuple):
    """Arrays by station, by node, or by both. `states` and `residual` are those of the chain."""

    states: int | None
    residual: float | None
    node_throughput: Floats
    throughput: Floats
    station_jobs: Floats
    node_jobs: Floats
    station_not_empty: Floats | None
    busy_servers: Floats
    #: By station and number of jobs. A chance below `floor` has no correct digits.
    station_laws: Floats | None
    floor: float = 0.0


def by_chain(system: System) -> Solution:
    upper = two_layer_chain.upper_states(system)
    if excess := two_layer_chain.size(system, upper).excess():
        raise two_layer_chain.refusal(excess)
    chain = markov.explore(two_layer_chain.seeds(system, upper), two_layer_chain.Transitions(system))
    law, states, residual, floor = markov.stationary(chain.rates)
    node, station, used, served = two_layer_chain.lower_jobs(system, chain.states)
    weight = np.broadcast_to(law[:, None], node.shape)
    node_throughput = np.zeros(system.uses.shape)
    np.add.at(node_throughput, (station[served], node[served]), weight[served])
    node_throughput *= system.node_rates
    throughput = (node_throughput * system.routing[:, 1:, 0]).sum(axis=1)
    node_jobs = np.bincount(node[used], weight[used], system.node_rates.size).astype(float, copy=False)
    jobs, not_empty, busy, laws = _by_station(system, chain.states[:, : system.stations], law)
    return Solution(
        states, residual, node_throughput, throughput, jobs, node_jobs, not_empty, busy, laws, floor
    )


def _by_station(system: System, upper: States, law: Floats) -> tuple[Floats, Floats, Floats, Floats | None]:
    """The mean jobs, the chance of any, the busy servers, and the law of the jobs."""
    is_listed = system.stations * (system.jobs + 1) <= _MOST_LAW_ENTRIES
    laws = (
        np.array([np.bincount(jobs, law, system.jobs + 1) for jobs in upper.T], float) if is_listed else None
    )
    return law @ upper, law @ (upper > 0), law @ np.minimum(upper, system.servers), laws


def by_decomposition(system: System) -> Solution:
    """Each station serves at its class's throughput in a lower layer whose population stands still."""
    upper = two_layer_chain.upper_states(system)
    most_moves = int(np.sort(np.count_nonzero(system.station_routing, axis=1))[-system.jobs :].sum())
    if excess := markov.Size(len(upper), len(upper) * most_moves, system.stations).excess():
        raise two_layer_chain.refusal(f"an upper layer of {excess}")
    lattice, visits = two_layer_chain.lower_populations(system), _node_visits(system)
    lower = lattice.solve(visits / system.node_rates)
    station_routing = sparse.csr_array(system.station_routing)

    def moves_from(states: States) -> Moves:
        source, station = np.nonzero(states)
        rate = lower.throughput[lattice.rows(np.minimum(states, system.servers))[source], station]
        left = Moves(source, states[source], rate)
        left.state[np.arange(source.size), station] -= 1
        moves, station, _ = left.branch(station_routing, station)
        moves.state[np.arange(station.size), station] += 1
        return moves

    law, states, residual, _ = markov.stationary(markov.explore(upper, moves_from).rates)
    rows = lattice.rows(np.minimum(upper, system.servers))
    throughput, node_jobs = law @ lower.throughput[rows], law @ lower.node_jobs[rows]
    jobs, not_empty, busy, laws = _by_station(system, upper, law)
    node_throughput = throughput[:, None] * visits
    return Solution(states, residual, node_throughput, throughput, jobs, node_jobs, not_empty, busy, laws)


def by_product_form(system: System) -> Solution:
    """For unlimited servers. The lower layer is then one closed network, in which stations are classes that a
    job changes between. `station_not_empty` and the laws are None where they depend on the start."""
    nodes = system.node_rates.size
    most_jobs = min(
        MOST_TABLE_CELLS // (nodes + 8), _MOST_PRODUCT_FORM_WORK // (nodes * (system.stations + 1))
    )
    if system.jobs > most_jobs:
        raise OutOfReachError(
            f"The model has {system.jobs:,} jobs; with so many stations and nodes the product form's limit "
            f"is {most_jobs:,}. Use `estimate`, which simulates it."
        )
    station_visits = _jump_law(system.station_routing)
    visits = station_visits[:, None] * _node_visits(system)
    demands = visits / system.node_rates
    demands /= (unit := demands.max())
    markov.require_span(demands[system.uses].min(), 1)
    total = demands.sum(axis=0)
    lattice = populations.Lattice(np.array([system.jobs]), system.jobs)
    whole = lattice.solve(total[None])
    rate, node_jobs = whole.throughput[-1, 0] / unit, whole.node_jobs[-1].copy()
    station_jobs = demands @ np.divide(node_jobs, total, out=np.zeros(nodes), where=total > 0)

    not_empty = np.ones(system.stations)
    for station in range(system.stations if system.stations > 1 else 0):
        others = lattice.solve(np.delete(demands, station, axis=0).sum(axis=0)[None])
        # G without the station over G, as a product of throughput ratios, which keeps more digits than log G.
        empty = np.log(whole.throughput[1:] / others.throughput[1:]).sum()
        # Where the mean is tiny, it is nearer to the chance of any job than that rounded product is.
        not_empty[station] = -math.expm1(empty) if station_jobs[station] > 1e-8 else station_jobs[station]
    in_step = _keeps_its_pattern(system)
    return Solution(
        None if in_step else _product_form_states(system, lattice),
        None,
        rate * visits,
        rate * station_visits,
        station_jobs,
        node_jobs,
        None if in_step else not_empty,
        station_jobs,
        None if in_step or system.jobs**2 * demands.size > _MOST_LAW_WORK else _laws(demands, system.jobs),
        1e-290,
    )


def _laws(demands: Floats, jobs: int) -> Floats:
    """A station's jobs and all the others are two classes, whose constants G(n, jobs - n) are its law."""
    others = np.array([np.delete(demands, station, axis=0).sum(axis=0) for station in range(len(demands))])
    # By station, by how many nodes take part, and by the station's jobs. The total grows by one in each
    # round.
    constants = np.ones((*demands.shape, 1))
    for total in range(1, jobs + 1):
        grown = np.zeros((*demands.shape, total + 1))
        grown[..., :-1] = others[..., None] * constants
        grown[..., 1:] += demands[..., None] * constants
        constants = grown.cumsum(axis=1)
        constants /= constants[:, -1:].sum(axis=2, keepdims=True)
    return constants[:, -1]


def _product_form_states(system: System, lattice: populations.Lattice) -> int | None:
    """The size of the chain that the product form spares, if a float holds it to the unit."""
    log_count = lattice.solve(1.0 * system.uses.sum(axis=0)[None]).log_g[-1]
    return round(math.exp(log_count)) if log_count < math.log(1e11) else None


def _keeps_its_pattern(system: System) -> bool:
    """Whether jobs can neither overtake each other nor fall out of step in their round of the stations."""
    stations, nodes = system.uses.shape
    entry = (system.station_routing > 0) @ (system.routing[:, 0, 1:] > 0)
    next_nodes = (system.routing[:, 1:, 1:] > 0) | ((system.routing[:, 1:, :1] > 0) & entry[:, None])
    if system.jobs == 1 or np.any(next_nodes.any(axis=0).sum(axis=1) > 1):
        return False
    # The nodes form a ring. Jobs stay in step if the pairs (station, node) have a longer period than it.
    within = sparse.block_diag([sparse.csr_array(matrix[1:, 1:]) for matrix in system.routing])
    leave = sparse.block_diag([sparse.csr_array(matrix[1:, :1]) for matrix in system.routing])
    enter = sparse.block_diag([sparse.csr_array(matrix[:1, 1:]) for matrix in system.routing])
    used = np.flatnonzero(system.uses.reshape(stations * nodes))
    steps = sparse.csr_array(within + leave @ sparse.csr_array(system.station_routing) @ enter)[used][:, used]
    depth = csgraph.shortest_path(sparse.csr_matrix(steps), unweighted=True, indices=0).astype(int)
    source, target = steps.nonzero()
    return bool(np.gcd.reduce(depth[source] + 1 - depth[target]) > system.uses.any(axis=0).sum())


def _node_visits(system: System) -> Floats:
    """The mean visits to each node during one stay at each station."""
    laws = np.array([_jump_law(matrix) for matrix in system.routing])
    return laws[:, 1:] / laws[:, :1]


def _jump_law(routing: Floats) -> Floats:
    markov.require_span(routing[routing > 0].min(), 1)
    law = markov.stationary(sparse.csr_array(routing - np.diag(np.diag(routing)))).law
    markov.require_span(law[routing.any(axis=1)].min(), 1)
    return law
