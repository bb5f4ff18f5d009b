"""Replaces the functions in a kernel, which are Brian2's objects, by what the engine can call."""

import ast
import inspect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import BinomialFunction, Function, TimedArray
from brian2.input.timedarray import _find_K

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.noise import Noise
from spncn_brian.device.user_code import BUILT_IN, UserCode
from spncn_brian.engine.calls import Buffer
from spncn_brian.engine.draws import with_draws
from spncn_brian.engine.kernel import Array, External, Kernel, Position, Scalar, Table, Variable
from spncn_brian.engine.loops import FIRST
from spncn_brian.engine.passes import rewritten, with_literals_as_arguments
from spncn_brian.language import trees


class _Values:
    """Lends a ``TimedArray``'s values, in place unless they are not contiguous."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def get_value(self) -> np.ndarray:
        return np.ascontiguousarray(self._values)


def _table(array: TimedArray, owner: Any) -> Table:
    shape = Table.shape_of(array.values, array.dt, _find_K(owner.clock.dt_, array.dt))
    return Table(_Values(array.values), Buffer(shape))


def binomial_settings(function: BinomialFunction) -> dict[str, float]:
    """Return ``n`` and ``p``, or ``loc`` and ``scale`` if Brian2 takes the count for normal."""
    # The function keeps them only in the closure of its NumPy version.
    given = inspect.getclosurevars(function.implementations["numpy"].get_code(None)).nonlocals
    return {name: float(value) for name, value in given.items()}


def _binomial(function: BinomialFunction, number: int) -> tuple[str, dict[str, Variable]]:
    """Return the expression that draws a count, and its numbers."""
    settings = binomial_settings(function)
    names = {name: f"_binomial_{number}_{name}" for name in settings}
    text = "(randn() * {scale} + {loc})" if "scale" in settings else "binomial({n}, {p})"
    numbers = {names[name]: Scalar(Buffer(settings[name]), np.float64) for name in settings}
    return text.format(**names), dict(numbers)


def _replacing(name: str, by: str, takes_index: bool = False) -> Callable[[str, bool], str]:
    """Return what rewrites the calls of a function, which may get the element as an argument."""

    def rewrite(expression: str, in_loop: bool) -> str:
        def call(node: ast.AST) -> str | None:
            if not isinstance(node, ast.Call) or trees.called(node) != name:
                return None
            arguments = list(map(ast.unparse, node.args))
            if takes_index:
                arguments.append("_element" if in_loop else "-1")
            return by.format(", ".join(arguments))

        return trees.rewritten(expression, call)

    return rewrite


def with_functions(
    kernel: Kernel, code: AbstractCode, symbols: Mapping[str, Any], noise: Noise, stream: Buffer
) -> Kernel:
    """Resolve a kernel's functions, and pass its literals at run time.

    Parameters
    ----------
    symbols
        Brian2's object for each of the code's names.
    stream
        A number that no other kernel of the network has, so that none shares its noise.
    """
    kernel = with_literals_as_arguments(kernel, Buffer)
    user_code = UserCode(code, noise, stream)
    functions = {n: f for n, f in symbols.items() if isinstance(f, Function)}
    for number, (name, function) in enumerate(functions.items()):
        own, added = f"_function_{number}", dict[str, Variable]()
        if function in BUILT_IN:
            rewrite = _replacing(name, BUILT_IN[function] + "({})")
        elif type(function) is BinomialFunction:
            expression, added = _binomial(function, number)
            rewrite = _replacing(name, expression)
        elif isinstance(function, TimedArray):
            rewrite, added = _replacing(name, own + "({})"), {own: _table(function, code.owner)}
        else:
            kinds = {"boolean": np.bool_, "integer": np.int64}
            added[own] = External(
                user_code.add(name, function), kinds.get(function._return_type, np.float64)
            )
            rewrite = _replacing(name, own + "({})", function.auto_vectorise)
        kernel = rewritten(kernel, rewrite, **added)

    sites = itertools.count()
    sources = {
        "_seed": noise.seed,
        "_high": noise.seed_high,
        "_stream": stream,
        "_tick": noise.ticks,
    }
    kernel = rewritten(
        kernel,
        lambda text, in_loop: with_draws(
            text, list(sources), sites, "_element" if in_loop else "0"
        ),
        _element=Position(),
        **{name: Array(buffer, np.int64, FIRST) for name, buffer in sources.items()},
    )
    return replace(kernel, support=user_code.support())
