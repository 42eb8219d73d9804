"""`sample`: draws of a model's state, as an ArviZ object."""

import json
import math
import os
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from mcmc_qn import memory, methods
from mcmc_qn.errors import InputError
from mcmc_qn.files import netcdf
from mcmc_qn.files.documents import to_document
from mcmc_qn.files.output import require_writable
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model
from mcmc_qn.parallel import Run, Seed, seed_from
from mcmc_qn.samplers.source import Batch, Source

_DRAW_STAGE, _START_STAGE = 0, 100
# A Markov chain's blocks follow one another, so a task takes several to be worth its dispatch.
_CHAIN_BLOCKS_A_TASK = 16
_MOST_CHAINS = 10_000


def sample(
    model: Model,
    *,
    method: str | None = None,
    draws: int = 1000,
    chains: int = 4,
    out: str | os.PathLike[str] | None = None,
    rng: Seed = None,
    workers: int | None = None,
    scan: Literal["sweep", "random"] | None = None,
    level: int | None = None,
    starts: Any = None,
    warmup: int | None = None,
    thin: int | None = None,
) -> Any:
    """States of the model, in the variable `jobs`: an `InferenceData` on ArviZ 0.23, a `DataTree` on 1.x.

    Args:
        method: "cftp" or "rejection" for independent perfect draws, or "pair" for the chain M_M^h.
        draws: The draws in each chain.
        out: A netCDF file to save them in.
        scan: With "cftp": "sweep" (default) or "random".
        level: With "pair": the number h of jobs at the server.
        starts: With "pair": a state, or a list of states that the chains take in turn. By default dispersed.
        warmup: With "pair": the updates to discard. By default the paper's bound, at a distance of 0.01.
        thin: With "pair": the updates from one draw to the next. By default 1.
    """
    options = {"scan": scan, "level": level, "starts": starts, "warmup": warmup, "thin": thin}
    name, make_source = methods.bind("sample", model, method, **options)
    draws = checks.count(draws, "draws", least=1, error=InputError)
    chains = checks.count(chains, "chains", least=1, most=_MOST_CHAINS, error=InputError)
    # The model gives a draw's size without a pilot's work; the sampler may then add to it.
    _require_room(chains, draws, np.size(getattr(model, "demand", getattr(model, "users", 0))))
    if out is not None:
        require_writable(out)
    run = Run(seed_from(rng), workers)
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
