"""Random numbers that are a function of the seed, the sample, the step and the neuron.

Every back end therefore draws the same input spikes and the same noise, and a run that is cut in
two repeats exactly. They are defined in ``engine/random.h``, which `numpy_noise` follows.
"""

import itertools
import textwrap
import zlib
from collections.abc import Callable, Container
from functools import cache
from importlib import resources

import numpy as np
from brian2 import Function
from numpy.typing import ArrayLike

from spncn_brian.backends.codegen import numpy_noise
from spncn_brian.engine.draws import with_draws
from spncn_brian.engine.expressions import DRAWS, draw_key

#: The variables that hold the two halves of a group's key, as not every back end has 64 bits.
SEEDS = ("seed", "seed_high")
# Each use of a random function in a group's code is a site, which is added to the group's key.
_PARAMETERS = (
    *("int32_t seed", "int32_t seed_high", "int32_t sample", "int64_t step"),
    *("int32_t site", "int32_t i"),
)
_QUALIFIERS = {
    "cpp": "static inline",
    "genn": "SUPPORT_CODE_FUNC",
    "cuda": "__host__ __device__ static inline",
}


def _for_numpy(draw: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def function(
        seed: int, seed_high: int, sample: int, step: int, site: int, i: ArrayLike, *rest: ArrayLike
    ) -> np.ndarray:
        # Synapses are given a group's shared variables as arrays, which are empty if they are.
        low, high, sample, step = (
            int(np.ravel(value)[0]) if np.size(value) else 0
            for value in (seed, seed_high, sample, step)
        )
        key = ((high % 2**32) << 32) | ((low + site) % 2**32)
        index, *rest_for_each = np.broadcast_arrays(i, *rest)
        where = numpy_noise.Draw(key, sample % 2**32, step % 2**64)
        return draw(where, index.ravel(), *map(np.ravel, rest_for_each)).reshape(index.shape)[()]

    return function


def _function(name: str, draw: Callable[..., np.ndarray], *more: str) -> Function:
    parameters = ", ".join([*_PARAMETERS, *(f"double {word}" for word in more)])
    arguments = ", ".join([draw_key("seed", "seed_high", "site"), "sample", "step", "i", *more])
    call = f"{DRAWS[name].format(real='double')}({arguments})"
    signature = f"{'int64_t' if more else 'double'} {name}({parameters})"
    header = (resources.files("spncn_brian.engine") / "random.h").read_text()
    # Brian2 sets the code of several functions side by side, so each has a namespace of its own.
    library = f"namespace for_{name} {{{header.partition('#include <stdint.h>')[2]}}}\n"
    cpp = {
        target: f"{library}{qualifier} {signature} {{ return for_{name}::{call}; }}\n"
        for target, qualifier in _QUALIFIERS.items()
    }
    verbatim = textwrap.indent(f'"""\n{cpp["cpp"]}"""\n{signature}\n', "    ")
    function = Function(
        _for_numpy(draw),
        arg_units=[1] * (len(_PARAMETERS) + len(more)),
        return_unit=1,
        arg_types=["integer"] * len(_PARAMETERS) + ["any"] * len(more),
        return_type="integer" if more else "float",
    )
    codes = {"numpy": function.pyfunc, "cython": f"cdef extern from *:\n{verbatim}", **cpp}
    for target, code in codes.items():
        function.implementations.add_implementation(target, code)
    return function


@cache
def _functions() -> dict[str, Function]:
    return {
        "noise_uniform": _function("noise_uniform", numpy_noise.uniform),
        "noise_lot": _function("noise_lot", numpy_noise.lot),
        "noise_normal": _function("noise_normal", numpy_noise.normal),
        "noise_poisson": _function("noise_poisson", numpy_noise.poisson, "mean"),
        "noise_binomial": _function("noise_binomial", numpy_noise.binomial, "n", "p"),
    }


def random_functions() -> dict[str, Function]:
    """Return the functions that `Draws` writes, for Brian2's code generation."""
    return dict(_functions())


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
        self._sites = itertools.count(zlib.crc32(stream.encode()) % 2**30)
        self._index, self._shared = index, shared

    def rewrite(self, code: str) -> str:
        """Replace each random function in some code by its repeatable counterpart."""
        return with_draws(code, (*SEEDS, "sample", "step"), self._sites, self._index, self._shared)
