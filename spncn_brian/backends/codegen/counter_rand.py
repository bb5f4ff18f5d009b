"""Random numbers that are a function of (seed, sample, step, neuron).

Every back end therefore draws the same input spikes and the same noise, and a run that is cut in
two repeats exactly. The integer hash is Wellons' public-domain ``lowbias32``.
"""

import itertools
import re
from typing import Any

import numpy as np
from brian2 import Function

from spncn_brian.errors import InputError

_DRAWS_PER_STEP = 64

CPP = """
{qualifier} uint32_t counter_mix(uint32_t x) {{
    x = (x ^ (x >> 16)) * 0x7feb352dU;
    x = (x ^ (x >> 15)) * 0x846ca68bU;
    return x ^ (x >> 16);
}}
{qualifier} {real} counter_rand(int32_t seed, int32_t sample, int32_t draw, int32_t i) {{
    const uint32_t key = counter_mix(counter_mix(counter_mix(seed) + sample) + draw);
    const int32_t bits = counter_mix(key ^ (uint32_t(i) * 0x9e3779b9U)) >> 9;
    return ({real}(bits) + {real}(0.5)) * {real}(1.0 / 8388608);
}}
"""

_CYTHON = """
cdef inline unsigned int counter_mix(unsigned int x):
    x = (x ^ (x >> 16)) * 0x7feb352dU
    x = (x ^ (x >> 15)) * 0x846ca68bU
    return x ^ (x >> 16)

cdef inline double counter_rand(int seed, int sample, int draw, int i):
    cdef unsigned int key = counter_mix(counter_mix(counter_mix(seed) + sample) + draw)
    return ((counter_mix(key ^ (<unsigned int>i * 0x9e3779b9U)) >> 9) + 0.5) / 8388608
"""


def _mix(x: np.ndarray) -> np.ndarray:
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


def _counter_rand(seed: Any, sample: Any, draw: Any, i: Any) -> np.ndarray:
    # Arrays wrap around silently, where NumPy's scalars would warn.
    seed, sample, draw, i = (np.atleast_1d(x).astype(np.uint32) for x in (seed, sample, draw, i))
    key = _mix(_mix(_mix(seed) + sample) + draw)
    return ((_mix(key ^ (i * np.uint32(0x9E3779B9))) >> 9) + 0.5) / 8388608


def counter_rand_function() -> Function:
    """``counter_rand(seed, sample, draw, i)`` for Brian2: uniform, and never quite 0 or 1."""
    function = Function(
        _counter_rand,
        arg_units=[1] * 4,
        return_unit=1,
        arg_types=["integer"] * 4,
        return_type="float",
    )
    add = function.implementations.add_implementation
    add("numpy", _counter_rand)
    add("cython", _CYTHON)
    add("cpp", CPP.format(qualifier="static inline", real="double"))
    add("genn", CPP.format(qualifier="SUPPORT_CODE_FUNC", real="double"))
    add("cuda", CPP.format(qualifier="__host__ __device__ static inline", real="double"))
    return function


class Draws:
    """Rewrites the ``rand()`` and ``randn()`` of one population, numbering each use."""

    def __init__(self) -> None:
        self._uses = itertools.count()

    def _uniform(self) -> str:
        use = next(self._uses)
        if use >= _DRAWS_PER_STEP:
            raise InputError("A neuron may draw at most 32 random numbers a step; use fewer.")
        return f"counter_rand(seed, sample, step * {_DRAWS_PER_STEP} + {use}, i)"

    def _draw(self, match: re.Match[str]) -> str:
        if match[1]:  # Box and Muller's transform
            return f"(sqrt(-2 * log({self._uniform()})) * cos(2 * pi * {self._uniform()}))"
        return self._uniform()

    def rewrite(self, code: str) -> str:
        """The code with repeatable random numbers."""
        return re.sub(r"\brand(n?)\s*\(\s*\)", self._draw, code)
