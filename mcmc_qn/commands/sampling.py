"""`sample`: draws of a model's state, as an ArviZ object."""

import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mcmc_qn import methods
from mcmc_qn.commands.documents import to_document
from mcmc_qn.core import checks, options
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.model import Model
from mcmc_qn.core.source import Batch, Source
from mcmc_qn.files import netcdf
from mcmc_qn.files.output import require_writable
from mcmc_qn.runtime import memory
from mcmc_qn.runtime.attendance import with_progress
from mcmc_qn.runtime.blas import one_blas_thread
from mcmc_qn.runtime.parallel import Run, seed_from

_DRAW_STAGE, _START_STAGE = 0, 100
# A Markov chain's blocks follow one another, so a task takes several to be worth its dispatch.
_CHAIN_BLOCKS_A_TASK = 16
_MOST_CHAINS = 10_000


@with_progress
@options.documented
def sample(
    model: Model,
    *,
    method: options.SampleMethod = None,
    draws: options.Draws = 1000,
    chains: options.Chains = 4,
    out: options.DrawsFile = None,
    rng: options.Seed = None,
    workers: options.Workers = None,
    scan: options.Scan = None,
    level: options.Level = None,
    starts: options.Starts = None,
    warmup: options.Warmup = None,
    thin: options.Thin = None,
) -> Any:
    """States of the model, in the variable `jobs`: an `InferenceData` on ArviZ 0.23, a `DataTree` on 1.x.

    The chains take the `starts` in turn; by default these are dispersed.
    """
    given = {"scan": scan, "level": level, "starts": starts, "warmup": warmup, "thin": thin}
    name, make_source = methods.bind("sample", model, method, **given)
    draws = checks.count(draws, "draws", least=1, error=InputError)
    chains = checks.count(chains, "chains", least=1, most=_MOST_CHAINS, error=InputError)
    # The model gives a draw's size without a pilot's work; the sampler may then add to it.
    _require_room(chains, draws, np.size(getattr(model, "demand", getattr(model, "users", 0))))
    if out is not None:
        require_writable(out)
    run = Run(seed_from(rng), workers)
    with one_blas_thread():
        source: Source = make_source(run)
    shape = tuple(map(len, source.labels.values()))
    _require_room(chains, draws, math.prod(shape))

    jobs = np.empty((chains, draws, *shape), np.int64)
    stats: dict[str, Any] = {}
    filled = 0
    for chain, first, batch in (_independent if source.start is None else _markov)(
        source, run, chains, draws
    ):
        places = (chain, slice(first, first + len(batch.jobs)))
        jobs[places] = batch.jobs
        for stat, values in batch.stats.items():
            if stat not in stats:
                stats[stat] = np.empty((chains, draws), values.dtype)
            stats[stat][places] = values
        filled += len(batch.jobs)
        run.report(filled / (chains * draws))
    attrs = {
        "model": model.kind,
        "method": name,
        "seed": run.seed if run.seed < 2**63 else str(run.seed),
        "model_json": json.dumps(to_document(model)),
        **source.attrs,
    }
    data = netcdf.assemble(jobs, source.labels, stats, attrs)
    if out is not None:
        netcdf.write(data, out)
    return data


def _require_room(chains: int, draws: int, numbers: int) -> None:
    memory.require_room(8 * chains * draws * (numbers + 2), f"{chains:,} chains of {draws:,} draws")


Placed = tuple[int, int, Batch]  # the chain, and the position of the batch's first draw in it


def _block(source: Source, run: Run, draws: int, state: Any, place: tuple[int, int]) -> Placed:
    chain, first = place
    stream = run.stream(_DRAW_STAGE, chain, first // source.block_size)
    return chain, first, source.draw(min(source.block_size, draws - first), stream, state)


def _independent(source: Source, run: Run, chains: int, draws: int) -> Iterator[Placed]:
    places = ((chain, first) for chain in range(chains) for first in range(0, draws, source.block_size))
    return run.map(partial(_block, source, run, draws, None), places)


def _stretch(source: Source, run: Run, draws: int, firsts: range, chain_at: tuple[int, Any]) -> list[Placed]:
    chain, state = chain_at
    if firsts.start == 0 and source.start is not None:
        state = source.start(chain, run.stream(_START_STAGE, chain))
    blocks = []
    for first in firsts:
        blocks.append(_block(source, run, draws, state, (chain, first)))
        state = blocks[-1][2].state
    return blocks


def _markov(source: Source, run: Run, chains: int, draws: int) -> Iterator[Placed]:
    states: list[Any] = [None] * chains
    firsts = range(0, draws, source.block_size)
    for begin in range(0, len(firsts), _CHAIN_BLOCKS_A_TASK):
        task = partial(_stretch, source, run, draws, firsts[begin : begin + _CHAIN_BLOCKS_A_TASK])
        for chain, blocks in enumerate(run.map(task, list(enumerate(states)))):
            states[chain] = blocks[-1][2].state
            yield from blocks
