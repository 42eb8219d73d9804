"""The flags that only the command line has, and the flags for a library function's own options."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from typer import Argument, Option

from mcmc_qn.core import options
from mcmc_qn.core.errors import InputError, shown

ModelFile = Annotated[
    Path | None,
    Argument(
        metavar="MODEL", help="A TOML, JSON, CSV, TSV, xlsx or JMVA file.", readable=False, show_default=False
    ),
]
Example = Annotated[str | None, Option(metavar="NAME", help="Use a shipped model in place of MODEL.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="Work on this Dask scheduler's workers.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw a figure: .png, .svg or .pdf.", readable=False)
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, if a guess is wrong.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook to read.")]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Save the result: .csv, .xlsx or .json.", readable=False)
]
Detail = Annotated[bool, Option("--detail", help="Print every element, and the method's own findings.")]
# The flags that may be repeated.
_REPEATED = ("starts", "limits")


def _types(parameter: inspect.Parameter) -> list[Any]:
    return [get_origin(each) or each for each in get_args(parameter.annotation) or [parameter.annotation]]


def for_options(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """typer reads numbers. Words and lists pass as text, since the library words their errors better."""
    flags = []
    for name, option in options.declared(function).items():
        parameter = inspect.signature(function).parameters[name]
        typed = next((each for each in (int, float) if each in _types(parameter)), str)
        flag = Option(*filter(None, [option.flag]), help=option.help, metavar=option.metavar)
        shape: Any = list[str] if name in _REPEATED else typed
        default = None if parameter.default is parameter.empty else parameter.default
        flags.append(parameter.replace(annotation=Annotated[shape | None, flag], default=default))
    return flags


def spellings(function: Callable[..., Any]) -> dict[str, str]:
    """Each option's flag, for the messages."""
    own = {name: option.flag for name, option in options.declared(function).items()}
    return {name: own.get(name) or f"--{name.replace('_', '-')}" for name in [*own, "encoding", "sheet"]}


def parsed(function: Callable[..., Any], name: str, given: Any) -> Any:
    """A flag's value as the function takes it."""
    if name == "limits":
        return _limits(given or [])
    if name == "starts":
        return [_numbers(state, "--start") for state in given] if given else None
    is_list = Sequence in _types(inspect.signature(function).parameters[name])
    return _numbers(given, f"--{name}") if is_list and given is not None else given


def _limits(given: list[str]) -> dict[str, float]:
    limits: dict[str, float] = {}
    for text in given:
        name, _, most = (part.strip() for part in text.rpartition("="))
        if name in limits:
            raise InputError(f"--limit names {shown(name)} twice; keep one.")
        try:
            limits[name] = float(most if name else "")
        except ValueError:
            raise InputError(
                f"--limit is {shown(text)}; it must be like response_time=2, with a plain number in the "
                "model's own unit."
            ) from None
    return limits


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} is {shown(text)}; it must be numbers with commas between them.") from None
