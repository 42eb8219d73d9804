"""What all models share."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcmc_qn.core import checks, limits
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import InputError

#: A load is scaled up or down by at most this factor.
MOST_SCALE = 1e9


class Load(NamedTuple):
    """What `capacity` scales."""

    #: By class; a model with no classes has no names, and one arrival rate.
    names: Sequence[str]
    users: Ints
    arrival_rate: Floats
    #: By station and class, where there are both.
    demand: Floats | None = None
    #: No larger scale is worth trying. If a station is named, that scale overloads it.
    heaviest: float = MOST_SCALE
    overloaded: str | None = None


class Model:
    """A frozen description of a system. Subclasses are frozen dataclasses with `init=False, eq=False`."""

    #: The value of the key `model` in a file.
    kind: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    #: A file's word for its unit of time. It labels tables and figures, and takes no part in equality.
    time_unit: str = ""

    def scaled(self, scale: float) -> Self:
        """With every arrival rate and every population multiplied. Populations go to the nearest user."""
        scale = checks.number(scale, "scale", least=0, most=MOST_SCALE)
        model = dataclasses.replace(self, **self._scaled_fields(scale))
        model._freeze(time_unit=self.time_unit)
        return model

    def _scaled_fields(self, scale: float) -> dict[str, Any]:
        raise NotImplementedError

    def _load(self) -> Load:
        """Only for the systems that `capacity` serves."""
        raise NotImplementedError

    def _freeze(self, **fields: object) -> None:
        """Set the validated fields, once. Arrays become read-only."""
        for name, value in fields.items():
            object.__setattr__(self, name, read_only(value))

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copy, or a model from a pickle, is as frozen as the original."""
        self._freeze(**state)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(getattr(self, field.name), getattr(other, field.name)) for field in dataclasses.fields(self)
        )

    def __hash__(self) -> int:
        return hash(self.kind)


def scaled_users(users: Any, scale: float) -> Any:
    """A half goes up. Past the limit on users, the count need only stay past it."""
    return np.floor(np.minimum(np.multiply(users, scale), 2 * limits.MOST_USERS) + 0.5).astype(np.int64)


def read_only(value: object) -> object:
    """Lock every array in the value."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, tuple) or dataclasses.is_dataclass(value):
        for part in value if isinstance(value, tuple) else vars(value).values():
            read_only(part)
    return value


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a model, not a {type(model).__name__}. `mcmc_qn.load` reads one from a file."
        )


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return bool(np.array_equal(left, right))
    if isinstance(left, tuple) and isinstance(right, tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    return bool(left == right)
