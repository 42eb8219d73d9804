"""Which methods serve which model. A new method is a file and a row here.

A row names its function as "module:function", so that a command loads and compiles only what it runs.
The first method listed for a model is its default. Beyond the arguments that its command passes to all
of its methods, a function's keyword-only parameters are the options that it accepts.
"""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any

from mcmc_qn.errors import InputError, RefusedError
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model

METHODS: dict[str, dict[str, dict[str, str]]] = {
    # (model, run, target, **options) -> Result
    "estimate": {
        "client-server": {
            "cftp": "estimators.cftp:estimate",
            "pair": "estimators.pair:estimate",
            "rejection": "estimators.closed_network:estimate_client_server",
            "simulation": "simulators.closed_network:estimate_client_server",
        },
        "closed-network": {
            "rejection": "estimators.closed_network:estimate",
            "simulation": "simulators.closed_network:estimate",
        },
        "lips": {"simulation": "simulators.lips:estimate"},
        "map-ps": {"simulation": "simulators.map_ps:estimate"},
        "rwq": {"simulation": "simulators.rwq:estimate"},
        "two-layer": {"simulation": "simulators.two_layer:estimate"},
    },
    # (model, **options) -> Result
    "solve": {
        "client-server": {"exact": "solvers.client_server:solve"},
        "closed-network": {"exact": "solvers.closed_network:solve"},
        "lips": {"exact": "solvers.lips:solve", "approx": "solvers.lips:approximate"},
        "map-ps": {"exact": "solvers.map_ps:solve"},
        "rwq": {"exact": "solvers.rwq:solve", "approx": "solvers.rwq:approximate"},
        "two-layer": {"exact": "solvers.two_layer:solve", "approx": "solvers.two_layer:approximate"},
    },
    # (model, run, **options) -> samplers.source.Source
    "sample": {
        "client-server": {
            "cftp": "samplers.cftp:source",
            "pair": "samplers.pair:source",
            "rejection": "samplers.rejection:client_server_source",
        },
        "closed-network": {"rejection": "samplers.rejection:source"},
    },
}


def methods_for(command: str, model: Model) -> dict[str, str]:
    """The rows that serve this model."""
    require_model(model)
    if model.kind not in METHODS[command]:
        served = " and ".join(METHODS[command])
        raise RefusedError(f"`{command}` serves {served} models, and this is a {model.kind} model.")
    return METHODS[command][model.kind]


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a model, not a {type(model).__name__}. `mcmc_qn.load` reads one from a file."
        )


def find(command: str, model: Model, method: str | None) -> tuple[str, Callable[..., Any]]:
    """The method's name and its function."""
    rows = methods_for(command, model)
    what = f"The method to {command} a {model.kind} model"
    name = next(iter(rows)) if method is None else checks.choice(method, what, rows, error=InputError)
    module, function = rows[name].split(":")
    found = getattr(importlib.import_module(f"mcmc_qn.{module}"), function)
    if "numba" in sys.modules:  # for the notice about compiling, which `exact` cannot give by itself
        importlib.import_module("mcmc_qn.jit")
    return name, found


def options_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def bind(command: str, model: Model, method: str | None, **options: Any) -> tuple[str, Callable[..., Any]]:
    """As `find`, with the model and the options that are not None filled in.

    With no method named, it takes the first that accepts those options: `level` alone means "pair".
    """
    given = {option: value for option, value in options.items() if value is not None}
    refusals = []
    for candidate in methods_for(command, model) if method is None else [method]:
        name, function = find(command, model, candidate)
        unfit = [option for option in given if option not in options_of(function)]
        if not unfit:
            return name, functools.partial(function, model, **given)
        refusals.append(
            f"The option `{unfit[0]}` does not apply to the method {name} on a {model.kind} model."
        )
    raise InputError(refusals[0])
