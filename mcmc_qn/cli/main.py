"""The command `mcmc-qn` and its subcommands."""

import gc
import importlib
import io
import sys
from collections.abc import Callable, Collection
from typing import Annotated

import typer

from mcmc_qn.cli import session
from mcmc_qn.core.version import __version__

COMMANDS = {
    "estimate": "Monte Carlo measures, with intervals.",
    "solve": "The ground truth, by an exact or analytic solver.",
    "check": "An estimate beside the ground truth; exit 1 if they disagree.",
    "capacity": "The largest load at which given limits hold.",
    "sample": "Draws of the state, with ArviZ's diagnostics and a verdict.",
    "coalescence": "How many single updates the extreme paths take to meet.",
    "mixing": "The mixing time: exact, or bounded by simulated couplings.",
    "sweep": "Run a command over a grid. The same line goes on from where an earlier run stopped.",
    "example": "List the shipped models, or print one to start your own from.",
}


def application(used: Collection[str] = COMMANDS) -> typer.Typer:
    """The other commands are only listed, since a command's flags need its part of the library loaded."""
    # Plain help starts faster than rich help, and never reads a user's text as markup.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_common)
    for name, summary in COMMANDS.items():
        app.command(name, help=summary)(_command(name) if name in used else lambda: None)
    return app


def _command(name: str) -> Callable[..., None]:
    if name in ("sweep", "example"):
        command: Callable[..., None] = getattr(importlib.import_module(f"mcmc_qn.cli.{name}"), name)
        return command
    from mcmc_qn.cli.on_model import command_for

    return command_for(name)


def _print_version(wanted: bool) -> None:
    if wanted:
        session.say(f"mcmc-qn {__version__}")
        raise typer.Exit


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
        application([word for word in sys.argv[1:] if word in COMMANDS][:1])(prog_name="mcmc-qn")
    finally:
        gc.freeze()
