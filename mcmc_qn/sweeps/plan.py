"""A plan that has been checked whole, and the points that it stands for."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mcmc_qn.core import checks
from mcmc_qn.methods import SYSTEMS
from mcmc_qn.sweeps import paths, values
from mcmc_qn.sweeps.points import Point


@dataclass(frozen=True)
class GridModel:
    """One of a plan's models: its document, and the places in it that each grid key names."""

    document: Mapping[str, Any]
    places: Mapping[str, Sequence[paths.Steps]] = field(default_factory=dict)

    def header(self, key: str) -> str:
        return next((str(value) for name, value in self.document.items() if checks.plain(name) == key), "")

    @property
    def kind(self) -> str:
        return checks.choice(self.header("model"), "model", SYSTEMS)


@dataclass(frozen=True)
class Plan:
    """A grid key is an option if it is in `option_keys`, picks the model if it is `model_key`, and is
    otherwise `SCALE` or a path into the model. With no `model_key`, the one model has the name "".
    """

    command: str
    models: Mapping[Any, GridModel]
    options: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    option_keys: Sequence[str] = ()
    model_key: str | None = None
    replications: int = 1
    seed: int | None = None
    #: Groups of grid keys that vary together.
    together: Sequence[Sequence[str]] = ()
    #: The measures to keep in the results, or none for all.
    measures: Sequence[str] = ()

    @property
    def _groups(self) -> list[Sequence[str]]:
        """Each stands where its first key does."""
        group_of = {key: tuple(group) for group in self.together for key in group}
        return list(dict.fromkeys(group_of.get(key, (key,)) for key in self.grid))

    @property
    def size(self) -> int:
        return math.prod(len(self.grid[group[0]]) for group in self._groups) * self.replications

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(model.kind for model in self.models.values()))

    @property
    def columns(self) -> list[str]:
        """The grid keys as they head the results, where "measure" is taken."""
        return ["target_measure" if key == "measure" else key for key in self.grid]

    def points(self) -> Iterator[Point]:
        """In the order of the results: the last key changes fastest, and then the replication."""
        axes = [
            list(
                zip(
                    *(
                        [(key, value, values.spelling([key, value])) for value in self.grid[key]]
                        for key in group
                    ),
                    strict=True,
                )
            )
            for group in self._groups
        ]
        for combination in itertools.product(*axes):
            chosen = {key: (value, spelling) for group in combination for key, value, spelling in group}
            settings = {key: chosen[key][0] for key in self.grid}
            model = self.models["" if self.model_key is None else settings[self.model_key]]
            changes = [(steps, settings[key]) for key, places in model.places.items() for steps in places]
            options = {**self.options, **{key: settings[key] for key in self.option_keys}}
            spelt = " ".join(sorted(spelling for _, spelling in chosen.values()))
            for replication in range(1, self.replications + 1):
                digest = hashlib.sha256(f"{self.seed} {replication} {spelt}".encode()).hexdigest()[:32]
                yield Point(digest, settings, replication, self.command, options, model.document, changes)

    def to_dict(self) -> dict[str, Any]:
        record = {
            "command": self.command,
            "seed": self.seed,
            "replications": self.replications,
            "options": self.options,
            "grid": self.grid,
            # The unit is only a label, which a table's model did not always have.
            "models": {
                str(values.canonical(name)): {
                    key: entry for key, entry in model.document.items() if key != "time_unit"
                }
                for name, model in self.models.items()
            },
            **({"together": self.together} if self.together else {}),
        }
        return dict(values.canonical(record))
