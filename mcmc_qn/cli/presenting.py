"""From a command's result to its output, its figure and its exit status."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import mcmc_qn
from mcmc_qn.cli import session


def require_plottable(plot: Path | None) -> None:
    if plot is not None:
        from mcmc_qn.plots import canvas

        canvas.require_destination(plot)


def show(result: "mcmc_qn.Result", *, as_json: bool) -> None:
    session.say(result.to_json() if as_json else repr(dataclasses.replace(result, notes=())))
    for note in result.notes:
        session.warn(note)


def draw(outcome: object, plot: Path | None) -> None:
    if plot is not None and not session.was_interrupted():
        session.run(lambda: mcmc_qn.plot(outcome, plot))


def present(
    compute: Callable[[], "mcmc_qn.Result"], *, as_json: bool, plot: Path | None, dask: str | None = None
) -> NoReturn:
    def work() -> "mcmc_qn.Result":
        require_plottable(plot)
        return compute()

    result = session.run(work, dask=dask)
    show(result, as_json=as_json)
    if not result.converged:
        session.warn("The run stopped before it met its target, so the intervals are wider than asked for.")
    draw(result, plot)
    if not getattr(result, "passed", True):
        session.finish(session.CHECK_FAILED)
    session.finish(0 if result.converged else session.OUT_OF_TIME)
