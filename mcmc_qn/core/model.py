"""What all models share."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from mcmc_qn.core.errors import InputError


class Model:
    """A frozen description of a system. Subclasses are frozen dataclasses with `init=False, eq=False`."""

    #: The value of the key `model` in a file.
    kind: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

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
