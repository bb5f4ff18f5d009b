"""Random numbers that are a function of (seed, sample, step, neuron).

Every back end therefore draws the same input spikes and the same noise, and a run that is cut in
two repeats exactly. The integer hash is Wellons' public-domain ``lowbias32``.
"""

import ast
import itertools
import re
import zlib
from collections.abc import Callable, Container

import numpy as np
from brian2 import Function
from numpy.typing import ArrayLike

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

# A Poisson or a binomial count, from a uniform number u. The chance of none is given, and that of
# k + 1 is (a - b k) / (k + 1) times that of k. Where the first is too small to hold, at a mean of
# about 670, the count is normal, through Tukey's approximation of that quantile.
COUNT_CPP = """
{qualifier} int32_t counter_count(double u, double chance, double a, double b) {{
    if (chance < 1e-290) {{
        const double mean = a / (1 + b), z = 4.91 * (pow(u, 0.14) - pow(1 - u, 0.14));
        return int32_t(mean + z * sqrt(mean / (1 + b)) + 0.5);
    }}
    int32_t count = 0;
    for (; u > chance && chance > 0; count++) u -= chance, chance *= (a - b * count) / (count + 1);
    return count;
}}
"""

_COUNT_CYTHON = """
cdef int counter_count(double u, double chance, double a, double b):
    cdef int count = 0
    cdef double mean = a / (1 + b)
    if chance < 1e-290:
        return <int>(mean + 4.91 * (pow(u, 0.14) - pow(1 - u, 0.14)) * sqrt(mean / (1 + b)) + 0.5)
    while u > chance and chance > 0:
        u -= chance
        chance *= (a - b * count) / (count + 1)
        count += 1
    return count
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


def _counter_rand(seed: ArrayLike, sample: ArrayLike, draw: ArrayLike, i: ArrayLike) -> np.ndarray:
    # Arrays wrap around silently, where NumPy's scalars would warn.
    seed, sample, draw, i = (np.atleast_1d(x).astype(np.uint32) for x in (seed, sample, draw, i))
    key = _mix(_mix(_mix(seed) + sample) + draw)
    return ((_mix(key ^ (i * np.uint32(0x9E3779B9))) >> 9) + 0.5) / 8388608


def _counter_count(*arguments: ArrayLike) -> np.ndarray:
    u, chance, a, b = (np.array(x, float) for x in np.broadcast_arrays(*arguments))
    mean, is_normal = a / (1 + b), chance < 1e-290
    normal = mean + 4.91 * (u**0.14 - (1 - u) ** 0.14) * np.sqrt(abs(mean) / (1 + b)) + 0.5
    count, goes_on = np.zeros(u.shape, np.int32), ~is_normal
    while (goes_on := goes_on & (u > chance) & (chance > 0)).any():
        u, chance = u - chance, chance * ((a - b * count) / (count + 1))
        count += goes_on
    return np.where(is_normal, normal, count).astype(np.int32)


def _function(
    numpy: Callable[..., np.ndarray], cython: str, cpp: str, takes: str, gives: str
) -> Function:
    function = Function(
        numpy, arg_units=[1] * 4, return_unit=1, arg_types=[takes] * 4, return_type=gives
    )
    add = function.implementations.add_implementation
    add("numpy", numpy)
    add("cython", cython)
    add("cpp", cpp.format(qualifier="static inline", real="double"))
    add("genn", cpp.format(qualifier="SUPPORT_CODE_FUNC", real="double"))
    add("cuda", cpp.format(qualifier="__host__ __device__ static inline", real="double"))
    return function


def random_functions() -> dict[str, Function]:
    """For Brian2: ``counter_rand``, which is uniform and never 0 or 1, and ``counter_count``."""
    return {
        "counter_rand": _function(_counter_rand, _CYTHON, CPP, "integer", "float"),
        "counter_count": _function(_counter_count, _COUNT_CYTHON, COUNT_CPP, "any", "integer"),
    }


class Draws:
    """Rewrites the random functions of one group or one operation, numbering each use.

    Parameters
    ----------
    stream
        The name of an operation, whose numbers must differ from those of its neurons.
    index
        The number of each neuron or synapse.
    shared
        The variables for which all draw alike.
    """

    def __init__(self, stream: str = "", index: str = "i", shared: Container[str] = ()) -> None:
        self._uses, self._index, self._shared = itertools.count(), index, shared
        self._seed = f"seed - {zlib.crc32(stream.encode()) % 2**30 + 1}" if stream else "seed"

    def _uniform(self, index: str) -> str:
        use = next(self._uses)
        if use >= _DRAWS_PER_STEP:
            raise InputError("A neuron may draw at most 32 random numbers a step; use fewer.")
        return f"counter_rand({self._seed}, sample, step * {_DRAWS_PER_STEP} + {use}, {index})"

    def _count(self, call: ast.Call, index: str) -> str:
        arguments = [f"({ast.unparse(argument)})" for argument in call.args]
        if len(arguments) == 1:
            chances = "exp(-{0}), {0}, 0".format(*arguments)
        else:
            n, p = arguments
            q = f"clip(1 - {p}, 1e-12, 1)"
            chances = f"exp({n} * log({q})), {n} * {p} / {q}, {p} / {q}"
        return f"counter_count({self._uniform(index)}, {chances})"

    def _expression(self, text: str, index: str) -> str:
        def draw(match: re.Match[str]) -> str:
            first = self._uniform(index)
            if match[1]:  # Box and Muller's transform
                return f"(sqrt(-2 * log({first})) * cos(2 * pi * {self._uniform(index)}))"
            return first

        text = re.sub(r"\brand(n?)\s*\(\s*\)", draw, text)
        while re.search(r"\b(poisson|binomial)\s*\(", text):
            tree = ast.parse(text.strip(), mode="eval")
            calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
            *_, innermost = (c for c in calls if ast.unparse(c.func) in ("poisson", "binomial"))
            vars(innermost).update(vars(ast.parse(self._count(innermost, index), mode="eval").body))
            text = ast.unparse(tree)
        return text

    def rewrite(self, code: str) -> str:
        """Statements, or an expression, with repeatable random numbers."""
        lines = []
        for line in code.split("\n"):
            start = re.match(r"(?:\s*(\w+)\s*(?:[-+*/%]|\*\*|//)?=(?!=))?", line)
            assert start
            index = "0" if start[1] in self._shared else self._index
            lines.append(start[0] + self._expression(line[start.end() :], index))
        return "\n".join(lines)
