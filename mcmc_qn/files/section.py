"""A table of keys from a model file, read forgivingly and checked for strays."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import ModelError, shown, suggestion

_MOST = {"classes": limits.MOST_CLASSES, "stations": limits.MOST_STATIONS}


class Section:
    """`section[key]` must be there, and `section.get(key)` may be. A key outside `keys` is an error.

    `where` names the table in messages: "the model", "class 2". `refused` has a reason for some keys that are
    not among `keys`.
    """

    def __init__(
        self, table: object, where: str, keys: Sequence[str], refused: Mapping[str, str] = {}
    ) -> None:
        if not isinstance(table, Mapping):
            raise ModelError(
                f"{where} is {shown(table)}; it must be a table with the keys {', '.join(keys)}."
            )
        self.where = where
        self._values: dict[str, Any] = {}
        for spelling, value in table.items():
            key = spelling if spelling in keys else self._key_for(spelling, keys, refused)
            if key in self._values:
                raise ModelError(f"The key {key!r} is given twice in {where}; keep one.")
            self._values[key] = value

    def _key_for(self, spelling: object, keys: Sequence[str], refused: Mapping[str, str]) -> str:
        letters = checks.letters(str(spelling))
        for key in keys:
            if checks.letters(key) == letters:
                return key
        hint = refused.get(checks.plain(str(spelling))) or suggestion(spelling, keys)
        raise ModelError(f"Unknown key {shown(spelling)} in {self.where}. {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            raise ModelError(f"The key {key!r} is missing from {self.where}.")
        return self._values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self._values.get(key, default)

    def sections(
        self, key: str, noun: str, keys: Sequence[str], refused: Mapping[str, str] = {}
    ) -> list["Section"]:
        """The list of tables under `key`, such as the classes."""
        # A lone [classes] table, where [[classes]] was meant, is a list of one.
        lone = isinstance(self[key], Mapping) and not any(isinstance(v, Mapping) for v in self[key].values())
        tables = [self[key]] if lone else checks.items(self[key], key)
        limits.require_at_most(len(tables), _MOST.get(key, len(tables)), key, "The model")
        return [
            Section(table, f"{noun} {position}", keys, refused) for position, table in enumerate(tables, 1)
        ]
