"""The commands that study the chains themselves: `sample`, `coalescence` and `mixing`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

import mcmc_qn
from mcmc_qn.cli import options, presenting, session


def sample(
    model: options.ModelFile = None,
    example: options.Example = None,
    method: Annotated[str | None, Option(metavar="NAME", help="cftp, pair or rejection.")] = None,
    draws: Annotated[int, Option(help="Draws in each chain.")] = 1000,
    chains: Annotated[int, Option(help="Independent chains.")] = 4,
    out: Annotated[
        Path | None, Option(metavar="F.nc", help="Save the draws as netCDF.", readable=False)
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scan: options.Scan = None,
    level: options.Level = None,
    start: Annotated[
        list[str] | None,
        Option(metavar="2,0,5", help="For pair: a start, as jobs by class. May be repeated."),
    ] = None,
    warmup: Annotated[
        int | None, Option(help="For pair: updates to discard. [default: the paper's bound]")
    ] = None,
    thin: Annotated[int | None, Option(help="For pair: updates between draws. [default: 1]")] = None,
    dask: options.Dask = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
) -> None:
    """Draws of the state, with ArviZ's diagnostics and a verdict."""

    def work() -> tuple[Any, "mcmc_qn.Result"]:
        presenting.require_plottable(plot)
        data = mcmc_qn.sample(
            options.model_from(model, example, encoding),
            method=method,
            draws=draws,
            chains=chains,
            out=out,
            rng=seed,
            workers=workers,
            scan=cast(Any, scan),
            level=level,
            starts=[options.numbers_from(state, "--start") for state in start] if start else None,
            warmup=warmup,
            thin=thin,
        )
        return data, mcmc_qn.diagnose(data)

    data, diagnosis = session.run(work, dask=dask)
    presenting.show(diagnosis, as_json=as_json)
    presenting.draw(data, plot)
    session.finish()


def coalescence(
    model: options.ModelFile = None,
    example: options.Example = None,
    runs: Annotated[int, Option(help="Independent couplings.")] = 200,
    chain: Annotated[str, Option(metavar="NAME", help="site (M_S), or adjacent with --level.")] = "site",
    scan: Annotated[str, Option(metavar="NAME", help="random, as in the paper, or sweep.")] = "random",
    level: options.Level = None,
    quantiles: options.Quantiles = None,
    confidence: options.Confidence = 0.95,
    max_time: options.MaxTime = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
) -> None:
    """How many single updates the extreme paths take to meet."""
    presenting.present(
        lambda: mcmc_qn.coalescence(
            options.model_from(model, example, encoding),
            runs=runs,
            chain=cast(Any, chain),
            scan=cast(Any, scan),
            level=level,
            quantiles=options.numbers_from(quantiles, "--quantiles"),
            confidence=confidence,
            max_time=max_time,
            rng=seed,
            workers=workers,
        ),
        as_json=as_json,
        plot=plot,
    )


def mixing(
    model: options.ModelFile = None,
    example: options.Example = None,
    level: options.Level = None,
    epsilon: Annotated[float, Option(help="The distance to reach, in total variation.")] = 0.25,
    chain: Annotated[
        str, Option(metavar="NAME", help="pair (M_M^h) or adjacent, with --level; or site.")
    ] = "pair",
    method: Annotated[
        str | None, Option(metavar="NAME", help="exact or coupling. [default: exact on small state spaces]")
    ] = None,
    runs: Annotated[int | None, Option(help="Couplings to simulate. [default: enough for epsilon]")] = None,
    confidence: options.Confidence = 0.95,
    max_time: options.MaxTime = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
) -> None:
    """The mixing time: exact, or bounded by simulated couplings."""
    presenting.present(
        lambda: mcmc_qn.mixing(
            options.model_from(model, example, encoding),
            level=level,
            epsilon=epsilon,
            chain=cast(Any, chain),
            method=cast(Any, method),
            runs=runs,
            confidence=confidence,
            max_time=max_time,
            rng=seed,
            workers=workers,
        ),
        as_json=as_json,
        plot=plot,
    )
