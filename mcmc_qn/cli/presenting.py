"""From a command's result to its output, its figure and its exit status."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from mcmc_qn.cli import session

if TYPE_CHECKING:
    from mcmc_qn.result import Result


def require_plottable(plot: Path | None) -> None:
    if plot is not None:
        from mcmc_qn.plots import canvas

        canvas.require_destination(plot)


def present(
    compute: Callable[[], "Result"], *, as_json: bool, plot: Path | None, dask: str | None = None
) -> NoReturn:
    def work() -> "Result":
        require_plottable(plot)
        return compute()

    result = session.run(work, dask=dask)
    session.say(result.to_json() if as_json else repr(dataclasses.replace(result, notes=())))
    for note in result.notes:
        session.warn(note)
    if not result.converged:
        session.warn("The run stopped before it met its target, so the intervals are wider than asked for.")
    if plot is not None and not session.was_interrupted():
        session.run(lambda: _draw(result, plot))
    if not getattr(result, "passed", True):
        session.finish(session.CHECK_FAILED)
    session.finish(0 if result.converged else session.OUT_OF_TIME)


def _draw(result: "Result", path: Path) -> None:
    import mcmc_qn

    mcmc_qn.plot(result, path)
