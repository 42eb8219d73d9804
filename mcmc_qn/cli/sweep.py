"""The command `sweep`."""

import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mcmc_qn
from mcmc_qn.cli import flags, session
from mcmc_qn.cli.on_model import require_plottable
from mcmc_qn.core.errors import InputError, printable

if TYPE_CHECKING:
    import pandas as pd

    from mcmc_qn.sweeps.summary import Summary

_PlanFile = Annotated[
    Path,
    Argument(metavar="PLAN", help="A TOML or JSON plan, or a JMVA file.", readable=False, show_default=False),
]
_Out = Annotated[
    Path, Option(metavar="DIR", help="The folder for results.csv, and to resume from.", readable=False)
]
_Workers = Annotated[int | None, Option(help="Points run at once. [default: all cores]")]
_Measure = Annotated[str | None, Option(metavar="NAME", help="The measure that --plot draws.")]
_Against = Annotated[str | None, Option(metavar="KEY", help="The grid key along the plot's horizontal axis.")]
_By = Annotated[
    str | None, Option(metavar="KEY", help="The grid key whose values each get a line in the plot.")
]


def sweep(
    plan: _PlanFile,
    out: _Out,
    workers: _Workers = None,
    dask: flags.Dask = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    plot: flags.Plot = None,
    measure: _Measure = None,
    against: _Against = None,
    by: _By = None,
    as_json: flags.AsJson = False,
) -> None:
    def work() -> "tuple[Summary, pd.DataFrame | None]":
        from mcmc_qn.commands.reading import Hints
        from mcmc_qn.sweeps import arguments, folder, plan_files, processes, rows, runner

        checked = plan_files.read_plan(plan, Hints(encoding, sheet))
        if plot is not None:
            from mcmc_qn.plots.sweep import chosen_keys

            chosen_keys(checked.columns, against, by)
            if measure is not None:
                plain = measure.removeprefix("exact_").removeprefix("approx_")
                name = arguments.measure_named(checked.command, checked.kinds, plain)
                if checked.measures and name not in checked.measures:
                    raise InputError(f"--measure is {name}, which the plan's `measures` leave out.")
            if plot.resolve().parent == out.resolve():
                folder.make(out)
            require_plottable(plot)
        elif (measure, against, by) != (None, None, None):
            raise InputError("--measure, --against and --by say what --plot draws; give --plot FILE too.")
        with runner.swept(checked, out, workers) as (settled, journal, summary):
            processes.dismiss_idle()  # the command may leave without the clean-up at exit
            wanted = plot is not None and not session.was_interrupted()
            return summary, rows.data_frame(settled, journal) if wanted else None

    session.flags = {name: f"--{name}" for name in ("workers", "encoding", "sheet")}
    summary, frame = session.run(work, dask=dask)
    report = functools.partial(_say, summary, out / "results.csv", as_json)
    try:  # the figure comes first, since the reader of the output may go away
        if frame is not None and not session.was_interrupted():
            session.run(
                lambda: mcmc_qn.plot(frame, plot, measure=measure, against=against, by=by),
                on_interrupt=report,
            )
    finally:
        report()
    counts = summary.counts()
    if counts["failed"]:
        session.finish(session.CHECK_FAILED if summary.disagreed else session.BAD_INPUT)
    session.finish(session.OUT_OF_TIME if counts["unconverged"] else 0)


def _say(summary: "Summary", results: Path, as_json: bool) -> None:
    if as_json:
        facts = {
            "points": summary.points,
            **summary.counts(),
            "earlier": summary.earlier,
            "seed": summary.seed,
        }
        session.say(json.dumps({"format": 1, **facts, "seconds": summary.seconds, "results": str(results)}))
    else:
        session.say(f"{summary.headline()}\nResults: {printable(results)}")
    for line in summary.caveats():
        session.warn(line)
