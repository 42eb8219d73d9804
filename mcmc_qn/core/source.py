"""What a sampler hands to `sample`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from mcmc_qn.core.arrays import Ints, Stream
from mcmc_qn.core.result import Labels


@dataclass(frozen=True)
class Batch:
    """Consecutive draws of one chain: `jobs` by draw, and one number a draw in each of `stats`."""

    jobs: Ints
    stats: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: Where a Markov chain stands afterwards. Independent draws leave it None.
    state: Any = None


@dataclass(frozen=True)
class Source:
    """A way to draw states. Its callables must pickle."""

    #: `draw(count, stream, state)` gives `count` draws; `state` is None for independent draws.
    draw: Callable[[int, Stream, Any], Batch]
    #: The axes of one draw of `jobs`.
    labels: Labels
    #: How many draws make a block of some milliseconds. It must not depend on the machine.
    block_size: int
    #: For a Markov chain: `start(chain, stream)` gives that chain's state after its warm-up.
    start: Callable[[int, Stream], Any] | None = None
    #: Strings and numbers to store with the draws.
    attrs: Mapping[str, str | int | float] = field(default_factory=dict)
