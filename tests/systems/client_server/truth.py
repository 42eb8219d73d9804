"""Client-server laws by enumeration in exact fractions, and models to try everything on."""

import itertools
from fractions import Fraction
from math import factorial, prod

from mcmc_qn import ClientServer

SMALL = ClientServer.from_alphas([0.4, 0.05, 0.7, 0.2], [2, 3, 0, 2])

AWKWARD = {
    "one user": ClientServer(1, 2.0, 3.0),
    "one class": ClientServer(30, 10.0, 0.4),
    "no users": ClientServer([0, 0], 1.0, 1.0),
    "an empty class": SMALL,
    "alphas from 1e-9 to 1e9": ClientServer.from_alphas([1e-9, 1e9, 1e-3, 1.0, 1e4], [3, 2, 4, 2, 1]),
    "nearly idle": ClientServer.from_alphas([1e-9, 3e-7], [5, 4]),
    "nearly full": ClientServer.from_alphas([1e9, 3e7], [5, 4]),
    "the widest alphas": ClientServer.from_alphas([1e-100, 1e100, 1.0], [2, 2, 2]),
}


def weights(model):
    """The unnormalised chance of each state."""
    alphas, users = [Fraction(alpha) for alpha in model.alphas], model.users.tolist()
    return {
        state: factorial(sum(state))
        * prod(a**x / (factorial(x) * factorial(n - x)) for a, n, x in zip(alphas, users, state, strict=True))
        for state in itertools.product(*(range(n + 1) for n in users))
    }


def law(model, level=None):
    kept = {state: weight for state, weight in weights(model).items() if level in (None, sum(state))}
    total = sum(kept.values())
    return {state: weight / total for state, weight in kept.items()}


def threshold(says_yes):
    """The u at which a monotone update changes its answer."""
    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if says_yes(middle) else (low, middle)
    return high
