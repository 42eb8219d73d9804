"""Random variates for use inside kernels.

numba can take a NumPy `Generator`, but at 15 microseconds a call and several nanoseconds a number, and
its binomial is slow to set up. These inline into the hot loops. A stream is the state of xoshiro256++
(Blackman and Vigna, 2021); get one from `Run.stream`.
"""

import math
from collections.abc import Callable

import numpy as np

from mcmc_qn.core.arrays import Floats, Stream
from mcmc_qn.runtime.jit import inlined

_LAYERS = 256


@inlined
def bits(stream: Stream) -> np.uint64:
    """64 random bits."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    output = a + d
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return np.uint64(((output << np.uint64(23)) | (output >> np.uint64(41))) + a)


@inlined
def _fraction(word: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return float((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def uniform(stream: Stream) -> float:
    """Uniform on the open interval (0, 1)."""
    return _fraction(bits(stream))


@inlined
def below(stream: Stream, count: int) -> int:
    """Uniform on 0, ..., count - 1, to within count / 2^52."""
    return int(uniform(stream) * count)


def _ziggurat(
    tail_start: float, tail_area: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """Right edges and heights of equal-area layers under a falling density (Marsaglia and Tsang, 2000)."""
    area = tail_start * density(tail_start) + tail_area
    edges = [area / density(tail_start), tail_start]
    while len(edges) < _LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.array(edges), np.array([density(edge) for edge in edges])


# Each tail starts where 256 layers end exactly at the mode.
_EXPONENTIAL_TAIL = 7.69711747013104972
_EXPONENTIAL_EDGES, _EXPONENTIAL_HEIGHTS = _ziggurat(
    _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL), lambda x: math.exp(-x), lambda y: -math.log(y)
)
_NORMAL_TAIL = 3.6541528853610088
_NORMAL_EDGES, _NORMAL_HEIGHTS = _ziggurat(
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)


@inlined
def exponential(stream: Stream) -> float:
    """Exponential with mean 1."""
    offset = 0.0
    while True:
        word = bits(stream)
        layer = np.int64(word & np.uint64(_LAYERS - 1))
        x: float = _fraction(word) * _EXPONENTIAL_EDGES[layer]
        if x < _EXPONENTIAL_EDGES[layer + 1]:
            return offset + x
        if layer == 0:
            offset += _EXPONENTIAL_TAIL
            continue
        bottom, top = _EXPONENTIAL_HEIGHTS[layer], _EXPONENTIAL_HEIGHTS[layer + 1]
        if bottom + uniform(stream) * (top - bottom) < math.exp(-x):
            return offset + x


@inlined
def normal(stream: Stream) -> float:
    """Standard normal."""
    while True:
        word = bits(stream)
        layer = np.int64(word & np.uint64(_LAYERS - 1))
        sign = float(np.int64(word & np.uint64(_LAYERS))) * (2.0 / _LAYERS) - 1.0
        x: float = _fraction(word) * _NORMAL_EDGES[layer]
        if x < _NORMAL_EDGES[layer + 1]:
            return sign * x
        while layer == 0:
            excess = -math.log(uniform(stream)) / _NORMAL_TAIL
            if excess * excess < -2 * math.log(uniform(stream)):
                return sign * (_NORMAL_TAIL + excess)
        bottom, top = _NORMAL_HEIGHTS[layer], _NORMAL_HEIGHTS[layer + 1]
        if bottom + uniform(stream) * (top - bottom) < math.exp(-x * x / 2):
            return sign * x


@inlined
def gamma(stream: Stream, shape: float) -> float:
    """Gamma with scale 1 and a positive shape (Marsaglia and Tsang, 2000)."""
    if shape == 1.0:
        return exponential(stream)
    shrink = 1.0
    if shape < 1.0:
        shrink = math.exp(math.log(uniform(stream)) / shape)
        shape += 1.0
    centre = shape - 1.0 / 3.0
    spread = 1.0 / math.sqrt(9.0 * centre)
    while True:
        z = normal(stream)
        step = spread * z
        if step <= -1.0:
            continue
        growth = step * (3.0 + step * (3.0 + step))  # (1 + step)^3 - 1, without the cancellation
        u = uniform(stream)
        if u < 1.0 - 0.0331 * (z * z) * (z * z) or (
            math.log(u) < 0.5 * z * z + centre * (3.0 * math.log1p(step) - growth)
        ):
            return shrink * centre * (1.0 + growth)


_STIRLING_REST = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(64)]
)


@inlined
def _stirling_rest(k: int) -> float:
    """log k! less (k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2."""
    if k < _STIRLING_REST.size:
        return float(_STIRLING_REST[k])
    inverse = 1.0 / (k + 1.0)
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - square / 1260) * square) * inverse


@inlined
def binomial_log_ratio(trials: int, odds: float, k: int, base: int) -> float:
    """The log of a binomial's chance of k over its chance of `base`, with no large terms to cancel."""
    rest, base_rest = trials - k, trials - base
    return (
        (base + 0.5) * math.log1p((base - k) / (k + 1))
        + (base_rest + 0.5) * math.log1p((k - base) / (rest + 1))
        + (k - base) * math.log(odds * (rest + 1) / (k + 1))
        + (_stirling_rest(base) + _stirling_rest(base_rest) - _stirling_rest(k) - _stirling_rest(rest))
    )


@inlined
def _binomial_by_search(stream: Stream, trials: int, chance: float) -> int:
    odds = chance / (1.0 - chance)
    while True:
        u = uniform(stream)
        if u < 1.0 - trials * chance:  # a lower bound on the chance of none, which spares the logarithm
            return 0
        mass = math.exp(trials * math.log1p(-chance))
        for count in range(min(trials, 100) + 1):
            if u < mass:
                return count
            u -= mass
            mass *= odds * (trials - count) / (count + 1)


@inlined
def _binomial_by_rejection(stream: Stream, trials: int, chance: float) -> int:
    """Transformed rejection with a squeeze, BTRS (Hörmann, 1993). Needs a mean of 10 or more."""
    deviation = math.sqrt(trials * chance * (1.0 - chance))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2.0 * a / margin + b) * u + trials * chance + 0.5)
        if k < 0 or k > trials:
            continue
        if margin >= 0.07 and v * b <= 0.92 * b - 4.2:
            return int(k)
        log_mass_over_mode = binomial_log_ratio(
            trials, chance / (1.0 - chance), int(k), int((trials + 1) * chance)
        )
        if math.log(v * (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b)) <= log_mass_over_mode:
            return int(k)


@inlined
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """Binomial, in constant expected time. A chance outside [0, 1] counts as the nearer end."""
    rarer = min(chance, 1.0 - chance)
    if trials <= 0 or not rarer > 0.0:
        count = 0
    elif trials * rarer < 10.0:
        count = _binomial_by_search(stream, trials, rarer)
    else:
        count = _binomial_by_rejection(stream, trials, rarer)
    return trials - count if chance > 0.5 else count


@inlined
def hashed(key: np.uint64, counter: int) -> np.uint64:
    """Word number `counter` of the stream `key`: SplitMix64 (Steele, Lea and Flood, 2014).

    A replay finds the recent past again by its counters, so nothing needs storing.
    """
    word = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
