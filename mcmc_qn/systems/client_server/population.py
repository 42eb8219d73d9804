"""A client-server model as its chains see it."""

from typing import NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.systems.client_server.model import ClientServer


class Population(NamedTuple):
    """The classes that have users, by rising alpha. Empty classes take no part in any chain."""

    alphas: Floats
    users: Ints
    #: Where each class stands in the model, and how many classes the model has.
    positions: Ints
    model_classes: int

    @classmethod
    def of(cls, model: ClientServer) -> Self:
        positions = np.argsort(model.alphas, kind="stable")
        positions = positions[model.users[positions] > 0]
        return cls(model.alphas[positions], model.users[positions], positions, model.users.size)

    @property
    def total(self) -> int:
        return int(self.users.sum())

    @property
    def largest_odds(self) -> float:
        """Of a user's joining the server, when all the others are there."""
        return float(self.alphas.max(initial=0)) * self.total

    def alphas_by_user(self) -> Floats:
        return np.repeat(self.alphas, self.users)

    def in_model_order(self, jobs: Ints) -> Ints:
        """Draws by class, with the model's own columns."""
        whole = np.zeros((len(jobs), self.model_classes), dtype=np.int64)
        whole[:, self.positions] = jobs
        return whole
