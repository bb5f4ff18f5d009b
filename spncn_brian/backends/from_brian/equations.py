"""Reads the equations of a group or of ``Synapses``, with their values and their method."""

import contextlib
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, StateUpdateMethod
from brian2.equations.equations import SingleEquation
from brian2.stateupdaters.base import UnsupportedEquationsException
from brian2.units.fundamentalunits import Dimension

from spncn_brian.backends.from_brian.namespaces import Namespace
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import choice
from spncn_brian.parts.ordinary.schedule import Regular


class Declared(NamedTuple):
    """Equations as a circuit's string, and the values of their variables that are not all zero."""

    text: str
    initial: dict[str, Any]


def with_unit(values: object, dimensions: Dimension) -> Quantity:
    """Give numbers their SI unit. If they are all equal, one number stands for them."""
    values = np.asarray(values, float)
    is_uniform = values.size and (values == values.flat[0]).all()
    return Quantity(values.flat[0] if is_uniform else values, dim=dimensions)


def declared(
    equations: Collection[SingleEquation], names: Namespace, regulars: Iterable[Regular]
) -> Declared:
    """Read the equations and their values, after the owner's other strings.

    A shared real variable that those strings read and never write becomes a parameter in ``names``.
    """
    written = syntax.assigned_names("\n".join(regular.code for regular in regulars))
    read = names.used.union(*(equation.identifiers for equation in equations))
    kept, initial = [], {}
    for equation in equations:
        name = equation.varname
        if equation.type != "subexpression":
            value = with_unit(names.owner.variables[name].get_value(), equation.dim)
            is_fixed = "shared" in equation.flags and name in read and name not in written
            if is_fixed and equation.var_type == "float":
                names.parameters[name] = value
                continue
            if np.asarray(value).any():
                initial[name] = value
        kept.append(equation)
    return Declared(names.equations(kept), initial)


def integration_method(names: Namespace) -> str:
    """Return the name of the method with which Brian2 would integrate the owner's equations."""
    updater, equations = names.owner.state_updater, names.owner.equations
    if updater is None or not equations.diff_eq_names:
        return "euler"
    given = updater.method_choice
    methods = list(given) if isinstance(given, list | tuple) else [given]
    if not methods or not all(isinstance(method, str) for method in methods):
        raise InputError("it has an integration method of your own; name one of Brian2's")
    # The exact method's only option changes how the solution is written, and not what it is.
    if option := min({*(updater.method_options or ())} - {"simplify"}, default=None):
        raise InputError(f"it has {option!r} in its method_options; choose a method with none")
    known = StateUpdateMethod.stateupdaters
    methods = [choice("its method", method.lower(), list(known)) for method in methods]
    variables = {n: names.resolved(n) for n in equations.names | equations.identifiers | {"dt"}}
    for method in methods[:-1]:
        with (
            syntax.as_input_error("its equations"),
            contextlib.suppress(UnsupportedEquationsException),
        ):
            known[method](equations, variables)
            return method
    return methods[-1]
