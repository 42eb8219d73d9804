"""Every option of the commands, with its type and its help.

A function names an option in its signature. Its docstring, its flag and its key in a sweep all follow.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


class Option(NamedTuple):
    help: str
    #: How the command's help shows a value.
    metavar: str | None = None
    #: Only where it is not the option's own name.
    flag: str | None = None


Method = Annotated[
    str | None, Option("cftp, pair, rejection or simulation. Each model has a default.", "NAME")
]
SolveMethod = Annotated[str | None, Option("exact (default), or approx for lips, rwq and two-layer.", "NAME")]
RelError = Annotated[float, Option("The half-width wanted: absolute for log_g, else relative.")]
Confidence = Annotated[float, Option("The chance that each interval, by itself, holds the truth.")]
MeasureName = Annotated[str | None, Option("The measure that the error target applies to.", "NAME")]
MaxTime = Annotated[float | None, Option("Stop after so many seconds, with a wider interval.", "SECONDS")]
Seed = Annotated[
    int | np.integer[Any] | np.random.Generator | None,
    Option("The seed. It fixes the result, for any number of workers.", flag="--seed"),
]
Workers = Annotated[int | None, Option("How many blocks run at once. By default, one for each core.")]

Level = Annotated[int | None, Option("For a client-server model: a number h of jobs at the server.", "H")]
Scan = Annotated[
    Literal["sweep", "random"] | None,
    Option("For cftp: sweep (default) takes users in turn, and random by chance.", "NAME"),
]
Bound = Annotated[
    Literal["guaranteed", "asymptotic"] | None,
    Option("guaranteed (default), or asymptotic for narrower intervals.", "KIND"),
]
Times = Annotated[Sequence[float] | None, Option("The points of the sojourn tail.", "1,5,20")]
Quantiles = Annotated[Sequence[float] | None, Option("The probabilities of the quantiles.", "0.5,0.9")]
Found = Annotated[Sequence[int] | None, Option("For map-ps: numbers of jobs found on arrival.", "0,1,5")]
Phases = Annotated[Sequence[int] | None, Option("For map-ps: phases just after arrival, from 1.", "1,2")]
At = Annotated[Sequence[float] | None, Option("For lips: times after an empty start.", "1,10,100")]
MaxWaits = Annotated[int | None, Option("For rwq: the most waits for the lock to list. By default 5.", "K")]
Lengths = Annotated[Sequence[int] | None, Option("The queue lengths for queue_tail.", "5,20")]
Tolerance = Annotated[float | None, Option("The widest enclosure of a truncated series.")]

Limits = Annotated[
    Mapping[str, float],
    Option("Upper bounds, such as response_time=2 or response_time.checkout=2.", "NAME=MOST", "--limit"),
]
Bracket = Annotated[float, Option("How close the load that fails must be to the one that holds.")]
JointConfidence = Annotated[float, Option("The chance that all that the search shows is true.")]

SampleMethod = Annotated[
    str | None, Option("cftp or rejection for perfect draws, or the chain pair.", "NAME")
]
Draws = Annotated[int, Option("The draws in each chain.")]
Chains = Annotated[int, Option("The number of independent chains.")]
DrawsFile = Annotated[str | os.PathLike[str] | None, Option("A netCDF file to save the draws in.", "F.nc")]
Starts = Annotated[Any, Option("For pair: states to start from, as jobs by class.", "2,0,5", "--start")]
Warmup = Annotated[int | None, Option("For pair: the updates to discard. By default enough to mix.")]
Thin = Annotated[int | None, Option("For pair: the updates between draws. By default 1.")]

Runs = Annotated[int, Option("The number of independent couplings.")]
MonotoneChain = Annotated[
    Literal["site", "adjacent"],
    Option("site redraws one user; adjacent, the split between neighbouring classes.", "NAME"),
]
ChainScan = Annotated[
    Literal["random", "sweep"],
    Option("random picks each update by chance, and sweep takes them in turn.", "NAME"),
]
Epsilon = Annotated[float, Option("The distance to reach, in total variation.")]
AnyChain = Annotated[
    Literal["pair", "adjacent", "site"],
    Option("pair redraws the split between two classes; adjacent, neighbours; site, one user.", "NAME"),
]
MixingMethod = Annotated[
    Literal["exact", "coupling"] | None,
    Option("exact (default up to 2,500 states), or a bound by coupling.", "NAME"),
]
MixingRuns = Annotated[int | None, Option("The couplings to simulate. By default enough, and 200 or more.")]

# What a command uses itself. It hands any other option to its method.
_OF_THE_COMMAND = {"model", "method", "rel_error", "confidence", "measure", "max_time", "rng", "workers"}


def for_the_method(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in _OF_THE_COMMAND}


def declared(function: Callable[..., Any]) -> dict[str, Option]:
    return {
        name: get_args(hint)[1]
        for name, hint in function.__annotations__.items()
        if hasattr(hint, "__metadata__")
    }


def documented(function: Function) -> Function:
    """Move each option's help from the signature, where it would be unreadable, to the docstring."""
    signature, options = inspect.signature(function), declared(function)
    plain = [
        parameter.replace(annotation=get_args(parameter.annotation)[0]) if name in options else parameter
        for name, parameter in signature.parameters.items()
    ]
    function.__signature__ = signature.replace(parameters=plain)  # type: ignore[attr-defined]
    lines = "".join(f"{name}: {option.help}\n" for name, option in options.items())
    function.__doc__ = f"{inspect.getdoc(function)}\n\nArgs:\n{textwrap.indent(lines, '    ')}"
    return function
