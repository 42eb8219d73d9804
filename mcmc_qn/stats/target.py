"""When an estimate is good enough."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError, RefusedError
from mcmc_qn.core.result import Measure

_ROOM_FOR_NOISE = 4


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

    def require_above(self, allowance: float, name: str) -> None:
        """An interval includes its allowance for rounding, so a target near that could never be met."""
        if self.rel_error < _ROOM_FOR_NOISE * allowance:
            raise RefusedError(
                f"rel_error is {self.rel_error:g}, but floating point holds this model's {name} only to "
                f"{allowance:.1e}. Ask for {(_ROOM_FOR_NOISE + 1) * allowance:.1e} or more."
            )

    def shortfall(self, name: str, measure: Measure) -> float:
        """Half the interval over what is allowed, in the worst element: 1 or less meets the target.

        The work done so far is about 1 / shortfall^2 of the whole.
        """
        half_width = np.atleast_1d(measure.high - measure.low) / 2
        allowed = self.rel_error * (1.0 if name.startswith("log_") else np.abs(measure.value))
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = float(np.max(np.where(half_width == 0, 0.0, half_width / allowed), initial=0))
        return math.inf if math.isnan(worst) else worst
