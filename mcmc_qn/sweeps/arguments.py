"""The commands that a plan may name, and their options, which come from the functions' signatures."""

import collections.abc
import functools
import inspect
import itertools
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mcmc_qn
from mcmc_qn import methods
from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError, shown
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.target import Target

COMMANDS = ("estimate", "solve", "check", "coalescence", "mixing")
#: The arguments that the sweep itself sets, and where the user gives them.
RESERVED = {
    "rng": "The seed is the key `seed`, at the top of the plan.",
    "seed": "The seed is the key `seed`, at the top of the plan.",
    "workers": "The workers are an option of `sweep` itself: `workers`.",
}
_TARGET = ("rel_error", "confidence", "measure")
# The column of `methods.SYSTEMS` that a command's `method` chooses among.
_METHODS_OF = {"estimate": "estimate", "check": "estimate", "solve": "solve"}
_OF_THE_CHAINS = {
    "coalescence": "coalescence_time coalescence_quantiles",
    "mixing": "mixing_time mixing_time_from_starts mixing_bound spectral_gap states distance",
}


def function(command: str) -> Callable[..., Result]:
    found: Callable[..., Result] = getattr(mcmc_qn, command)
    return found


@functools.cache
def parameters(command: str) -> dict[str, inspect.Parameter]:
    """All but the model."""
    return dict(list(inspect.signature(function(command)).parameters.items())[1:])


def names(command: str) -> list[str]:
    return [name for name in parameters(command) if name not in RESERVED]


def named(command: str, spelling: str) -> str | None:
    return next((name for name in names(command) if checks.letters(name) == checks.letters(spelling)), None)


def measure_named(command: str, kinds: Sequence[str], spelling: object) -> str:
    """A measure that the command may give for one of these kinds of model."""
    known = _OF_THE_CHAINS.get(command) or " ".join(methods.SYSTEMS[kind].measures for kind in kinds)
    return checks.choice(spelling, "The measure", known.split(), error=InputError)


def checked(command: str, name: str, value: Any) -> Any:
    """The value as the command takes it, if it is of the option's type and within its range."""
    parameter = parameters(command)[name]
    if value is None and parameter.default is None:
        return None
    types = typing.get_args(parameter.annotation) or (parameter.annotation,)
    wanted = parameter.annotation if typing.get_origin(parameter.annotation) is typing.Literal else types[0]
    if typing.get_origin(wanted) is typing.Literal:
        return checks.choice(value, name, typing.get_args(wanted), error=InputError)
    if typing.get_origin(wanted) is collections.abc.Sequence:
        entries = value if isinstance(value, list) else [value]
        return [_number(entry, f"An entry of {name}", typing.get_args(wanted)[0]) for entry in entries]
    if wanted is str and not isinstance(value, str):
        raise InputError(f"{name} is {shown(value)}; it must be a word.")
    if name in _TARGET:
        Target(**{name: value})
    if name == "max_time":
        Run(0, max_time=value)
    return _number(value, name, wanted) if wanted in (int, float) else value


def _number(value: Any, what: str, wanted: type) -> Any:
    if wanted is int:
        return checks.count(value, what, error=InputError)
    return checks.number(value, what, least=0, error=InputError)


def require_usable(command: str, models: Sequence[Model], choices: Mapping[str, Sequence[Any]]) -> None:
    """Each method and option must serve some point. Where it fails others, those are recorded as failed."""
    for name, parameter in parameters(command).items():
        if parameter.default is parameter.empty and name not in choices:
            raise InputError(f"`{command}` needs the option {name!r}; give it under [options] or [grid].")
    kinds = list({model.kind: model for model in models}.values())
    if command not in _METHODS_OF:
        if not any(methods.SYSTEMS[model.kind].chains for model in kinds):
            methods.entry_for(command, "chains", kinds[0])
        return
    rows = _METHODS_OF[command]
    wanted = choices.get("method", [None])
    for method in wanted:
        known = dict.fromkeys(name for model in kinds for name in methods.methods_for(rows, model))
        if method is not None:
            checks.choice(method, "method", known, error=InputError)
    for name in choices.keys() - {"method", "max_time", *_TARGET}:
        refusals = []
        for model, method in itertools.product(kinds, wanted):
            try:
                methods.bind(rows, model, method, **{name: choices[name][0]})
                break
            except InputError as error:
                refusals.append(error)
        else:
            raise refusals[0]
