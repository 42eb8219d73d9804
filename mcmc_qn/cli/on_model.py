"""The commands that run a library function on one model: their output, figure and exit status."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mcmc_qn
from mcmc_qn.cli import flags, session
from mcmc_qn.core.errors import InputError, printable
from mcmc_qn.core.model import Model
from mcmc_qn.core.result import Result

_ON_DASK = ("estimate", "check", "sample", "capacity")


def command_for(name: str) -> Callable[..., None]:
    function = getattr(mcmc_qn, name)

    def command(
        *,
        model: flags.ModelFile = None,
        example: flags.Example = None,
        dask: flags.Dask = None,
        out: flags.Out = None,
        plot: flags.Plot = None,
        detail: flags.Detail = False,
        as_json: flags.AsJson = False,
        encoding: flags.Encoding = None,
        sheet: flags.Sheet = None,
        **given: Any,
    ) -> None:
        session.flags = flags.spellings(function)
        if name == "sample":  # its own option of that name saves the draws
            given["out"], out = out, None

        def work() -> tuple[Any, Result]:
            _require_destinations(model, out, plot, given.get("out"))
            loaded = _model_from(model, example, encoding, sheet)
            outcome = function(loaded, **{key: flags.parsed(function, key, given[key]) for key in given})
            return outcome, outcome if isinstance(outcome, Result) else mcmc_qn.diagnose(outcome)

        outcome, result = session.run(work, dask=dask)
        cut_short = outcome is result and not result.converged
        say = functools.partial(_say, result, as_json, detail, cut_short)
        try:  # the files come first, since the reader of the output may go away
            if out is not None:
                session.run(lambda: mcmc_qn.save(result, out), on_interrupt=say)
            if plot is not None and not session.was_interrupted():
                session.run(lambda: mcmc_qn.plot(outcome, plot), on_interrupt=say)
        finally:
            say()
        if not getattr(result, "passed", True):
            session.finish(session.CHECK_FAILED)
        session.finish(session.OUT_OF_TIME if cut_short else 0)

    file, example, dask, out, *output, _ = inspect.signature(command).parameters.values()
    parameters = [file, example, *flags.for_options(function)]
    parameters += [*[dask] * (name in _ON_DASK), *[out] * (name != "sample"), *output]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _say(result: Result, as_json: bool, detail: bool, cut_short: bool) -> None:
    session.say(
        result.to_json() if as_json else repr(dataclasses.replace(result, notes=()).table(detail=detail))
    )
    for note in result.notes:
        session.warn(note)
    if cut_short:
        session.warn("The run stopped before it met its target, so the intervals are wider than asked for.")


def _model_from(file: Path | None, example: str | None, encoding: str | None, sheet: str | None) -> Model:
    if file is not None and example is not None:
        raise InputError("Give a MODEL file or --example, not both.")
    if file is not None:
        return mcmc_qn.load(file, encoding=encoding, sheet=sheet)
    if example is not None:
        return mcmc_qn.example(example)
    raise InputError("Give a MODEL file, or --example NAME. `mcmc-qn example` lists the names.")


def _require_destinations(model: Path | None, out: Path | None, plot: Path | None, draws: str | None) -> None:
    require_plottable(plot)
    if out is not None:
        from mcmc_qn.commands.result_files import require_destination

        require_destination(out)
    for path in (Path(each) for each in (out, plot, draws) if each is not None):
        if model is not None and os.path.realpath(model) == os.path.realpath(path):
            raise InputError(f"{printable(path)}: this is the model's own file; write to another.")


def require_plottable(plot: Path | None) -> None:
    if plot is not None:
        from mcmc_qn.plots import canvas

        canvas.require_destination(plot)
