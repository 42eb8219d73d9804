"""A sweep's folder: its lock, and the record of the plan that its points belong to."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from mcmc_qn.core import limits
from mcmc_qn.core.errors import InputError, naming, printable, shown
from mcmc_qn.core.version import __version__
from mcmc_qn.files import syntax
from mcmc_qn.files.output import replacing, require_writable
from mcmc_qn.files.text import decode, read_bytes
from mcmc_qn.files.versions import require_known_format
from mcmc_qn.runtime.parallel import log, seed_from
from mcmc_qn.sweeps import arguments, values
from mcmc_qn.sweeps.journal import Journal
from mcmc_qn.sweeps.plan import Plan

#: The version of the folder's layout, the journal and the rule for seeds included.
FORMAT = 1
RECORD, JOURNAL, RESULTS = "sweep.json", "points.jsonl", "results.csv"
_RECORD_TYPES = {"command": str, "seed": int, "options": dict, "grid": dict, "models": dict}


def make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{printable(folder)}: cannot be the sweep's folder: {reason}.") from None


@contextlib.contextmanager
def opened(folder: Path, plan: Plan) -> Iterator[tuple[Plan, Journal]]:
    """The plan with its seed settled, and the journal. No other sweep can use the folder meanwhile."""
    make(folder)
    with contextlib.ExitStack() as stack:
        try:
            # The system drops this lock when its process ends, however it ends.
            stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
            for leftover in folder.glob(".part-*"):
                leftover.unlink()
            require_writable(folder / RESULTS)
            plan = _recorded(folder, plan)
            journal = stack.enter_context(contextlib.closing(Journal(folder / JOURNAL)))
        except filelock.Timeout:
            raise InputError(f"{printable(folder)}: another sweep is running in this folder.") from None
        except OSError as error:
            raise InputError(f"{printable(folder)}: cannot be written: {error.strerror or error}.") from None
        if journal.damaged:
            log.warning(
                "%s has damaged lines. Any point that they held runs again.", printable(folder / JOURNAL)
            )
        yield plan, journal


def _recorded(folder: Path, plan: Plan) -> Plan:
    stored = _stored(folder)
    if plan.seed is None:
        plan = dataclasses.replace(plan, seed=seed_from(None) if stored is None else stored["plan"]["seed"])
    new = plan.to_dict()
    versions = [__version__]
    if stored is not None:
        if change := _change(stored["plan"], new):
            raise InputError(
                f"{printable(folder)}: the folder holds the results of another plan: {change}. "
                "Use another folder, or delete this one."
            )
        # The points of a model that has left the grid are still in the journal, and it may come back.
        new["models"] = stored["plan"]["models"] | new["models"]
        versions = list(dict.fromkeys([*stored["versions"], __version__]))
        if len(versions) > 1:
            log.warning("%s was used by several versions of mcmc_qn: %s.", printable(folder), shown(versions))
    record = {"format": FORMAT, "version": __version__, "versions": versions, "plan": new}
    if record != stored:
        with replacing(folder / RECORD) as scratch:
            scratch.write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="ascii")
    return plan


def _stored(folder: Path) -> dict[str, Any] | None:
    path = folder / RECORD
    if not path.exists():
        for name in (JOURNAL, RESULTS):
            if (folder / name).exists():
                raise InputError(
                    f"{printable(folder)}: the folder has {name} but no {RECORD}, so the plan behind it is "
                    "not known. Use another folder."
                )
        return None
    with naming(path):
        stored = syntax.parse_json(
            decode(read_bytes(path, limits.MOST_RESULT_BYTES), log.warning), limited=False
        )
        if isinstance(stored, dict) and "format" in stored:
            require_known_format(stored["format"], FORMAT)
            if _is_record(stored):
                return stored
        raise InputError("This is not the record of a sweep, or it is damaged. Use another folder.")


def _is_record(stored: Mapping[str, Any]) -> bool:
    plan, versions = stored.get("plan"), stored.get("versions")
    return (
        isinstance(versions, list)
        and all(isinstance(version, str) for version in versions)
        and isinstance(plan, dict)
        and all(isinstance(plan.get(key), wanted) for key, wanted in _RECORD_TYPES.items())
    )


def _change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """What keeps the old points from being points of the new plan. The grid's values are free to change."""
    defaults = {
        name: values.canonical(parameter.default)
        for name, parameter in arguments.parameters(new["command"]).items()
        if parameter.default is not parameter.empty
    }
    comparisons = [
        ("the command", old["command"], new["command"]),
        ("the seed", old["seed"], new["seed"]),
        ("the set of grid keys", ", ".join(sorted(old["grid"])), ", ".join(sorted(new["grid"]))),
        ("options", defaults | old["options"], defaults | new["options"]),
    ]
    for name in old["models"].keys() & new["models"].keys():
        comparisons.append(
            (f"model {shown(name)}" if name else "model", old["models"][name], new["models"][name])
        )
    return next(filter(None, (_difference(*comparison) for comparison in comparisons)), None)


def _difference(where: str, old: Any, new: Any) -> str | None:
    if old == new:
        return None
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old, 1)), dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        inner = (_difference(f"{where}.{printable(key)}", old.get(key), new.get(key)) for key in old | new)
        return next(filter(None, inner), None)
    was, now = ("not given" if value is None else shown(value) for value in (old, new))
    return f"{where} was {was} and is now {now}"
