"""Lengths of time in words."""

_UNITS = (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60))


def in_words(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
