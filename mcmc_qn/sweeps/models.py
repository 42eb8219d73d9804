"""A plan's models, and where its grid keys lead in each."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.commands.model_files import read_document
from mcmc_qn.commands.reading import Hints
from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError, naming, nearest, shown
from mcmc_qn.core.model import Model
from mcmc_qn.files.text import as_path
from mcmc_qn.sweeps import paths
from mcmc_qn.sweeps.plan import GridModel

_MOST_SUGGESTED = 200_000
_MOST_TRIED = 20


class LoadedModel(NamedTuple):
    """A model, and the documents that describe it: first as the user wrote it, then as `save` would."""

    model: Model
    documents: Sequence[Mapping[str, Any]]


def load_model(given: object, folder: Path, hints: Hints) -> LoadedModel:
    if isinstance(given, Model):
        return LoadedModel(given, [to_document(given)])
    if isinstance(given, Mapping):
        document, model = given, from_document(given)
    elif isinstance(given, str | os.PathLike):
        path = folder / as_path(given)
        with naming(path):
            document = read_document(path, hints)
            model = from_document(document)
    else:
        raise InputError(f"model is {shown(given)}; it must be the name of a file, or a model.")
    return LoadedModel(model, [document, to_document(model)])


def with_grid(source: LoadedModel, grid: Mapping[str, Sequence[Any]], options: Sequence[str]) -> GridModel:
    """The first of the documents in which every key of `grid` leads somewhere."""
    for may_add, document in itertools.product((False, True), source.documents):
        found = GridModel(document, {key: paths.resolve(document, key, may_add=may_add) for key in grid})
        if all(found.places.values()) and all(_is_accepted(found, key, grid) for key in grid):
            _require_sound(found, grid)
            return found
    strays = [key for key in grid if not any(paths.resolve(document, key) for document in source.documents)]
    raise InputError(_complaint(source, strays, grid, options))


def _is_accepted(model: GridModel, key: str, grid: Mapping[str, Sequence[Any]]) -> bool:
    """A key that the document leaves out is a real one if a model can be built with it."""
    if all(paths.value_at(model.document, steps) is not None for steps in model.places[key]):
        return True
    others = [(steps, grid[other][0]) for other in grid if other != key for steps in model.places[other]]
    for value, beside in itertools.product(grid[key][:_MOST_TRIED], ([], others)):
        try:
            changes = [*beside, *((steps, value) for steps in model.places[key])]
            paths.changed_model(model.document, changes)
        except InputError:
            continue
        return True
    return False


def _require_sound(model: GridModel, grid: Mapping[str, Sequence[Any]]) -> None:
    setters: dict[paths.Steps, str] = {}
    for key, places in model.places.items():
        for steps in places:
            if setters.setdefault(steps, key) != key:
                raise InputError(
                    f"The grid keys {shown(setters[steps])} and {shown(key)} set the same value."
                )
        if type(paths.value_at(model.document, places[0])) in (int, float):
            # A number out of range makes one point impossible, but a word in its place is a slip of the pen.
            for value in grid[key]:
                if type(value) not in (int, float):
                    _require_model(model, key, value)


def _require_model(model: GridModel, key: str, value: Any) -> None:
    try:
        paths.changed_model(model.document, [(steps, value) for steps in model.places[key]])
    except InputError as error:
        raise InputError(f"The grid key {shown(key)} has the value {shown(value)}: {error}") from None


def _complaint(
    source: LoadedModel, strays: list[str], grid: Mapping[str, Sequence[Any]], options: Sequence[str]
) -> str:
    for key in strays:
        alone = (GridModel(doc, {key: paths.resolve(doc, key, may_add=True)}) for doc in source.documents)
        if any(found.places[key] and _is_accepted(found, key, {key: grid[key]}) for found in alone):
            continue
        known = [*options, "scale"]
        for document in source.documents:
            known += itertools.islice(paths.every_path(document), _MOST_SUGGESTED)
        closest = nearest(
            key, (path for path in known if checks.letters(path) not in ("format", "model")), 0.3
        )
        return (
            f"The grid key {shown(key)} is neither an option nor a path into the {source.model.kind} model."
            + ("" if closest is None else f" Did you mean {shown(closest)}?")
        )
    return f"The grid keys {shown(list(grid))} describe the model in ways that exclude each other."
