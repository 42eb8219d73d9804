"""Draws as an ArviZ object, and that object as a netCDF file."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_qn.core.arrays import Ints
from mcmc_qn.core.errors import printable
from mcmc_qn.core.result import Labels
from mcmc_qn.core.version import __version__
from mcmc_qn.files.output import replacing
from mcmc_qn.stats.convergence import import_arviz

#: The version of the layout of groups, variables and attributes.
FORMAT = 1


def assemble(jobs: Ints, labels: Labels, stats: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """Built from xarray datasets, since `arviz.from_dict` differs between ArviZ's versions."""
    import xarray

    attrs = {"format": FORMAT, "version": __version__, "inference_library": "mcmc_qn", **attrs}
    by_draw = {"chain": np.arange(jobs.shape[0]), "draw": np.arange(jobs.shape[1])}
    # netCDF cannot hold a NUL or a lone surrogate.
    names = {axis: [printable(str(name)) for name in entries] for axis, entries in labels.items()}
    groups = {"posterior": xarray.Dataset({"jobs": ((*by_draw, *names), jobs)}, by_draw | names, attrs)}
    if stats:
        variables = {name: (tuple(by_draw), values) for name, values in stats.items()}
        groups["sample_stats"] = xarray.Dataset(variables, by_draw, attrs)
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=attrs, **groups)
    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attrs), **groups})


def write(data: Any, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        data.to_netcdf(str(scratch), engine="h5netcdf")


def jobs_of(data: Any) -> Any:
    """The variable `jobs`, or None if this is not what `sample` returns."""
    posterior = getattr(data, "posterior", None)
    return posterior["jobs"] if posterior is not None and "jobs" in posterior else None
