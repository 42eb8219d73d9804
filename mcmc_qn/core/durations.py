"""Lengths of time in words."""

import time

_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
# Short runs show no bar.
_BAR_AFTER_SECONDS = 1.0


def in_words(seconds: float) -> str:
    """A forecast, to two digits."""
    for unit, length in _UNITS.items():
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


class TimeLeft:
    """What a progress bar says, from the fractions done so far."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._seconds = self._gained = self.fraction = 0.0

    def note(self, fraction: float) -> None:
        then, done = self._first = self._first or (time.monotonic(), fraction)
        self._seconds, self._gained, self.fraction = time.monotonic() - then, fraction - done, fraction

    @property
    def is_worth_showing(self) -> bool:
        return self._seconds >= _BAR_AFTER_SECONDS

    def in_words(self) -> str:
        gained = self._gained
        return f"about {in_words(self._seconds * (1 - self.fraction) / gained)} left" if gained > 0 else ""
