"""The arguments and options that several commands share. Imports nothing heavy: `--help` must be quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mcmc_qn.errors import InputError, shown

if TYPE_CHECKING:
    from mcmc_qn.models.base import Model

ModelFile = Annotated[
    Path | None,
    Argument(
        metavar="MODEL", help="A TOML, JSON, CSV, TSV, xlsx or JMVA file.", readable=False, show_default=False
    ),
]
Example = Annotated[str | None, Option(metavar="NAME", help="Use a shipped model in place of MODEL.")]
EstimateMethod = Annotated[
    str | None, Option(metavar="NAME", help="cftp, pair, rejection or simulation. Each model has a default.")
]
RelError = Annotated[float, Option(help="The half-width wanted: absolute for log_g, else relative.")]
Confidence = Annotated[float, Option(help="The chance that each interval holds the truth.")]
MeasureName = Annotated[str | None, Option(metavar="NAME", help="The measure that --rel-error applies to.")]
MaxTime = Annotated[float | None, Option(metavar="SECONDS", help="Stop by then, with a wider interval.")]
Seed = Annotated[int | None, Option(help="Fixes the result, for any number of workers.")]
Workers = Annotated[int | None, Option(help="Blocks run at once. [default: all cores]")]
Level = Annotated[
    int | None, Option(metavar="H", help="A number of jobs at the server, for a client-server model.")
]
Scan = Annotated[
    str | None, Option(metavar="NAME", help="For cftp: sweep (default), or the paper's random scan.")
]
Bound = Annotated[
    str | None, Option(metavar="KIND", help="For rejection: guaranteed (default) or asymptotic.")
]
Times = Annotated[str | None, Option(metavar="1,5,20", help="The points of the sojourn tail.")]
Quantiles = Annotated[str | None, Option(metavar="0.5,0.9", help="The probabilities of the quantiles.")]
Found = Annotated[str | None, Option(metavar="0,1,5", help="For map-ps: numbers of jobs found on arrival.")]
MaxWaits = Annotated[int | None, Option(metavar="K", help="For rwq: list 0 to K waits. [default: 5]")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, if a guess is wrong.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw a figure: .png, .svg or .pdf.", readable=False)
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the blocks on this Dask scheduler's workers.")
]


def model_from(file: Path | None, example: str | None, encoding: str | None) -> "Model":
    import mcmc_qn

    if file is not None and example is not None:
        raise InputError("Give a MODEL file or --example, not both.")
    if file is not None:
        return mcmc_qn.load(file, encoding=encoding)
    if example is not None:
        return mcmc_qn.example(example)
    raise InputError("Give a MODEL file, or --example NAME. `mcmc-qn example` lists the names.")


def numbers_from(text: str | None, option: str) -> list[Any] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is {shown(text)}; it must be numbers with commas between them.") from None
