"""Working with expressions that have been checked: writing them out, ordering, evaluating."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import Equations
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.rendering import NumpyNodeRenderer
from brian2.utils.stringtools import get_identifiers, word_substitute


def written_out(code: str, equations: Equations) -> str:
    """The code with each subexpression replaced by what it stands for."""
    meanings = {
        name: f"({' '.join(equation.expr.code.split())})"
        for name, equation in equations.items()
        if equation.type == "subexpression"
    }
    while get_identifiers(code) & meanings.keys():
        code = word_substitute(code, meanings)
    return code


def in_order_of_need(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with each expression after those that it reads, and otherwise as given."""
    waiting, ordered = dict(values), {}

    def is_ready(name: str) -> bool:
        reads = get_identifiers(waiting[name]) if isinstance(waiting[name], str) else set()
        return not (reads - {name}) & waiting.keys()

    while waiting:
        # Values that read each other are taken in turn, as assignments to a group would be.
        name = next(filter(is_ready, waiting), next(iter(waiting)))
        ordered[name] = waiting.pop(name)
    return ordered


def evaluated(expression: str, values: Mapping[str, Any]) -> np.ndarray:
    """The value of an expression in SI units, given that of each name that is not Brian2's."""
    names: dict[str, Any] = {"__builtins__": {}, "logical_not": np.logical_not}
    for name in get_identifiers(expression):
        if name in DEFAULT_FUNCTIONS:
            names[name] = DEFAULT_FUNCTIONS[name].pyfunc
        elif name in DEFAULT_CONSTANTS:
            names[name] = DEFAULT_CONSTANTS[name].value
        elif name in DEFAULT_UNITS:
            names[name] = float(DEFAULT_UNITS[name])
    names |= {"int": lambda x: np.asarray(x, int), **values}
    # Every token was checked to be arithmetic over known names when its part was made.
    with np.errstate(all="ignore"):
        return np.asarray(eval(NumpyNodeRenderer().render_expr(expression), names), float)
