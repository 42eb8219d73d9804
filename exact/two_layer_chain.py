"""The states and transitions of a two-layer network.

A state holds the jobs at each station, and then lists the jobs in the lower layer, node by node in the order
of service. Each is written as node * stations + station, and unused places as `_EMPTY`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from exact import populations
from exact.markov import MOST_STATES, Moves, Size, States, in_words, spread
from exact.support import Floats, Ints, OutOfReachError

_EMPTY = np.iinfo(np.int32).max
#: The most numbers in a table with a row for each population and a column for each station and node.
MOST_TABLE_CELLS = 20_000_000


class System(NamedTuple):
    """`routing[s]` is station s's matrix, in which index 0 is the upper layer and nodes that its jobs never
    reach have rows of zeros. No station has more `servers` than there are jobs."""

    jobs: int
    node_rates: Floats
    servers: Ints
    station_routing: Floats
    routing: Floats

    @property
    def stations(self) -> int:
        return self.servers.size

    @property
    def most_served(self) -> int:
        return min(self.jobs, int(self.servers.sum()))

    @property
    def uses(self) -> Any:
        """Whether each station's jobs reach each node."""
        return self.routing[:, 1:].any(axis=2)


def refusal(excess: str) -> OutOfReachError:
    return OutOfReachError(f"This model's Markov chain has {excess}. Use `estimate`, which simulates it.")


def upper_states(system: System) -> States:
    """Every way to spread the jobs over the stations, beginning with all at the first."""
    count = math.comb(system.jobs + system.stations - 1, system.stations - 1)
    most = min(MOST_STATES, MOST_TABLE_CELLS // system.stations)
    if count > most:
        raise refusal(f"at least {in_words(count)} states, from the upper layer alone; the limit is {most:,}")
    others = populations.vectors(np.full(system.stations - 1, system.jobs), system.jobs)
    return np.column_stack([system.jobs - others.sum(axis=1), others]).astype(np.int32)


def lower_populations(system: System) -> populations.Lattice:
    """The populations that the lower layer can hold, by station, and all smaller ones."""
    most = MOST_TABLE_CELLS // (3 * system.stations + system.node_rates.size)
    count = float(system.most_served + 1)
    if count <= most:
        count = populations.count_vectors(system.servers, system.most_served)
    if count > most:
        raise OutOfReachError(
            f"This model's lower layer has at least {in_words(int(count))} populations, each with its own "
            f"states; for so many stations and nodes the limit is {most:,}. Use `estimate`."
        )
    return populations.Lattice(system.servers, system.most_served)


def size(system: System, upper: States) -> Size:
    """The count of states is exact unless the routing rules some orders of jobs out."""
    lattice = lower_populations(system)
    # With every demand 1 or 0, the normalising constant counts the ways to fill the nodes' queues.
    log_orders = lattice.solve(1.0 * system.uses).log_g[lattice.rows(np.minimum(upper, system.servers))]
    doublings, rest = divmod(special.logsumexp(log_orders) / math.log(2), 1)
    states = (round(2 ** (rest + 60)) * 2 ** int(doublings) + 2**59) >> 60

    choices = np.count_nonzero(system.routing[:, :, 1:], axis=2)
    returns = choices[:, 0] * ((system.station_routing > 0) @ choices[:, 0])
    by_node = (choices[:, 1:] + (system.routing[:, 1:, 0] > 0) * returns[:, None]).max(axis=0)
    moves_per_state = int(np.sort(by_node)[-system.most_served :].sum())
    return Size(states, states * moves_per_state, system.stations + system.most_served)


def seeds(system: System, upper: States) -> States:
    """For each upper state, the jobs in service at the node by which they most often enter."""
    served = np.minimum(upper, system.servers)
    station = np.repeat(np.tile(np.arange(system.stations), len(upper)), served.ravel())
    lower = np.full((len(upper), system.most_served), _EMPTY, np.int32)
    first_node = np.argmax(system.routing[:, 0, 1:], axis=1)
    lower[spread(served.sum(axis=1))] = first_node[station] * system.stations + station
    return np.hstack([upper, np.sort(lower, axis=1)])


def lower_jobs(system: System, states: States) -> tuple[Any, Any, Any, Any]:
    """For each place in each state's list: its node, its station, whether it is used, and whether served."""
    listed = states[:, system.stations :]
    node, station = np.divmod(listed, system.stations)
    used = listed != _EMPTY
    return node, station, used, used & (np.diff(node, axis=1, prepend=-1) != 0)


class Transitions:
    def __init__(self, system: System) -> None:
        self._system = system
        self._lower = sparse.csr_array(system.routing[:, 1:].reshape(-1, system.node_rates.size + 1))
        self._entry = sparse.csr_array(system.routing[:, 0, 1:])
        self._upper = sparse.csr_array(system.station_routing)

    def __call__(self, states: States) -> Moves:
        system = self._system
        nodes, stations, _, served = lower_jobs(system, states)
        source, place = np.nonzero(served)
        node, station = nodes[served], stations[served]
        ended = Moves(source, states[source], system.node_rates[node])
        listed = ended.state[:, system.stations :]
        behind = np.arange(system.most_served - 1) >= place[:, None]
        listed[:, :-1] = np.where(behind, listed[:, 1:], listed[:, :-1])
        listed[:, -1] = _EMPTY

        routed, target, parent = ended.branch(self._lower, station * system.node_rates.size + node)
        station, stays = station[parent], target > 0
        within = routed.where(stays)
        self._join(within.state, target[stays] - 1, station[stays])

        # The next in the station's queue enters the lower layer before the returning job moves on.
        returned, station = routed.where(~stays), station[~stays]
        cells = (np.arange(station.size), station)
        returned.state[cells] -= 1
        refilled, station = self._admit(returned, station, returned.state[cells] >= system.servers[station])
        moved, station, _ = refilled.branch(self._upper, station)
        cells = (np.arange(station.size), station)
        moved.state[cells] += 1
        arrived, _ = self._admit(moved, station, moved.state[cells] <= system.servers[station])
        return Moves.together(within, arrived)

    def _admit(self, moves: Moves, station: Ints, admits: Any) -> tuple[Moves, Ints]:
        """Where `admits`, a job of `station` enters the lower layer. Returns all moves and stations."""
        entered, node, parent = moves.where(admits).branch(self._entry, station[admits])
        self._join(entered.state, node, station[admits][parent])
        return Moves.together(entered, moves.where(~admits)), np.r_[station[admits][parent], station[~admits]]

    def _join(self, states: States, node: Ints, station: Ints) -> None:
        stations = self._system.stations
        listed = states[:, stations:]
        ahead = listed < ((node + 1) * stations)[:, None]
        listed[:, 1:] = np.where(ahead[:, 1:], listed[:, 1:], listed[:, :-1])
        listed[np.arange(node.size), ahead.sum(axis=1)] = node * stations + station
