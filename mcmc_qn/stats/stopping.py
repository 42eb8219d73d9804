"""When a run of independent draws looks at its interval, and when it ends.

Everything here goes by counts of draws and blocks, and never by the clock, so a seed fixes the result.
"""

import math
from collections.abc import Callable

from mcmc_qn.core.result import Measure
from mcmc_qn.runtime.parallel import Run, log
from mcmc_qn.stats.target import Target

# A forecast from a pilot is good to some tenths, and until then a look would be wasted.
_FIRST_LOOK = 0.7
# The least and the most that the draws grow between looks.
_LEAST_GROWTH, _MOST_GROWTH = 1.03, 2.0
# A guaranteed interval narrows with the root of the draws or faster, so this power seldom overshoots.
_POWER = 1.6
# Four times the draws should halve an interval. A run has stalled if they take less than a fifth off it,
# once it is well past its forecast and has had some seconds of work.
_STALL_GROWTH, _STALL_NARROWING, _BLOCKS_BEFORE_JUDGING = 4, 0.8, 1000
_BLOCKS_WORTH_A_WARNING = 20_000


class Stopping:
    """`forecast` is the draws that the target on the measure `name` should need, and `fewest` a floor."""

    def __init__(
        self, run: Run, target: Target, name: str, forecast: float = 0.0, fewest: float = 0.0
    ) -> None:
        self._run, self._target, self._name = run, target, name
        self._forecast = self._expected = max(forecast, fewest, 1.0)
        self._fewest = fewest
        self._next_look = max(_FIRST_LOOK * forecast, fewest)
        self._blocks = 0
        self._looks: list[tuple[int, float]] = []
        self._stalled = self._warned = False

    def is_done(self, draws: int, look: Callable[[], Measure]) -> bool:
        """Call this after each block."""
        self._blocks += 1
        # A forecast may be far too long, so there is also a look whenever the blocks have doubled.
        if draws >= self._next_look or (
            self._blocks & (self._blocks - 1) == 0 and self._blocks >= 16 and draws >= self._fewest
        ):
            shortfall = self._target.shortfall(self._name, look())
            if shortfall <= 1:
                return True
            self._plan(draws, shortfall)
        self._run.report(draws / max(self._expected, draws * _LEAST_GROWTH))
        return self._stalled and self._run.max_time is None

    def _plan(self, draws: int, shortfall: float) -> None:
        growth = min(shortfall, 1e6) ** _POWER
        self._next_look = draws * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
        self._expected = (
            draws * min(shortfall, 1e50) ** 2 if shortfall < math.inf else max(self._forecast, 2 * draws)
        )
        earlier = [then for count, then in self._looks if count * _STALL_GROWTH <= draws]
        self._looks.append((draws, shortfall))
        if self._blocks < _BLOCKS_BEFORE_JUDGING or not earlier:
            return
        past_forecast = draws >= _STALL_GROWTH * self._forecast
        self._stalled = past_forecast and not shortfall < _STALL_NARROWING * earlier[-1]
        is_long = self._blocks * self._expected / draws > _BLOCKS_WORTH_A_WARNING
        if past_forecast and is_long and not (self._warned or self._stalled):
            self._warned = True
            log.warning(
                f"This run needs about {self._expected / draws:,.0f} times as long as it has had. "
                "A larger `rel_error` or a `max_time` would shorten it."
            )

    def outcome(self, final: Measure) -> tuple[bool, list[str]]:
        """Whether the target was met, and the notes on that."""
        converged = self._target.shortfall(self._name, final) <= 1
        note = (
            f"The interval of {self._name} has stopped shrinking relative to its value, so its target is "
            "out of reach. It may be an event too rare to be seen. Ask for a larger `rel_error` or another "
            "`measure`."
        )
        return converged, [note] if self._stalled and not converged else []
