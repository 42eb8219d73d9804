"""The commands that give a model's measures: `estimate`, `check` and `solve`."""

from collections.abc import Callable
from typing import Annotated

from typer import Option

import mcmc_qn
from mcmc_qn.cli import options
from mcmc_qn.cli.presenting import present


def estimating(name: str) -> Callable[..., None]:
    """`estimate` or `check`, which take the same options."""

    def command(
        model: options.ModelFile = None,
        example: options.Example = None,
        method: options.EstimateMethod = None,
        rel_error: options.RelError = 0.01,
        confidence: options.Confidence = 0.95,
        measure: options.MeasureName = None,
        max_time: options.MaxTime = None,
        seed: options.Seed = None,
        workers: options.Workers = None,
        level: options.Level = None,
        scan: options.Scan = None,
        bound: options.Bound = None,
        times: options.Times = None,
        quantiles: options.Quantiles = None,
        found: options.Found = None,
        max_waits: options.MaxWaits = None,
        dask: options.Dask = None,
        plot: options.Plot = None,
        as_json: options.AsJson = False,
        encoding: options.Encoding = None,
    ) -> None:
        present(
            lambda: getattr(mcmc_qn, name)(
                options.model_from(model, example, encoding),
                method=method,
                rel_error=rel_error,
                confidence=confidence,
                measure=measure,
                max_time=max_time,
                rng=seed,
                workers=workers,
                level=level,
                scan=scan,
                bound=bound,
                times=options.numbers_from(times, "--times"),
                quantiles=options.numbers_from(quantiles, "--quantiles"),
                found=options.numbers_from(found, "--found"),
                max_waits=max_waits,
            ),
            as_json=as_json,
            plot=plot,
            dask=dask,
        )

    return command


def solve(
    model: options.ModelFile = None,
    example: options.Example = None,
    method: Annotated[
        str, Option(metavar="NAME", help="exact, or approx for the paper's approximation.")
    ] = "exact",
    level: options.Level = None,
    times: options.Times = None,
    quantiles: options.Quantiles = None,
    found: options.Found = None,
    max_waits: options.MaxWaits = None,
    tolerance: Annotated[float | None, Option(help="The widest enclosure of a truncated series.")] = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
) -> None:
    """The ground truth, by an exact or analytic solver."""
    present(
        lambda: mcmc_qn.solve(
            options.model_from(model, example, encoding),
            method=method,
            level=level,
            times=options.numbers_from(times, "--times"),
            quantiles=options.numbers_from(quantiles, "--quantiles"),
            found=options.numbers_from(found, "--found"),
            max_waits=max_waits,
            tolerance=tolerance,
        ),
        as_json=as_json,
        plot=plot,
    )
