"""The Poisson probabilities that matter, for any mean (after Fox and Glynn, 1988)."""

import math

import numpy as np

from exact.support import Floats


def window(mean: float, loss: float) -> tuple[int, int]:
    """The first and last count of a range outside which lies less than `loss`, by Bernstein's bounds."""
    exponent = math.log(2 / loss)
    below = math.sqrt(2 * exponent * mean)
    above = exponent / 3 + math.sqrt(exponent**2 / 9 + 2 * exponent * mean)
    return max(math.floor(mean - below), 0), math.ceil(mean + above) if mean else 0


def largest_mean(last: int, loss: float) -> float:
    """A mean, nearly the largest, whose window ends at or before `last`."""
    exponent = math.log(2 / loss)
    return max(last - 1 - 2 * exponent / 3 - math.sqrt(2 * exponent * last), 0.0)


def weights(mean: float, loss: float) -> Floats:
    """Over the window, numbers at most the probabilities, that sum to 1 - loss.

    They grow outwards from the mode by ratios, since exp(-mean) underflows from a mean of 745.
    """
    first, last = window(mean, loss)
    mode = int(mean)
    rising = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    relative = np.concatenate([rising, [1.0], np.cumprod(mean / np.arange(mode + 1, last + 1))])
    return np.asarray(relative * ((1 - loss) / relative.sum()))
