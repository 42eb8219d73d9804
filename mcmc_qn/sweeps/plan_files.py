"""From a plan's file or dict to a `Plan`. Everything that can be checked before the work is checked here."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcmc_qn.commands import reading
from mcmc_qn.commands.documents import from_document
from mcmc_qn.commands.model_files import example_file
from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError, RefusedError, naming, shown, suggestion
from mcmc_qn.files import syntax
from mcmc_qn.files.section import Section
from mcmc_qn.files.text import as_path
from mcmc_qn.files.versions import require_known_format
from mcmc_qn.runtime.parallel import seed_from
from mcmc_qn.sweeps import arguments, ranges, values
from mcmc_qn.sweeps.models import LoadedModel, load_model, with_grid
from mcmc_qn.sweeps.plan import GridModel, Plan
from mcmc_qn.sweeps.points import SCALE

#: The version of the plan's layout. A plan without the key `format` is version 1.
FORMAT = 1
_KEYS = (
    "format",
    "command",
    "model",
    "example",
    "seed",
    "replications",
    "options",
    "grid",
    "together",
    "measures",
)
_NO_HINTS = reading.Hints()


def read_plan(plan: str | os.PathLike[str] | Mapping[str, Any], hints: reading.Hints = _NO_HINTS) -> Plan:
    if isinstance(plan, Mapping):
        return _from_table(plan, Path(), hints)
    path = as_path(plan)
    with naming(path):
        content = reading.read(path, hints._replace(sheet=None))
        if content.is_jmva:
            return _from_what_if(content)
        return _from_table(content.document, path.parent, hints)


def _from_what_if(content: reading.Content) -> Plan:
    """A JMVA file asks for the exact solution at each point of its what-if section."""
    from_document(content.document)
    if content.what_if is None:
        return Plan("solve", {"": GridModel(content.document)}, seed=0)
    if isinstance(content.what_if, str):
        raise RefusedError(content.what_if)
    title, points = content.what_if
    by_value = {value: GridModel(document) for value, document in points}
    return Plan("solve", by_value, grid={title: list(by_value)}, model_key=title, seed=0)


def _from_table(table: object, folder: Path, hints: reading.Hints) -> Plan:
    if isinstance(table, Mapping):
        header = {checks.letters(str(key)): value for key, value in table.items()}
        require_known_format(syntax.unquoted(header.get("format", FORMAT)), FORMAT)
        if "classes" in header:
            raise InputError("This is a model; a plan has the keys `command`, `model` and `grid`.")
    plan = Section(table, "the plan", _KEYS)
    command = checks.choice(plan["command"], "command", arguments.COMMANDS, error=InputError)
    fixed = _options(command, plan.get("options", {}))
    grid: dict[str, list[Any]] = {}
    models: dict[str, object] | None = None
    for spelling, given in _flattened(plan.get("grid", {}), "grid"):
        key = _grid_key(command, spelling)
        is_model = key == "model"
        if key in grid or key in fixed:
            raise InputError(f"{shown(key)} is given twice, under [grid] or [options]; keep one.")
        if is_model:
            models = _named_models(given)
        grid[key] = list(models or ()) if is_model else _axis(command, key, given)
    together = _together(command, plan.get("together", []), grid)
    option_keys = [key for key in grid if key in arguments.names(command)]
    sources = {name: load_model(given, folder, hints) for name, given in _models(plan, models).items()}
    choices = {name: [value] for name, value in fixed.items()} | {key: grid[key] for key in option_keys}
    arguments.require_usable(command, [source.model for source in sources.values()], choices)
    into_model = {key: axis for key, axis in grid.items() if key not in ("model", SCALE, *option_keys)}
    found = Plan(
        command,
        {name: _with_grid(name, source, into_model, command) for name, source in sources.items()},
        fixed,
        grid,
        option_keys,
        None if models is None else "model",
        checks.count(syntax.unquoted(plan.get("replications", 1)), "replications", least=1, error=InputError),
        _seed(syntax.unquoted(plan.get("seed"))),
        together,
    )
    for name in filter(None, choices.get("measure", ())):
        arguments.measure_named(command, found.kinds, name)
    kept = plan.get("measures", [])
    kept = [kept] if isinstance(kept, str) else checks.items(kept, "measures") if "measures" in plan else []
    found = replace(found, measures=[arguments.measure_named(command, found.kinds, name) for name in kept])
    limits.require_at_most(min(found.size, 10**30), limits.MOST_POINTS, "points", "The plan")
    return found


def _grid_key(command: str, spelling: str) -> str:
    own = checks.letters(spelling)
    return own if own in ("model", SCALE) else arguments.named(command, spelling) or spelling


def _together(command: str, given: Any, grid: Mapping[str, list[Any]]) -> list[list[str]]:
    """The groups of keys, each in the order of the grid. One list of keys is one group."""
    listed = checks.items(given, "together") if given != [] else []
    groups = []
    for group in [listed] if any(isinstance(key, str) for key in listed) else listed:
        keys = [
            _grid_key(command, key) if isinstance(key, str) else key
            for key in checks.items(group, "together")
        ]
        for key in keys:
            if not isinstance(key, str) or key not in grid:
                raise InputError(
                    f"together names {shown(key)}, which is not a grid key. {suggestion(key, grid)}"
                )
        if len(sizes := {len(grid[key]) for key in keys}) > 1:
            raise InputError(f"The keys {shown(keys)} vary together, but have {shown(sorted(sizes))} values.")
        groups.append([key for key in grid if key in keys])
    linked = Counter(key for group in groups for key in group)
    for key in (key for key, uses in linked.items() if uses > 1):
        raise InputError(f"together names {shown(key)} in two groups; join them.")
    for group in [*groups, *([key] for key in grid if key not in linked)]:
        points = zip(*(grid[key] for key in group), strict=True)
        spellings = [values.spelling(point if group[1:] else point[0]) for point in points]
        _require_distinct(spellings, f"The grid key {shown(' with '.join(group))}")
    return groups


def _seed(given: Any) -> int | None:
    if isinstance(given, float) and given.is_integer():
        given = int(given)
    return None if given is None else seed_from(given)


def _flattened(table: object, what: str, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted dotted key as tables within tables."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} is {shown(table)}; it must be a table.")
    limits.require_at_most(prefix.count("."), limits.MOST_NESTING, "levels of nesting", what)
    for key, given in table.items():
        if (
            isinstance(given, Mapping)
            and given
            and checks.letters(f"{prefix}{key}") != "model"
            and not ranges.is_range(given)
        ):
            yield from _flattened(given, what, f"{prefix}{key}.")
        else:
            limits.require_at_most(str(key).count("."), limits.MOST_NESTING, "levels of nesting", what)
            yield f"{prefix}{key}".strip(), given


def _require_unreserved(key: str) -> None:
    if checks.letters(key) in arguments.RESERVED:
        raise InputError(f"{shown(key)} cannot stand here. {arguments.RESERVED[checks.letters(key)]}")


def _options(command: str, table: object) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for spelling, given in _flattened(table, "options"):
        _require_unreserved(spelling)
        name = arguments.named(command, spelling)
        if name is None:
            hint = suggestion(spelling, arguments.names(command))
            raise InputError(f"`{command}` has no option {shown(spelling)}. {hint}")
        if name in found:
            raise InputError(f"The option {name!r} is given twice; keep one.")
        found[name] = arguments.checked(command, name, syntax.unquoted(values.plain(given, name)))
    return found


def _axis(command: str, key: str, given: object) -> list[Any]:
    _require_unreserved(key)
    what = f"The grid key {shown(key)}"
    listed = ranges.listed(given, what) if isinstance(given, Mapping) and given else checks.items(given, what)
    limits.require_at_most(len(listed), limits.MOST_POINTS, "values", what)
    axis = [syntax.unquoted(values.plain(value, what)) for value in listed]
    if key in arguments.names(command):
        axis = [arguments.checked(command, key, value) for value in axis]
    for value in axis if key == SCALE else ():
        checks.number(value, "A value of the grid key 'scale'", least=0, error=InputError)
    return axis


def _require_distinct(spellings: list[str], what: str) -> None:
    spelling, uses = Counter(spellings).most_common(1)[0]
    if uses > 1:
        raise InputError(
            f"{what} has the value {shown(spelling)[1:-1]} {uses} times; keep one. "
            "To repeat points, give `replications`."
        )


def _named_models(given: object) -> dict[str, object]:
    what = "The grid key 'model'"
    if isinstance(given, Mapping) and given:
        pairs = [(str(name), model) for name, model in given.items()]
    else:
        pairs = [
            (as_path(file).as_posix(), file) for file in checks.items(given, what) if _is_file(file, what)
        ]
    _require_distinct([name for name, _ in pairs], what)
    return dict(pairs)


def _is_file(given: object, what: str) -> bool:
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{what} holds {shown(given)}; it must list files, or be a table from name to model."
        )
    return True


def _models(plan: Section, in_grid: dict[str, object] | None) -> dict[str, object]:
    if sum(["model" in plan, "example" in plan, in_grid is not None]) != 1:
        raise InputError("The plan needs exactly one of `model`, `example`, and the grid key `model`.")
    return in_grid or {"": plan["model"] if "model" in plan else example_file(plan["example"])}


def _with_grid(name: str, source: LoadedModel, grid: Mapping[str, list[Any]], command: str) -> GridModel:
    try:
        return with_grid(source, grid, arguments.names(command))
    except InputError as error:
        raise InputError(f"model {shown(name)}: {error}" if name else str(error)) from None
