"""The rules that keep cross-checks independent, and the public interface whole."""

import ast
import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

import mcmc_qn
from experiments.mutations import mutations
from mcmc_qn.cli.main import application
from mcmc_qn.methods import SYSTEMS

ROOT = Path(mcmc_qn.__file__).parent.parent


#: Each may import only from those after it.
ORDER = [
    "__main__",
    "cli",
    "sweeps",
    "commands",
    "methods",
    "systems",
    "dynamics",
    "plots",
    "files",
    "stats",
    "runtime",
    "core",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in ("mcmc_qn", "exact")
    for path in (ROOT / package).rglob("*.py")
    if path.stem != "__init__"
}


@functools.cache
def imports_of(module):
    """The project's modules that this one imports, at its top or on use."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape these rules"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return names & MODULES.keys()


def reached_from(modules):
    waiting, reached = set(modules), set()
    while waiting:
        reached |= waiting
        waiting = set().union(*map(imports_of, waiting)) - reached
    return reached


def under(prefix, modules=MODULES):
    return {name for name in modules if name.startswith(prefix)}


def functions_of(command):
    rows = {row for system in SYSTEMS.values() for row in getattr(system, command).values()}
    return [f"mcmc_qn.systems.{row}".split(":") for row in rows]


def test_imports_go_one_way():
    backward = [
        (module, imported)
        for module in under("mcmc_qn")
        for imported in under("mcmc_qn", imports_of(module))
        if ORDER.index(imported.split(".")[1]) < ORDER.index(module.split(".")[1])
    ]
    assert backward == []


def test_a_system_leans_on_no_other_but_for_the_network_that_serves_client_server_models():
    crossings = {
        (module.split(".")[2], imported)
        for module in under("mcmc_qn.systems")
        for imported in under("mcmc_qn.systems", imports_of(module))
        if module.split(".")[2] != imported.split(".")[2]
    }
    assert crossings == {("network", "mcmc_qn.systems.client_server.model")}


def test_the_two_sides_of_a_check_share_nothing_but_the_model():
    assert not under("mcmc_qn", reached_from(under("exact")))
    sampling = reached_from(module for module, _ in functions_of("estimate") + functions_of("sample"))
    solving = reached_from(module for module, _ in functions_of("solve"))
    assert not under("exact", sampling) and under("exact", solving)
    models = reached_from(f"mcmc_qn.systems.{system.folder}.model" for system in SYSTEMS.values())
    # The bottleneck is only a name, which is read off the finished measures.
    assert (sampling & solving) - models - under("mcmc_qn.core") == {"mcmc_qn.systems.network.bottleneck"}


def test_every_row_of_the_table_exists_and_every_folder_has_its_row_and_its_tests():
    for module, function in functions_of("estimate") + functions_of("solve") + functions_of("sample"):
        assert callable(getattr(importlib.import_module(module), function))
    folders = {module.split(".")[2] for module in under("mcmc_qn.systems")}
    assert folders == {system.folder.split(".")[0] for system in SYSTEMS.values()}
    assert all(list((ROOT / "tests" / "systems" / folder).glob("test_*.py")) for folder in folders)


@pytest.mark.parametrize(
    "name", ["estimate", "solve", "check", "sample", "coalescence", "mixing", "capacity"]
)
def test_an_option_has_the_same_help_in_python_and_on_the_command_line(name):
    function, command = getattr(mcmc_qn, name), typer.main.get_command(application()).commands[name]
    helps = {flag.name: getattr(flag, "help", None) for flag in command.params}
    for option in list(inspect.signature(function).parameters)[1:]:
        assert f"    {option}: {helps[option]}" in function.__doc__


def interface():
    """Every public name with its parameters, and every command with its flags."""
    found = {}
    for name in mcmc_qn.__all__:
        public = getattr(mcmc_qn, name)
        is_error = inspect.isclass(public) and issubclass(public, Exception)
        found[name] = list(inspect.signature(public).parameters) if callable(public) and not is_error else []
    for name, command in typer.main.get_command(application()).commands.items():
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


def test_every_listed_mutation_still_fits_the_code():
    stale = [
        each[:2] for each in mutations() if (ROOT / each[0]).read_text(encoding="utf-8").count(each[1]) != 1
    ]
    assert stale == []
