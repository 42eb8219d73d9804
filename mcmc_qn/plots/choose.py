"""`plot`: the right figure for whatever a command returned."""

import os
from typing import Any

from matplotlib.figure import Figure

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Result
from mcmc_qn.files.netcdf import jobs_of
from mcmc_qn.plots import canvas, capacity, chains, fonts, measures, network


def plot(
    outcome: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    measure: str | None = None,
    against: str | None = None,
    by: str | None = None,
) -> Figure:
    """The figure that `--plot` draws, for a result, draws or a sweep. With a path, it is saved there too.

    `measure` draws only that one. For a sweep, it is drawn `against` one grid key, with a line for each value
    of the key `by`.
    """
    if path is not None:
        canvas.require_destination(path)
    if hasattr(outcome, "columns"):
        from mcmc_qn.plots import sweep

        figure = sweep.draw(outcome, measure=measure, against=against, by=by)
    elif (against, by) != (None, None):
        raise InputError("against and by apply only to the table of a sweep.")
    else:
        figure = (
            _of_a_result(outcome, measure) if isinstance(outcome, Result) else _of_draws(outcome, measure)
        )
    fonts.cover_letters(figure)
    if path is not None:
        canvas.save(figure, path)
    return figure


def _of_a_result(result: Result, measure: str | None) -> Figure:
    if measure is not None:
        measure = checks.choice(measure, "The measure", result, error=InputError)
    elif "coalescence_time" in result:
        return chains.draw_coalescence(result)
    elif "mixing_time" in result:
        return chains.draw_mixing(result)
    elif "trials" in result.details:
        return capacity.draw(result)
    if "residence_time" in result and measure in (None, *network.MEASURES) and not hasattr(result, "exact"):
        return network.draw(result, [measure] if measure else list(network.MEASURES))
    return measures.draw(result, measure)


def _of_draws(outcome: Any, measure: str | None) -> Figure:
    if (jobs := jobs_of(outcome)) is None:
        raise InputError(f"Expected a result, draws or a sweep's table, not a {type(outcome).__name__}.")
    if measure is not None:
        raise InputError("Draws have no measures to choose from.")
    from mcmc_qn.plots import draws

    return draws.draw(jobs, outcome.posterior.attrs)
