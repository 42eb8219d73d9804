"""G^h at one level, or G from a subset of the levels, by the pair chain M_M^h (docs/proofs/client-server.md).

One set of climbs ties a level to the nearer of 0 and n, whose constants are known. For G that level is the
mode; a second set ties a window of levels to it, and concavity bounds the levels between and beyond.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcmc_qn.core import tails
from mcmc_qn.core.arrays import Floats, Ints, Stream
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.result import Interval, Measure, Result
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.stopping import Stopping
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server import given_level
from mcmc_qn.systems.client_server.model import ClientServer
from mcmc_qn.systems.client_server.pair.ladder import Ladder
from mcmc_qn.systems.client_server.pair.level_ratios import LevelRatios, RatioSampler
from mcmc_qn.systems.client_server.pair.level_window import LevelSketch, Masses, choose_window
from mcmc_qn.systems.client_server.population import Population

#: A draw takes about m^2 / 2 * 25 updates, and a climb visits every level on its way.
MOST_CLASSES, MOST_USERS, MOST_USERS_TIMES_CLASSES = 2_000, 10**7, 10**9

_BLOCK_WORK = 100_000  # in pair updates
_PILOT_STAGE = 1
# The shares of the half-width that the two samplers aim at. The window's errors count up to twice, when a
# chord is continued; its slack takes the rest.
_ANCHOR_AIM, _WINDOW_AIM = 0.4, 0.25
# The most rounds in a block, and the levels of a window for each further round of the cheaper anchor.
_MOST_REPEATS, _LEVELS_A_ROUND = 128, 8


def estimate(
    model: ClientServer,
    run: Run,
    target: Target,
    *,
    level: int | None = None,
    lengths: Sequence[int] | None = None,
) -> Result:
    if level is None:
        at = tails.queue_lengths(lengths)
        deciding = target.measure_among(given_level.measure_names(at), "log_g")
        return _all_levels(model, _ladder(model), at, deciding, run, target)
    if lengths is not None:
        raise InputError(
            "With a `level`, the method pair gives only log_g_level, so `lengths` does not apply."
        )
    level = model.checked_level(level)
    target.measure_among(["log_g_level"], "log_g_level")
    return _one_level(model, _ladder(model), level, run, target)


def _ladder(model: ClientServer) -> Ladder:
    population = Population.of(model)
    classes, users = population.users.size, population.total
    if classes > MOST_CLASSES or users > MOST_USERS or classes * users > MOST_USERS_TIMES_CLASSES:
        raise RefusedError(
            f"The method pair serves up to {MOST_CLASSES:,} classes, {MOST_USERS:,} users and "
            f"{MOST_USERS_TIMES_CLASSES:,} for their product; this model has {classes:,} classes and "
            f"{users:,} users. The method cftp serves it."
        )
    return Ladder.of(population)


def _anchor_sampler(ladder: Ladder, level: int, risk: float) -> RatioSampler:
    total = ladder.log_tilts.size
    end = 0 if 2 * level <= total else total
    return RatioSampler.of(ladder, np.unique([end, level]), end, risk)


def _log_level(
    model: ClientServer, sketch: LevelSketch, sampler: RatioSampler, ratios: LevelRatios, rounding: float
) -> Floats:
    """The value, low and high of log G^h at the level that an anchor sampler reaches."""
    end, far = sampler.levels[sampler.origin], -1 - sampler.origin
    g_at_end = math.fsum(model.users * np.log(model.alphas)) if end else 0.0
    rise = np.array(sketch.rise_of_g(sampler.levels, end, ratios.interval()))[:, far]
    terms = (g_at_end, sketch.log_choose(sampler.levels)[far], -given_level.log_user_factorials(model))
    bounds: Floats = rise + math.fsum(terms) + rounding * np.array([0, -1, 1])
    return bounds


def _guaranteed(bounds: Floats) -> Measure:
    return Measure(bounds[0], bounds[1], bounds[2], "guaranteed")


def _one_level(model: ClientServer, ladder: Ladder, level: int, run: Run, target: Target) -> Result:
    rounding = given_level.rounding_allowance(model, target, "log_g_level")
    sketch, sampler = LevelSketch(ladder), _anchor_sampler(ladder, level, target.risk)

    def measures(ratios: Sequence[LevelRatios], wanted: str | None) -> dict[str, Measure]:
        return {"log_g_level": _guaranteed(_log_level(model, sketch, sampler, ratios[0], rounding))}

    result = _run_samplers([sampler], [target.rel_error], measures, "log_g_level", run, target)
    return replace(result, details={"level": level, **result.details})


def _all_levels(
    model: ClientServer, ladder: Ladder, lengths: Ints, deciding: str, run: Run, target: Target
) -> Result:
    sketch, rounding = LevelSketch(ladder), given_level.rounding_allowance(model, target, "log_g")
    window = choose_window(sketch, target.rel_error)
    anchor = _anchor_sampler(ladder, sketch.mode, target.risk / 2)
    samplers = [
        replace(anchor, rounds=1 + window.levels.size // _LEVELS_A_ROUND),
        RatioSampler.of(ladder, window.levels, sketch.mode, target.risk / 2),
    ]

    def measures(ratios: Sequence[LevelRatios], wanted: str | None) -> dict[str, Measure]:
        masses = window.masses(sketch.rise_of_g(window.levels, sketch.mode, ratios[1].interval()))
        log_mode = _log_level(model, sketch, anchor, ratios[0], rounding) + math.lgamma(sketch.mode + 1)
        log_g = _guaranteed(log_mode + masses.log_total())
        return {"log_g": log_g} | (
            {} if wanted == "log_g" else _other_measures(model, masses, log_g, lengths)
        )

    aims = [_ANCHOR_AIM * target.rel_error, _WINDOW_AIM * target.rel_error]
    result = _run_samplers(samplers, aims, measures, deciding, run, target)
    sampled = f"{window.levels.size} of {sketch.total + 1}, from {window.levels[0]} to {window.levels[-1]}"
    return replace(result, details={"levels_sampled": sampled, **result.details})


def _block(samplers: Sequence[RatioSampler], index: int, stream: Stream) -> list[Floats]:
    return [sampler.run(index, stream) for sampler in samplers]


def _run_samplers(
    samplers: Sequence[RatioSampler],
    aims: Sequence[float],
    measures: Callable[[Sequence[LevelRatios], str | None], dict[str, Measure]],
    deciding: str,
    run: Run,
    target: Target,
) -> Result:
    """`measures(ratios, wanted)` gives at least the wanted measure, or all of them for None."""
    repeats = min(
        max(_BLOCK_WORK // sum(sampler.rounds * sampler.round_work for sampler in samplers), 1), _MOST_REPEATS
    )
    samplers = [replace(sampler, rounds=sampler.rounds * repeats) for sampler in samplers]
    pilots = _block(samplers, 0, run.stream(_PILOT_STAGE))
    ratios = [LevelRatios(*parts) for parts in zip(samplers, aims, pilots, strict=True)]
    stopping, blocks = Stopping(run, target, deciding), 0
    for block in run.blocks(partial(_block, samplers)):
        blocks += 1
        for bounds, log_weights in zip(ratios, block, strict=True):
            bounds.add(log_weights)
        if stopping.is_done(blocks, lambda: measures(ratios, deciding)[deciding]):
            break
    final = measures(ratios, None)
    converged, notes = stopping.outcome(final[deciding])
    return Result(
        final,
        converged=converged,
        notes=notes,
        draws=blocks * sum(sampler.draws for sampler in samplers),
        details={"updates_a_draw": samplers[-1].updates(blocks - 1)},
    )


def _extreme_law(early: Floats, late: Floats) -> Floats:
    """The law that, at every cut, has the masses `early` before it and `late` after it (both in logs)."""
    before = np.logaddexp.accumulate(early)[:-1]
    after = np.logaddexp.accumulate(late[::-1])[::-1][1:]
    whole = np.logaddexp(before, after)
    up_to, beyond = np.r_[0.0, np.exp(before - whole), 1.0], np.r_[1.0, np.exp(after - whole), 0.0]
    law: Floats = np.where(up_to[1:] < 0.5, np.diff(up_to), -np.diff(beyond))  # whichever keeps its digits
    return law


def _other_measures(model: ClientServer, masses: Masses, log_g: Measure, lengths: Ints) -> dict[str, Measure]:
    """Each measure is monotone in the level, so the lowest and the highest law allowed enclose it."""
    value, low, high = masses.logs
    laws = np.array([_extreme_law(value, value), _extreme_law(high, low), _extreme_law(low, high)])
    kept = laws.max(axis=0) > 1e-30
    thinking, present = np.empty((2, 3, model.users.size))
    for classes, away, there in given_level.GivenLevel(masses.levels[kept]).shares(model.alphas):
        thinking[:, classes], present[:, classes] = laws[[0, 2, 1]][:, kept] @ away, laws[:, kept] @ there
    rounding = 1 + given_level.QUADRATURE_ERROR * np.array([[0], [-1], [1]])
    thinking, present = np.minimum(thinking * rounding, 1.0), np.minimum(present * rounding, 1.0)
    from_g, from_flow = given_level.utilization_from(log_g, model), thinking @ (model.users * model.alphas)
    least, most = sorted([max(from_g.low, from_flow[1]), min(from_g.high, from_flow[2])])
    utilization = Measure(np.clip(from_flow[0], least, most), least, most, "guaranteed")
    found = given_level.class_measures(model, Interval(*thinking), Interval(*present), "guaranteed")
    found |= {"utilization": utilization, "all_busy_probability": utilization}
    if lengths.size:
        reached = np.minimum(laws @ (masses.levels[:, None] >= lengths) * rounding, 1.0)
        reached[:, lengths == 0] = 1
        found["queue_tail"] = Interval(*reached).measure("guaranteed", {"length": lengths.tolist()})
    return found
