"""Random RWQ and two-layer models, for the studies of the approximations and for the tests."""

import numpy as np

from mcmc_qn import ModelError, Rwq, TwoLayer


def _rates(rng: np.random.Generator, count: int, span: float) -> np.ndarray:
    """Log-uniform, at most a factor of `span` apart."""
    return span ** rng.random(count)


def _law(rng: np.random.Generator, count: int, zeros: float) -> np.ndarray:
    """Uniform on the simplex, after each entry but one has become 0 with the chance `zeros`."""
    weights = rng.exponential(size=count) * (
        (rng.random(count) >= zeros) | (np.arange(count) == rng.integers(count))
    )
    return weights / weights.sum()


def random_rwq(rng: np.random.Generator, most_jobs: int = 8, span: float = 10, zeros: float = 0) -> Rwq:
    """With `zeros`, probabilities are 0 or 1 about that often."""
    nodes = rng.integers(1, 4)
    rates = _rates(rng, nodes + 1, span)
    finish, request, release = 10 ** rng.uniform([-1.3, -2, -1], [-0.3, -0.3, 0])
    finish, request, release = np.where(
        rng.random(3) < zeros, [1, rng.integers(2), 1], [finish, request, release]
    )
    free = np.r_[finish, (1 - finish) * _law(rng, nodes, zeros)]
    jobs = rng.integers(1 if zeros else 2, most_jobs + 1)
    return Rwq(jobs, rates[0], rates[1:], request, release, free, _law(rng, nodes, zeros))


def random_two_layer(
    rng: np.random.Generator, most_jobs: int = 6, span: float = 10, zeros: float = 0.3
) -> TwoLayer:
    """Two or three stations of 1 to 3 servers, fewer than there are jobs, on two or three nodes."""
    stations, nodes = rng.integers(2, 4, size=2)
    jobs = rng.integers(2, most_jobs + 1)
    while True:
        routing = [
            [np.r_[0, _law(rng, nodes, zeros)], *(_law(rng, nodes + 1, zeros) for _ in range(nodes))]
            for _ in range(stations)
        ]
        upper = [_law(rng, stations, zeros) for _ in range(stations)]
        servers = rng.integers(1, min(jobs, 4), size=stations)
        try:
            return TwoLayer(jobs, _rates(rng, nodes, span), upper, servers, routing)
        except ModelError:  # the routing traps a job
            continue
