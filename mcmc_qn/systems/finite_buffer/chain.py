"""The uniformized chain as `coalescence` and `mixing` take it."""

from collections.abc import Sequence
from dataclasses import dataclass

from mcmc_qn.core.arrays import Stream
from mcmc_qn.core.errors import InputError
from mcmc_qn.runtime.jit import kernel
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.runtime.variates import bits
from mcmc_qn.stats.couplings import Coupling
from mcmc_qn.systems.finite_buffer.events import MOST_A_CALL, Plan, advance, have_met, set_extremes
from mcmc_qn.systems.finite_buffer.model import FiniteBuffer

#: Some milliseconds' worth.
EVENTS_A_CALL = min(2_000_000, MOST_A_CALL)
# The paths are compared after so many events for each station, and so many more.
_EVENTS_A_STATION, _FEWEST_EVENTS = 16, 64


@kernel
def meet(plan: Plan, stream: Stream, state: Stream, done: int, most: int) -> int:
    """The events after which the paths first agree, or `most`. Paths that have met stay together, so the
    stretch in which they did is halved by replaying it."""
    key, stride, before = bits(stream), _FEWEST_EVENTS + _EVENTS_A_STATION * len(state), state.copy()
    if have_met(plan, state):
        return done
    while done < most:
        stride = min(stride, most - done)
        advance(plan, state, key, done, stride)
        if not have_met(plan, state):
            done += stride
            for k in range(len(state)):
                before[k] = state[k]
        elif stride == 1:
            return done + 1
        else:
            stride //= 2
            for k in range(len(state)):
                state[k] = before[k]
    return done


def coupling(plan: Plan) -> Coupling:
    state = plan.new_state()
    set_extremes(plan, state)
    return Coupling(meet, (plan,), state, len(plan.events) * int(plan.capacity[:-2].mean()), EVENTS_A_CALL)


@dataclass(frozen=True)
class Chain:
    model: FiniteBuffer

    def details(self, in_order: bool | None = None) -> dict[str, str | int]:
        return {"chain": "uniformized"}

    def paper_bound(self, epsilon: float) -> None:
        return None

    def coupling(self, run: Run, in_order: bool) -> Coupling:
        if in_order:
            raise InputError(
                "The events of a finite-buffer model come at random, so the scan sweep does not apply."
            )
        return coupling(Plan.of(self.model))


def chain_of(model: FiniteBuffer, name: str, choices: Sequence[str], level: int | None) -> Chain:
    if name != choices[0] or level is not None:
        raise InputError(
            "A finite-buffer model has one chain and no levels, so `chain` and `level` do not apply."
        )
    return Chain(model)
