"""The command `mcmc-qn` and its subcommands."""

import gc
import io
import sys
from typing import Annotated

import typer

from mcmc_qn.cli import chains, examples, measures, session, sweep
from mcmc_qn.version import __version__

# Plain help starts faster than rich help, and never reads a user's text as markup.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("estimate", help="Monte Carlo measures, with intervals.")(measures.estimating("estimate"))
app.command()(measures.solve)
app.command("check", help="An estimate beside the ground truth; exit 1 if they disagree.")(
    measures.estimating("check")
)
app.command()(chains.sample)
app.command()(chains.coalescence)
app.command()(chains.mixing)
app.command()(sweep.sweep)
app.command()(examples.example)


def _print_version(wanted: bool) -> None:
    if wanted:
        session.say(f"mcmc-qn {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Queueing systems by sampling, with error bounds that hold."""


def main() -> None:
    # A name in any script must print, even where the terminal's encoding lacks its letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Start-up makes many objects and no garbage. The collector would walk them again and again, and on exit.
    gc.set_threshold(200_000)
    try:
        app(prog_name="mcmc-qn")
    finally:
        gc.freeze()
