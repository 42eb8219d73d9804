"""Chains at one level, driven by common random numbers so that their paths meet.

The adjacent chain is M_M^h kept to neighbouring classes. Drawn by inversion it is monotone in the order of
partial sums, with the two greedy fillings as extremes (after Kijima and Matsui). M_M^h itself has no extreme
states, but the same coupling never moves two of its paths apart.
"""

from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.runtime.jit import inlined, kernel
from mcmc_qn.runtime.variates import below, uniform
from mcmc_qn.systems.client_server.pair import split
from mcmc_qn.systems.client_server.pair.chain import choose_pair

#: How a step picks its two classes.
ANY_PAIR, RANDOM_NEIGHBOURS, NEIGHBOURS_IN_ORDER = 0, 1, 2


@inlined
def _apart(paths: Ints, j: int) -> int:
    """How many paths differ from the first in class j."""
    count = 0
    for path in range(1, len(paths)):
        count += paths[path, j] != paths[0, j]
    return count


@kernel
def meet(alphas: Floats, users: Ints, picking: int, stream: Stream, paths: Ints, done: int, most: int) -> int:
    """As `site.meet`, for any number of states at one level. The alphas must not fall."""
    apart = 0
    for j in range(users.size):
        apart += _apart(paths, j)
    while apart and done < most:
        if picking == ANY_PAIR:
            i, j = choose_pair(users.size, stream)
        else:
            i = below(stream, users.size - 1) if picking == RANDOM_NEIGHBOURS else done % (users.size - 1)
            j = i + 1
        apart -= _apart(paths, i) + _apart(paths, j)
        u, last_total, share = uniform(stream), -1, 0
        for path in range(len(paths)):
            total = paths[path, i] + paths[path, j]
            if total != last_total:
                share, last_total = (
                    split.by_inversion(users[i], users[j], total, alphas[i] / alphas[j], u),
                    total,
                )
            paths[path, i], paths[path, j] = share, total - share
        apart += _apart(paths, i) + _apart(paths, j)
        done += 1
    return done
