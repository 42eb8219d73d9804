"""The commands that run a library function on one model: their output, figure and exit status."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mcmc_qn
from mcmc_qn.cli import flags, session
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Result

_ON_DASK = ("estimate", "check", "sample")


def command_for(name: str) -> Callable[..., None]:
    function = getattr(mcmc_qn, name)

    def command(
        *,
        model: flags.ModelFile = None,
        example: flags.Example = None,
        dask: flags.Dask = None,
        plot: flags.Plot = None,
        as_json: flags.AsJson = False,
        encoding: flags.Encoding = None,
        **given: Any,
    ) -> None:
        def work() -> tuple[Any, Result]:
            require_plottable(plot)
            loaded = _model_from(model, example, encoding)
            outcome = function(loaded, **{key: flags.parsed(function, key, given[key]) for key in given})
            return outcome, outcome if isinstance(outcome, Result) else mcmc_qn.diagnose(outcome)

        outcome, result = session.run(work, dask=dask)
        cut_short = outcome is result and not result.converged
        try:  # the figure comes first, since the reader of the output may go away
            if plot is not None and not session.was_interrupted():
                session.run(
                    lambda: mcmc_qn.plot(outcome, plot), on_interrupt=lambda: _say(result, as_json, cut_short)
                )
        finally:
            _say(result, as_json, cut_short)
        if not getattr(result, "passed", True):
            session.finish(session.CHECK_FAILED)
        session.finish(session.OUT_OF_TIME if cut_short else 0)

    file, example, dask, *output, _ = inspect.signature(command).parameters.values()
    parameters = [file, example, *flags.for_options(function), *([dask] if name in _ON_DASK else []), *output]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _say(result: Result, as_json: bool, cut_short: bool) -> None:
    session.say(result.to_json() if as_json else repr(dataclasses.replace(result, notes=())))
    for note in result.notes:
        session.warn(note)
    if cut_short:
        session.warn("The run stopped before it met its target, so the intervals are wider than asked for.")


def _model_from(file: Path | None, example: str | None, encoding: str | None) -> Model:
    if file is not None and example is not None:
        raise InputError("Give a MODEL file or --example, not both.")
    if file is not None:
        return mcmc_qn.load(file, encoding=encoding)
    if example is not None:
        return mcmc_qn.example(example)
    raise InputError("Give a MODEL file, or --example NAME. `mcmc-qn example` lists the names.")


def require_plottable(plot: Path | None) -> None:
    if plot is not None:
        from mcmc_qn.plots import canvas

        canvas.require_destination(plot)
