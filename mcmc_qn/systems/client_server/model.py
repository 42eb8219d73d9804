"""The client-server model: classes of users who think, then share one server."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mcmc_qn.core import checks, limits
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import InputError, ModelError, RefusedError
from mcmc_qn.core.model import Load, Model, scaled_users

# Times and their ratios stay where a product of any three is still a float.
_SMALLEST, _LARGEST = 1e-100, 1e100


@dataclass(frozen=True, init=False, eq=False)
class ClientServer(Model):
    """Class j has `users[j]` users, who think for a mean `think_time[j]` and then need a mean
    `service_time[j]` at one processor-sharing server (Sugimura, 2007).

    A single number stands for every class.
    """

    kind: ClassVar[str] = "client-server"
    users: Ints
    think_time: Floats
    service_time: Floats
    names: tuple[str, ...]

    def __init__(
        self, users: ArrayLike, think_time: ArrayLike, service_time: ArrayLike, *, names: Any = None
    ) -> None:
        given = {"users": users, "think_time": think_time, "service_time": service_time}
        lengths = [len(checks.items(column, key)) for key, column in given.items() if np.iterable(column)]
        classes = lengths[0] if lengths else 1
        if classes > limits.MOST_CLASSES:
            raise RefusedError(f"The model has {classes:,} classes; the limit is {limits.MOST_CLASSES:,}.")
        names = checks.names_for(names, classes, "class")
        self._freeze(
            names=names,
            users=checks.per_name(users, "users", "class", names, checks.count, most=limits.MOST_USERS),
            think_time=checks.per_name(think_time, "think_time", "class", names, _time),
            service_time=checks.per_name(service_time, "service_time", "class", names, _time),
        )
        if self.total_users > limits.MOST_USERS:
            raise RefusedError(
                f"The model has {self.total_users:,} users; the limit is {limits.MOST_USERS:,}."
            )
        for j in np.flatnonzero((self.alphas < _SMALLEST) | (self.alphas > _LARGEST))[:1]:
            raise ModelError(
                f"service_time / think_time of class {names[j]!r} is {self.alphas[j]:g}; "
                f"it must lie between {_SMALLEST:g} and {_LARGEST:g}."
            )

    @classmethod
    def from_alphas(cls, alphas: ArrayLike, users: ArrayLike = 1, *, names: Any = None) -> Self:
        """The paper's form, alpha = service time / think time. The think time is the unit of time."""
        checks.vector(alphas if np.iterable(alphas) else [alphas], "alphas", above=0)
        return cls(users, 1.0, alphas, names=names)

    @property
    def alphas(self) -> Floats:
        """Service time over think time, by class."""
        return self.service_time / self.think_time

    @property
    def total_users(self) -> int:
        return int(self.users.sum())

    @property
    def load(self) -> float:
        """The sum of users times alpha. The server saturates as it passes 1."""
        return float((self.users * self.alphas).sum())

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        return {"users": scaled_users(self.users, scale)}

    def _load(self) -> Load:
        return Load(self.names, self.users, np.zeros(len(self.names)))

    def checked_level(self, level: object) -> int:
        """A valid number h of jobs at the server."""
        if level is None:
            raise InputError(
                f"This chain needs a level: the jobs at the server, from 0 to {self.total_users}."
            )
        return checks.count(level, "level", most=self.total_users, error=InputError)


def _time(value: object, what: str) -> float:
    checks.number(value, what, above=0)
    return checks.number(value, what, least=_SMALLEST, most=_LARGEST)
