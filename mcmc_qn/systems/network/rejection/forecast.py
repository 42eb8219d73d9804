"""How long the method rejection will take, and what to tell the user about that at the start."""

import math
import os
import time

from mcmc_qn.core.durations import in_words
from mcmc_qn.core.errors import RefusedError
from mcmc_qn.runtime import parallel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.network.rejection.choice import Choice, relative_variance

#: No run ends sooner: the other measures want them, however few log G needs.
FEWEST_EFFECTIVE_DRAWS = 800
_SECONDS_WORTH_A_WARNING, _HOPELESS_SECONDS = 20.0, 1e5
_TIMING_SECONDS = 0.02
# A network that cannot reach even this target is out of reach.
_MODEST = Target(rel_error=0.1)


def fewest_draws(choice: Choice) -> float:
    return FEWEST_EFFECTIVE_DRAWS * (1 + relative_variance(choice.pilot))


def _draws_for(choice: Choice, rel_error: float, risk: float, guaranteed: bool) -> float:
    return max(choice.draws_for(rel_error, risk, guaranteed), fewest_draws(choice))


def forecast(choice: Choice, run: Run, target: Target, guaranteed: bool) -> float:
    """The draws that log G will need. Warn if they will take long, and refuse a network out of reach."""
    cost = choice.sampler.cost * 1e-9
    draws = _draws_for(
        choice, target.rel_error, target.risk, guaranteed and target.measure in (None, "log_g")
    )
    if draws * cost < _SECONDS_WORTH_A_WARNING / 4:
        return draws
    started = time.perf_counter()
    timed = len(choice.sampler.weigh(run.stream(), _TIMING_SECONDS / cost, choice.acceptance / 2)[0])
    seconds = (
        draws * (time.perf_counter() - started) / timed / min(run.workers or math.inf, os.cpu_count() or 1)
    )
    message = f"{'A guaranteed' if guaranteed else 'This'} interval will take about {in_words(seconds)}."
    if guaranteed:
        sooner = seconds * _draws_for(choice, target.rel_error, target.risk, False) / draws
        message += (
            f" `bound='asymptotic'` gives up the guarantee, and takes about {in_words(sooner)} or less."
        )
    # The model decides, not the clock or the target: a user may well ask for a long run.
    if (
        run.max_time is None
        and _draws_for(choice, _MODEST.rel_error, _MODEST.risk, guaranteed) * cost > _HOPELESS_SECONDS
    ):
        raise RefusedError(
            f"{message} To run it all the same, give a `max_time`; or use the method simulation."
        )
    if seconds > _SECONDS_WORTH_A_WARNING:
        parallel.log.warning(f"{message} A larger `rel_error` or a `max_time` would shorten the run.")
    return draws
