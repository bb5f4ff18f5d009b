"""The random numbers of ``engine/random.h`` in NumPy, for the back end that has no compiler.

That file explains the methods. Each function takes a flat array ``i`` of neurons or synapses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_FACTORS = np.array([[0xD2511F53], [0xCD9E8D57]], np.uint64)
_KEY_STEPS = np.arange(10, dtype=np.uint64)[:, None] * np.array([0x9E3779B9, 0xBB67AE85], np.uint64)
_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)
_MOST = 9e18


class Draw(NamedTuple):
    """The key and the counters that fix the random numbers of one call in one step."""

    key: int
    sample: int
    number: int


def philox(counters: np.ndarray, key: int) -> np.ndarray:
    """Apply Philox4x32-10 to each column of four 32-bit words, which are stored as uint64."""
    keys = (np.array([key % 2**32, key >> 32], np.uint64) + _KEY_STEPS) & _LOW
    even, odd = counters[::2], counters[1::2]
    for round_key in keys[:, :, None]:
        products = (even * _FACTORS)[::-1]
        even, odd = (products >> _HALF) ^ odd ^ round_key, products & _LOW
    return np.array([even[0], odd[0], even[1], odd[1]])


def _blocks(draw: Draw, i: np.ndarray, part: np.ndarray | int = 0) -> np.ndarray:
    counters = np.empty((4, len(i)), np.uint64)
    counters[0], counters[1], counters[2] = draw.number % 2**32, i, draw.sample
    counters[3] = (draw.number >> 32) ^ (part << 24)
    return philox(counters, draw.key)


def _fraction(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    return np.maximum(((high << _HALF | low) >> np.uint64(11)) * 2.0**-53, 2.0**-54)


def uniform(draw: Draw, i: np.ndarray) -> np.ndarray:
    """Draw uniform numbers above 0 and below 1, with 53 bits."""
    return _fraction(*_blocks(draw, i)[:2])


def lot(draw: Draw, i: np.ndarray) -> np.ndarray:
    """Draw cheaper uniform numbers, for use only in a comparison with a probability."""
    parts = np.zeros(len(i) + 1, np.int64)
    parts[-1] = 1
    words = _blocks(draw, np.append(i // 32 * 8 + i // 2 % 8, [0]), parts)
    return _fraction(words[i // 16 % 2 * 2 + i % 2, np.arange(len(i))], words[0, -1])


def normal(draw: Draw, i: np.ndarray) -> np.ndarray:
    """Draw from the standard normal distribution."""
    a, b, c, d = _blocks(draw, i)
    return np.sqrt(-2 * np.log(_fraction(a, b))) * np.sin((_fraction(c, d) - 0.5) * np.pi)


def _small_counts(u: np.ndarray, chance: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    counts, goes_on = np.zeros(len(u)), u > chance
    while goes_on.any():
        u, chance = u - chance, chance * ((a - b * counts) / (counts + 1))
        goes_on &= chance >= 1e-18
        counts += goes_on
        goes_on &= u > chance
    return counts


def _log_poisson(k: np.ndarray, mean: np.ndarray) -> np.ndarray:
    q = 1 / k**2
    rest = (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680))) / k
    large = k * np.log1p((mean - k) / k) + (k - mean) - rest - np.log(2 * np.pi * k) / 2
    return np.where(k < 16, k * np.log(mean) - mean - gammaln(k + 1), large)


def _first_accepted(
    draw: Draw, i: np.ndarray, attempt: Callable[..., np.ndarray], *parameters: np.ndarray
) -> np.ndarray:
    """Return the first count for each of ``i`` that ``attempt`` does not reject by giving NaN."""
    counts = np.full(len(i), np.nan)
    left = np.flatnonzero(np.isfinite(sum(parameters)))
    for part in range(2, 256):
        if not len(left):
            break
        a, b, c, d = _blocks(draw, i[left], part)
        own = (values[left] for values in parameters)
        counts[left] = attempt(_fraction(a, b) - 0.5, _fraction(c, d), *own)
        left = left[np.isnan(counts[left])]
    return counts


def _poisson_attempt(u: np.ndarray, v: np.ndarray, mean: np.ndarray) -> np.ndarray:
    b, edge = 0.931 + 2.53 * np.sqrt(mean), 0.5 - abs(u)
    a = -0.059 + 0.02483 * b
    k = np.floor((2 * a / edge + b) * u + mean + 0.43)
    is_plain = (edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))
    height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
    return np.where((k >= 0) & (is_plain | (np.log(height) <= _log_poisson(k, mean))), k, np.nan)


def _binomial_attempt(u: np.ndarray, v: np.ndarray, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    def log_chance(k: np.ndarray) -> np.ndarray:
        return _log_poisson(k, n * p) + _log_poisson(n - k, n - n * p)

    spread, edge = np.sqrt(n * p * (1 - p)), 0.5 - abs(u)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
    is_plain = (edge >= 0.07) & (v <= 0.92 - 4.2 / b)
    height = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
    is_under = np.log(height) <= log_chance(k) - log_chance(np.floor((n + 1) * p))
    return np.where((k >= 0) & (k <= n) & (is_plain | is_under), k, np.nan)


@np.errstate(all="ignore")  # Both methods are worked out for means that only one of them suits.
def poisson(draw: Draw, i: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Draw counts from the Poisson distribution."""
    mean = mean.astype(float)
    large = ~(mean < 10)
    counts = _small_counts(lot(draw, i), np.where(large, 1, np.exp(-mean)), mean, 0 * mean)
    counts[large] = _first_accepted(draw, i[large], _poisson_attempt, mean[large])
    return np.fmin(counts, _MOST).astype(np.int64)


@np.errstate(all="ignore")
def binomial(draw: Draw, i: np.ndarray, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Draw counts from the binomial distribution."""
    n, p = np.floor(np.maximum(n.astype(float), 0) + 0.5), p.astype(float)
    rarer = np.minimum(p, 1 - p)
    large, odds = ~(n * rarer < 10), rarer / (1 - rarer)
    none = np.where(large, 1, np.exp(n * np.log1p(-rarer)))
    counts = _small_counts(lot(draw, i), none, n * odds, odds)
    counts[large] = _first_accepted(draw, i[large], _binomial_attempt, n[large], rarer[large])
    return np.fmin(np.where(p > 0.5, n - counts, counts), _MOST).astype(np.int64)
