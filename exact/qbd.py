"""The rate matrix of a quasi-birth-death process."""

import numpy as np

from exact.support import Floats, OutOfReachError

#: A distribution of jobs is listed until less than this is left, or it has the most entries.
NEGLIGIBLE, MOST_ENTRIES = 1e-12, 10_000
ILL_CONDITIONED = (
    "The exact solution would lose its digits: the load is too near 1, or the rates lie too far apart. "
    "Use `estimate`."
)


def rate_matrix(up: Floats, local: Floats, down: Floats) -> Floats:
    """The minimal R with up + R local + R^2 down = 0, for a positive recurrent process.

    Cyclic reduction (Bini and Meini, 1996) finds the first-passage matrix G. Its known eigenvalue 1 is first
    shifted to 0 (He, Meini and Rhee, 2001), which keeps full accuracy as the load nears 1.
    """
    size = len(up)
    scale = -np.diag(local)[:, None]  # rows of like size, however far apart the rates
    rise, fall = up / scale, down / scale
    stay = local / scale + rise.mean(axis=1, keepdims=True)
    fall = first_fall = fall - fall.mean(axis=1, keepdims=True)
    censored = stay
    for _ in range(64):
        both = np.linalg.solve(-stay, np.hstack([rise, fall]))
        rise_rise, rise_fall = np.hsplit(rise @ both, 2)
        fall_rise, fall_fall = np.hsplit(fall @ both, 2)
        censored = censored + rise_fall
        stay = stay + rise_fall + fall_rise
        rise, fall = rise_rise, fall_fall
        if np.linalg.norm(rise, np.inf) * np.linalg.norm(fall, np.inf) < 1e-20:
            passage = np.maximum(np.linalg.solve(-censored, first_fall) + 1 / size, 0)
            return np.maximum(up @ np.linalg.inv(-(local + up @ passage) / scale) / scale.T, 0)
    raise OutOfReachError(ILL_CONDITIONED)


def geometric_rows(first: Floats, ratio: Floats, count: int) -> Floats:
    """first, first @ ratio, first @ ratio^2, ..., `count` rows in all."""
    rows = first[None, :]
    while len(rows) < count:
        rows = np.vstack([rows, rows[: count - len(rows)] @ ratio])
        if len(rows) < count:
            ratio = ratio @ ratio
    return rows


def trimmed(chances: Floats, rest: float) -> Floats:
    """`chances` up to where what follows is negligible. `rest` is the chance beyond them all."""
    from_here = np.cumsum(chances[::-1])[::-1] + rest
    return chances[: min(max(int(np.count_nonzero(from_here > NEGLIGIBLE)), 2), MOST_ENTRIES)]


def cut_notes(chances: Floats) -> list[str]:
    """A note for the user, if the list had to stop before the chances became negligible."""
    cut = f"jobs_pmf stops at {len(chances) - 1:,} jobs; more have the chance {1 - chances.sum():.3g}."
    return [cut] if len(chances) == MOST_ENTRIES else []
