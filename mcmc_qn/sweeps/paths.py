"""Paths into a model's document, such as "classes.editing.users" or "C.1.2"."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from mcmc_qn.commands.documents import from_document
from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.model import Model

#: The keys and list indices that lead to one value.
Steps: TypeAlias = tuple[str | int, ...]

_EVERY = "*"
# A list under one of these keys has an entry for each class, so a class's name picks one.
_BY_CLASS = ("demand", "servicetime", "visits")


def resolve(document: Mapping[str, Any], path: str, *, may_add: bool = False) -> list[Steps]:
    """The places that the path names: one, or several if it holds "*", or none if it leads nowhere.

    With `may_add`, its last word may be a key that the document leaves out.
    """
    return list(_walk(document, (), path.split("."), _class_names(document), may_add))


def _walk(node: Any, steps: Steps, words: list[str], classes: list[str], may_add: bool) -> Iterator[Steps]:
    if not words:
        yield steps
        return
    branches = _branches(node, steps, classes)
    if words[0].strip() == _EVERY and isinstance(node, list):
        for index, entry in enumerate(node):
            yield from _walk(entry, (*steps, index), words[1:], classes, may_add)
        return
    # A name may hold dots itself, so it may take up several words.
    for taken in range(len(words), 0, -1):
        step = _step(node, branches, ".".join(words[:taken]))
        if step is not None and (
            found := list(_walk(node[step], (*steps, step), words[taken:], classes, may_add))
        ):
            yield from found
            return
    if may_add and len(words) == 1 and isinstance(node, Mapping):
        yield (*steps, words[0])


def _step(node: Any, branches: dict[str, str | int], word: str) -> str | int | None:
    if word in branches:
        return branches[word]
    letters = checks.letters(word)
    alike = [step for name, step in branches.items() if checks.letters(name) == letters]
    if len(alike) == 1:
        return alike[0]
    is_position = (
        isinstance(node, list) and word.isdecimal() and len(word) < 10 and 1 <= int(word) <= len(node)
    )
    return int(word) - 1 if is_position else None


def _branches(node: Any, steps: Steps, classes: list[str]) -> dict[str, str | int]:
    """What may follow, by name. An entry with no name goes by its position, from 1."""
    if isinstance(node, Mapping):
        return {key: key for key in node}
    if not isinstance(node, list):
        return {}
    if checks.letters(str(steps[-1])) in _BY_CLASS and len(node) == len(classes):
        return {name: index for index, name in enumerate(classes)}
    return {_name(entry, index): index for index, entry in enumerate(node)}


def _entry(table: Any, key: str) -> Any:
    keys = table if isinstance(table, Mapping) else ()
    return next((table[spelling] for spelling in keys if checks.letters(spelling) == key), None)


def _name(entry: Any, index: int) -> str:
    name = _entry(entry, "name")
    return str(index + 1 if name is None else name)


def _class_names(document: Mapping[str, Any]) -> list[str]:
    classes = _entry(document, "classes")
    return [_name(entry, index) for index, entry in enumerate(classes)] if isinstance(classes, list) else []


def every_path(document: Mapping[str, Any]) -> Iterator[str]:
    """For suggesting the nearest one."""
    classes = _class_names(document)

    def below(node: Any, steps: Steps, prefix: str) -> Iterator[str]:
        for name, step in _branches(node, steps, classes).items():
            yield prefix + name
            yield from below(node[step], (*steps, step), f"{prefix}{name}.")

    return below(document, (), "")


def value_at(document: Any, steps: Steps) -> Any:
    """None for a key that the document leaves out."""
    for step in steps[:-1]:
        document = document[step]
    return document.get(steps[-1]) if isinstance(document, Mapping) else document[steps[-1]]


def changed_model(document: Mapping[str, Any], changes: Sequence[tuple[Steps, Any]]) -> Model:
    """The model with the changes made, the outer ones first. The document itself is left as it is."""
    changed = dict(document)
    copied: set[Steps] = set()
    try:
        for steps, value in sorted(changes, key=lambda change: len(change[0])):
            node: Any = changed
            for depth, step in enumerate(steps[:-1], 1):
                if steps[:depth] not in copied:
                    copied.add(steps[:depth])
                    node[step] = node[step].copy()
                node = node[step]
            node[steps[-1]] = value
    except (AttributeError, LookupError, TypeError):
        raise InputError("One grid key takes away the table or list that another leads into.") from None
    return from_document(changed)
