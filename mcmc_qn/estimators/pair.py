"""G^h at one level, or G from a subset of the levels, by the pair chain M_M^h (docs/proofs.md).

One survey ties a level to the nearer of 0 and n, whose constants are known. For G that level is the mode; a
second survey ties a window of levels to it, and concavity bounds the levels between and beyond those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcmc_qn.arrays import Floats, Stream
from mcmc_qn.errors import RefusedError
from mcmc_qn.estimators import given_level
from mcmc_qn.estimators.given_level import Interval
from mcmc_qn.estimators.level_window import Masses, Shape, choose_window
from mcmc_qn.estimators.spans import Spans, Survey
from mcmc_qn.estimators.target import Checkpoints, Target
from mcmc_qn.models.client_server import ClientServer
from mcmc_qn.parallel import Run
from mcmc_qn.result import Measure, Result
from mcmc_qn.samplers.ladder import Ladder
from mcmc_qn.samplers.population import Population

#: A draw takes about m^2 / 2 * 25 updates, and a climb visits every level on its way.
MOST_CLASSES, MOST_USERS, MOST_USERS_TIMES_CLASSES = 2_000, 10**7, 10**9

_BLOCK_WORK = 100_000  # in pair updates
_PILOT_STAGE = 1
# The shares of the half-width that the two surveys aim at. The window's errors count up to twice, when a
# chord is continued; its slack takes the rest.
_ANCHOR_AIM, _WINDOW_AIM = 0.4, 0.25


def estimate(model: ClientServer, run: Run, target: Target, *, level: int | None = None) -> Result:
    if level is not None:
        level = model.checked_level(level)
        target.measure_among(["log_g_level"], "log_g_level")
        return _one_level(model, _ladder(model), level, run, target)
    deciding = target.measure_among(given_level.MEASURES, "log_g")
    return _all_levels(model, _ladder(model), deciding, run, target)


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


def _anchor_survey(ladder: Ladder, level: int, risk: float) -> Survey:
    total = ladder.log_tilts.size
    end = 0 if 2 * level <= total else total
    return Survey.of(ladder, np.unique([end, level]), end, risk)


def _log_level(model: ClientServer, shape: Shape, survey: Survey, spans: Spans, rounding: float) -> Floats:
    """The value, low and high of log G^h at the level that an anchor survey reaches."""
    end, far = survey.levels[survey.origin], -1 - survey.origin
    g_at_end = math.fsum(model.users * np.log(model.alphas)) if end else 0.0
    rise = np.array(shape.rise_of_g(survey.levels, end, spans.interval()))[:, far]
    terms = (g_at_end, shape.log_choose(survey.levels)[far], -given_level.log_user_factorials(model))
    bounds: Floats = rise + math.fsum(terms) + rounding * np.array([0, -1, 1])
    return bounds


def _guaranteed(bounds: Floats) -> Measure:
    return Measure(bounds[0], bounds[1], bounds[2], "guaranteed")


def _one_level(model: ClientServer, ladder: Ladder, level: int, run: Run, target: Target) -> Result:
    rounding = given_level.rounding_allowance(model, target)
    shape, survey = Shape(ladder), _anchor_survey(ladder, level, target.risk)

    def measures(spans: Sequence[Spans], wanted: str | None) -> dict[str, Measure]:
        return {"log_g_level": _guaranteed(_log_level(model, shape, survey, spans[0], rounding))}

    result = _run_surveys([survey], [target.rel_error], measures, "log_g_level", run, target)
    return replace(result, details={"level": level, **result.details})


def _all_levels(model: ClientServer, ladder: Ladder, deciding: str, run: Run, target: Target) -> Result:
    shape, rounding = Shape(ladder), given_level.rounding_allowance(model, target)
    window = choose_window(shape, target.rel_error)
    anchor = _anchor_survey(ladder, shape.mode, target.risk / 2)
    surveys = [
        replace(anchor, rounds=1 + window.levels.size // 8),  # its rounds are the cheaper ones
        Survey.of(ladder, window.levels, shape.mode, target.risk / 2),
    ]

    def measures(spans: Sequence[Spans], wanted: str | None) -> dict[str, Measure]:
        masses = window.masses(shape.rise_of_g(window.levels, shape.mode, spans[1].interval()))
        log_mode = _log_level(model, shape, anchor, spans[0], rounding) + math.lgamma(shape.mode + 1)
        log_g = _guaranteed(log_mode + masses.log_total())
        return {"log_g": log_g} | ({} if wanted == "log_g" else _other_measures(model, masses, log_g))

    aims = [_ANCHOR_AIM * target.rel_error, _WINDOW_AIM * target.rel_error]
    result = _run_surveys(surveys, aims, measures, deciding, run, target)
    sampled = f"{window.levels.size} of {shape.total + 1}, from {window.levels[0]} to {window.levels[-1]}"
    return replace(result, details={"levels_sampled": sampled, **result.details})


def _block(surveys: Sequence[Survey], index: int, stream: Stream) -> list[Floats]:
    return [survey.run(index, stream) for survey in surveys]


def _run_surveys(
    surveys: Sequence[Survey],
    aims: Sequence[float],
    measures: Callable[[Sequence[Spans], str | None], dict[str, Measure]],
    deciding: str,
    run: Run,
    target: Target,
) -> Result:
    """`measures(spans, wanted)` gives at least the wanted measure, or all of them for None."""
    repeats = min(max(_BLOCK_WORK // sum(survey.rounds * survey.round_work for survey in surveys), 1), 128)
    surveys = [replace(survey, rounds=survey.rounds * repeats) for survey in surveys]
    pilots = _block(surveys, 0, run.stream(_PILOT_STAGE))
    spans = [Spans(*parts) for parts in zip(surveys, aims, pilots, strict=True)]
    checkpoints, blocks = Checkpoints(), 0
    for block in run.blocks(partial(_block, surveys)):
        blocks += 1
        for bounds, log_weights in zip(spans, block, strict=True):
            bounds.add(log_weights)
        if checkpoints.due():
            shortfall = target.shortfall(deciding, measures(spans, deciding)[deciding])
            if shortfall <= 1:
                break
            run.report(shortfall**-1.5)  # between the square-root law and the range's, which is linear
    final = measures(spans, None)
    return Result(
        final,
        converged=target.shortfall(deciding, final[deciding]) <= 1,
        draws=blocks * sum(survey.draws for survey in surveys),
        details={"updates_a_draw": surveys[-1].updates(blocks - 1)},
    )


def _extreme_law(early: Floats, late: Floats) -> Floats:
    """The law that, at every cut, has the masses `early` before it and `late` after it (both in logs)."""
    before = np.logaddexp.accumulate(early)[:-1]
    after = np.logaddexp.accumulate(late[::-1])[::-1][1:]
    whole = np.logaddexp(before, after)
    up_to, beyond = np.r_[0.0, np.exp(before - whole), 1.0], np.r_[1.0, np.exp(after - whole), 0.0]
    law: Floats = np.where(up_to[1:] < 0.5, np.diff(up_to), -np.diff(beyond))  # whichever keeps its digits
    return law


def _other_measures(model: ClientServer, masses: Masses, log_g: Measure) -> dict[str, Measure]:
    """Each measure is monotone in the level, so the lowest and the highest law allowed enclose it."""
    value, low, high = masses.logs
    laws = np.array([_extreme_law(value, value), _extreme_law(high, low), _extreme_law(low, high)])
    kept = laws.max(axis=0) > 1e-30
    thinking, present = np.empty((2, 3, model.users.size))
    for classes, away, there in given_level.GivenLevel(masses.levels[kept]).shares(model.alphas):
        thinking[:, classes], present[:, classes] = laws[[0, 2, 1]][:, kept] @ away, laws[:, kept] @ there
    rounding = 1 + 1e-11 * np.array([[0], [-1], [1]])
    thinking, present = np.minimum(thinking * rounding, 1.0), np.minimum(present * rounding, 1.0)
    ratio = present / thinking[[0, 2, 1]]
    from_g, from_flow = given_level.utilization_from(log_g, model), thinking @ (model.users * model.alphas)
    least, most = sorted([max(from_g.low, from_flow[1]), min(from_g.high, from_flow[2])])
    by_class = given_level.class_measures(
        model, Interval(*thinking), Interval(*present), Interval(*ratio), "guaranteed"
    )
    return by_class | {"utilization": Measure(np.clip(from_flow[0], least, most), least, most, "guaranteed")}
