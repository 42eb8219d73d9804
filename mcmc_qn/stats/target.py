"""When an estimate is good enough."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Measure


@dataclass
class Target:
    """The error that the user asked for, on which measure, and at what confidence."""

    rel_error: float = 0.01
    confidence: float = 0.95
    measure: str | None = None

    def __post_init__(self) -> None:
        self.rel_error = checks.number(self.rel_error, "rel_error", least=1e-12, below=1, error=InputError)
        self.confidence = checks.number(self.confidence, "confidence", above=0, below=1, error=InputError)

    @property
    def risk(self) -> float:
        """The chance that an interval may miss."""
        return 1 - self.confidence

    def measure_among(self, names: Iterable[str], default: str) -> str:
        """The name of the measure that decides when to stop."""
        if self.measure is None:
            return default
        return checks.choice(self.measure, "measure", names, error=InputError)

    def shortfall(self, name: str, measure: Measure) -> float:
        """Half the interval over what is allowed, in the worst element: 1 or less meets the target.

        The work done so far is about 1 / shortfall^2 of the whole.
        """
        half_width = np.atleast_1d(measure.high - measure.low) / 2
        allowed = self.rel_error * (1.0 if name.startswith("log_") else np.abs(measure.value))
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = float(np.max(np.where(half_width == 0, 0.0, half_width / allowed)))
        return math.inf if math.isnan(worst) else worst


def fraction_done(shortfall: float) -> float:
    """The share of the work done, for an interval that narrows with the square root of the work."""
    return 1.0 if shortfall <= 1 else (1 / shortfall) ** 2


class Checkpoints:
    """Block counts, about a tenth apart, for a look that is too dear to take after every block."""

    def __init__(self) -> None:
        self._blocks = 0
        self._next = 1.0

    def due(self) -> bool:
        """Call this once for each block."""
        self._blocks += 1
        if self._blocks < self._next:
            return False
        self._next = 1.1 * self._blocks
        return True
