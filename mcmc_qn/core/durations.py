"""Lengths of time in words."""

_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}


def in_words(seconds: float) -> str:
    """A forecast, to two digits."""
    for unit, length in _UNITS.items():
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
