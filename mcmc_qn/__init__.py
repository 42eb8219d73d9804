"""Queueing systems by sampling, with error bounds that hold.

The names in `__all__` are the whole public interface; submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcmc_qn.version import __version__

if TYPE_CHECKING:
    from mcmc_qn.commands import estimate, solve
    from mcmc_qn.comparison import Check, check
    from mcmc_qn.diagnostics.coalescence import coalescence
    from mcmc_qn.diagnostics.diagnosis import diagnose
    from mcmc_qn.diagnostics.mixing import mixing
    from mcmc_qn.errors import InputError, ModelError, RefusedError
    from mcmc_qn.files.model_files import example, load, save
    from mcmc_qn.files.result_files import load_result
    from mcmc_qn.models.client_server import ClientServer
    from mcmc_qn.models.closed_network import ClosedNetwork
    from mcmc_qn.models.distribution import Distribution
    from mcmc_qn.models.lips import Lips
    from mcmc_qn.models.map_ps import MapPs
    from mcmc_qn.models.rwq import Rwq
    from mcmc_qn.models.two_layer import TwoLayer
    from mcmc_qn.plots.choose import plot
    from mcmc_qn.result import Measure, Result
    from mcmc_qn.sampling import sample
    from mcmc_qn.sweeps.runner import sweep

# Names load on first use, so that `mcmc-qn --help` does not wait for NumPy.
_HOMES = {
    "commands": ("estimate", "solve"),
    "comparison": ("Check", "check"),
    "diagnostics.coalescence": ("coalescence",),
    "diagnostics.diagnosis": ("diagnose",),
    "diagnostics.mixing": ("mixing",),
    "errors": ("InputError", "ModelError", "RefusedError"),
    "files.model_files": ("example", "load", "save"),
    "files.result_files": ("load_result",),
    "models.client_server": ("ClientServer",),
    "models.closed_network": ("ClosedNetwork",),
    "models.distribution": ("Distribution",),
    "models.lips": ("Lips",),
    "models.map_ps": ("MapPs",),
    "models.rwq": ("Rwq",),
    "models.two_layer": ("TwoLayer",),
    "plots.choose": ("plot",),
    "result": ("Measure", "Result"),
    "sampling": ("sample",),
    "sweeps.runner": ("sweep",),
}

__all__ = [
    "Check",
    "ClientServer",
    "ClosedNetwork",
    "Distribution",
    "InputError",
    "Lips",
    "MapPs",
    "Measure",
    "ModelError",
    "RefusedError",
    "Result",
    "Rwq",
    "TwoLayer",
    "__version__",
    "check",
    "coalescence",
    "diagnose",
    "estimate",
    "example",
    "load",
    "load_result",
    "mixing",
    "plot",
    "sample",
    "save",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"mcmc_qn.{home}"), name)
    raise AttributeError(f"module 'mcmc_qn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
