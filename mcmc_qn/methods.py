"""The systems, and the methods that serve each. A new system is a folder under `systems` and a row here.

A method is named as "module:function" under `systems`, so that a command loads and compiles only what it
runs. The first one listed is the default. A function's keyword-only parameters are the options that it takes.
"""

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import exact.support
from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.model import Model, require_model


class System(NamedTuple):
    #: Its module `keys` has `KEYS`, `read` and `write`, for model files.
    folder: str
    #: Every measure that some method of it can give.
    measures: str
    #: (model, **options) -> Result
    solve: Mapping[str, str]
    #: (model, run, target, **options) -> Result
    estimate: Mapping[str, str]
    #: (model, run, **options) -> Source
    sample: Mapping[str, str] = {}
    #: For `coalescence` and `mixing`: the module with `chain_of` (see stats/couplings.py). Beside it,
    #: `mixing_solver` has `is_small` and `listed`.
    chains: str | None = None
    #: For `capacity`: the module with `is_quick`, which says whether to solve a model or to estimate it.
    capacity: str | None = None
    #: With no method named, these options put another before the default.
    preferred: Mapping[str, str] = {}


_OF_A_NETWORK = (
    "log_g throughput response_time station_utilization station_queue_length utilization queue_length "
    "residence_time all_busy_probability queue_tail"
)
_OF_ONE_SERVER = "mean_jobs mean_sojourn sojourn_variance sojourn_tail sojourn_quantiles jobs_pmf"

SYSTEMS = {
    "client-server": System(
        "client_server",
        "log_g throughput queue_length response_time utilization all_busy_probability queue_tail "
        "log_g_level log_g_levels jobs_pmf",
        solve={"exact": "client_server.solver:solve"},
        estimate={
            "cftp": "client_server.cftp.estimator:estimate",
            "pair": "client_server.pair.estimator:estimate",
            "rejection": "network.rejection.estimator:estimate_client_server",
            "simulation": "network.simulator:estimate_client_server",
        },
        sample={
            "cftp": "client_server.cftp.sampler:source",
            "pair": "client_server.pair.chain:source",
            "rejection": "network.rejection.sampler:client_server_source",
        },
        chains="couplings",
        capacity="solver",
        preferred={"bound": "rejection"},
    ),
    "closed-network": System(
        "network",
        _OF_A_NETWORK,
        solve={"exact": "network.solver:solve"},
        estimate={
            "rejection": "network.rejection.estimator:estimate",
            "simulation": "network.simulator:estimate",
        },
        sample={"rejection": "network.rejection.sampler:source"},
        capacity="solver",
    ),
    "network": System(
        "network.mixed",
        f"{_OF_A_NETWORK} station_throughput visits response_quantiles",
        solve={"exact": "network.mixed.solver:solve"},
        estimate={
            "rejection": "network.mixed.estimator:estimate",
            "simulation": "network.mixed.simulator:estimate",
        },
        sample={"rejection": "network.mixed.sampler:source"},
        capacity="solver",
    ),
    "finite-buffer": System(
        "finite_buffer",
        "states throughput loss_probability mean_jobs response_time queue_length utilization "
        "full_probability",
        solve={"exact": "finite_buffer.solver:solve"},
        estimate={"cftp": "finite_buffer.estimator:estimate"},
        sample={"cftp": "finite_buffer.sampler:source"},
        chains="chain",
        capacity="solver",
    ),
    "lips": System(
        "lips",
        f"{_OF_ONE_SERVER} mean_workload mean_busy_period mean_jobs_at jobs_pmf_at",
        solve={"exact": "lips.solver:solve", "approx": "lips.solver:approximate"},
        estimate={"simulation": "lips.simulator:estimate"},
    ),
    "map-ps": System(
        "map_ps",
        f"{_OF_ONE_SERVER} sojourn_tail_given_found sojourn_tail_given_phase "
        "sojourn_tail_given_found_and_phase",
        solve={"exact": "map_ps.solver:solve"},
        estimate={"simulation": "map_ps.simulator:estimate"},
    ),
    "rwq": System(
        "rwq",
        "states throughput response_time conflict_probability waits_pmf response_given_waits mean_waits "
        "response_quantiles utilization queue_length time_per_visit lock_utilization lock_queue_length "
        "lock_wait_time node_throughput lock_queue_throughput waits_factor waits_ratio response_intercept "
        "response_slope",
        solve={"exact": "rwq.solver:solve", "approx": "rwq.solver:approximate"},
        estimate={"simulation": "rwq.simulator:estimate"},
    ),
    "two-layer": System(
        "two_layer",
        "states node_throughput throughput station_jobs node_jobs utilization response_time busy_servers "
        "station_not_empty station_jobs_pmf",
        solve={"exact": "two_layer.solver:solve", "approx": "two_layer.solver:approximate"},
        estimate={"simulation": "two_layer.simulator:estimate"},
    ),
}


def _kernel(function: Any) -> Any:
    from mcmc_qn.runtime.jit import kernel  # on use, since most solvers need no numba

    return kernel(function)


exact.support.compiler = _kernel


def module_of(kind: str, name: str) -> ModuleType:
    return importlib.import_module(f"mcmc_qn.systems.{SYSTEMS[kind].folder}.{name}")


def keys_of(kind: str) -> ModuleType:
    return module_of(kind, "keys")


def entry_for(command: str, column: str, model: Model) -> Any:
    """The model's entry in a column of `SYSTEMS`, or a refusal if it has none."""
    require_model(model)
    served = {kind: entry for kind, system in SYSTEMS.items() if (entry := getattr(system, column))}
    if model.kind not in served:
        *most, last = served
        raise RefusedError(
            f"`{command}` serves {', '.join(most)} and {last} models, and this is a {model.kind} model."
        )
    return served[model.kind]


def methods_for(command: str, model: Model) -> Mapping[str, str]:
    methods: Mapping[str, str] = entry_for(command, command, model)
    return methods


def chain_of(command: str, model: Model, name: str, choices: Sequence[str], level: int | None) -> Any:
    """The first of `choices` is the command's default."""
    module = entry_for(command, "chains", model)
    return module_of(model.kind, module).chain_of(model, name, choices, level)


def find(command: str, model: Model, method: str | None) -> tuple[str, Callable[..., Any]]:
    """The method's name and its function."""
    rows = methods_for(command, model)
    what = f"The method to {command} a {model.kind} model"
    name = next(iter(rows)) if method is None else checks.choice(method, what, rows, error=InputError)
    module, function = rows[name].split(":")
    return name, getattr(importlib.import_module(f"mcmc_qn.systems.{module}"), function)


def options_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def bind(command: str, model: Model, method: str | None, **options: Any) -> tuple[str, Callable[..., Any]]:
    """As `find`, with the model and the options that are not None filled in.

    With no method named, it takes the first that accepts those options: `level` alone means "pair".
    """
    given = {option: value for option, value in options.items() if value is not None}
    refusals = []
    candidates = list(methods_for(command, model))
    preferred = [name for option, name in SYSTEMS[model.kind].preferred.items() if option in given]
    for candidate in [*preferred, *candidates] if method is None else [method]:
        name, function = find(command, model, candidate)
        unfit = [option for option in given if option not in options_of(function)]
        if not unfit:
            return name, functools.partial(function, model, **given)
        refusals.append(
            f"The option `{unfit[0]}` does not apply to the method {name} on a {model.kind} model."
        )
    raise InputError(refusals[0])
