"""The rules that keep cross-checks independent, and the public interface whole."""

import ast
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

import mcmc_qn
from mcmc_qn.cli.main import app
from mcmc_qn.methods import METHODS

ROOT = Path(mcmc_qn.__file__).parent.parent


def imports_of(module):
    """The project's modules that this one imports, at its top or on use."""
    path = ROOT.joinpath(*module.split(".")).with_suffix(".py")
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if path.exists() else ():
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name for name in names if name.split(".")[0] in ("mcmc_qn", "exact")}


def reached_from(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    waiting = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths}
    reached = set()
    while waiting:
        reached |= waiting
        waiting = set().union(*map(imports_of, waiting)) - reached
    return {name.split(".")[0] for name in reached}


def test_the_two_sides_of_a_check_share_no_code():
    assert reached_from("exact") == {"exact"}
    assert reached_from("mcmc_qn/samplers", "mcmc_qn/simulators", "mcmc_qn/estimators") == {"mcmc_qn"}
    assert reached_from("mcmc_qn/solvers") == {"mcmc_qn", "exact"}


def test_every_row_of_the_method_table_exists():
    for row in (row for models in METHODS.values() for rows in models.values() for row in rows.values()):
        module, function = row.split(":")
        assert callable(getattr(importlib.import_module(f"mcmc_qn.{module}"), function))


def interface():
    """Every public name with its parameters, and every command with its flags."""
    found = {}
    for name in mcmc_qn.__all__:
        public = getattr(mcmc_qn, name)
        is_error = inspect.isclass(public) and issubclass(public, Exception)
        found[name] = list(inspect.signature(public).parameters) if callable(public) and not is_error else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"mcmc-qn {name}"] = [
            flag for option in command.params for flag in option.opts if flag[0] == "-"
        ]
    return found


@pytest.fixture(scope="module")
def released():
    return json.loads((Path(__file__).parent / "stored" / "interface.json").read_text())


def test_what_was_released_is_still_offered(released):
    offered = interface()
    assert {
        name: [part for part in parts if part in offered.get(name, ())] for name, parts in released.items()
    } == released
    assert released.keys() <= offered.keys()


def test_what_is_offered_is_on_record_and_in_the_reference(released):
    assert interface() == released, "add the new names to tests/stored/interface.json; never remove one"
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    flags = {flag for name, parts in released.items() if name.startswith("mcmc-qn") for flag in parts}
    assert [word for word in [*mcmc_qn.__all__, *flags] if word not in reference] == []
