"""`plot`: the right figure for whatever a command returned."""

import os
from typing import Any

from matplotlib.figure import Figure

from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Result
from mcmc_qn.files.netcdf import jobs_of
from mcmc_qn.plots import canvas, chains, measures


def plot(
    outcome: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    measure: str | None = None,
    against: str | None = None,
    by: str | None = None,
) -> Figure:
    """The figure that `--plot` draws, for a result, draws or a sweep. With a path, it is saved there too.

    For a sweep, `measure` is drawn `against` one grid key, with a line for each value of the key `by`.
    """
    if hasattr(outcome, "columns"):
        from mcmc_qn.plots import sweep

        figure = sweep.draw(outcome, measure=measure, against=against, by=by)
    elif (measure, against, by) != (None, None, None):
        raise InputError("measure, against and by apply only to the table of a sweep.")
    else:
        figure = _figure(outcome)
    if path is not None:
        canvas.save(figure, path)
    return figure


def _figure(outcome: Any) -> Figure:
    if isinstance(outcome, Result):
        if "coalescence_time" in outcome:
            return chains.draw_coalescence(outcome)
        return chains.draw_mixing(outcome) if "mixing_time" in outcome else measures.draw(outcome)
    if (jobs := jobs_of(outcome)) is None:
        raise InputError(f"Expected a result, draws or a sweep's table, not a {type(outcome).__name__}.")
    from mcmc_qn.plots import draws

    return draws.draw(jobs, outcome.posterior.attrs)
