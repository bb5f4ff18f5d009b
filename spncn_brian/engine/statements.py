"""Turns Brian2's abstract code into a kernel's statements, with Brian2's own optimiser."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2.codegen.optimisation import optimise_statements
from brian2.codegen.translation import make_statements
from brian2.core.variables import AuxiliaryVariable
from brian2.utils.stringtools import get_identifiers

from spncn_brian.engine.kernel import Statement

Statements = tuple[Statement, ...]


def _expression(statement: Any, guard: str | None) -> str:
    """Return the value that one of Brian2's statements assigns, which needs its guard to hold."""
    expression, flags = str(statement.expr), list(statement.used_boolean_variables or ())
    # With `exp(-dt * int(not_refractory) / tau)`, both cases are constants of the loop.
    if len(flags) == 1 and "exp" in get_identifiers(expression):
        cases = statement.boolean_simplified_expressions
        yes, no = (cases[((flags[0], value),)] for value in (True, False))
        expression = f"_choose({flags[0]}, {yes}, {no})"
    if guard and statement.op in ("+=", "-="):
        return f"{statement.var} {statement.op[0]} _masked({guard}, {expression})"
    if statement.inplace:
        expression = f"{statement.var} {statement.op[:-1]} ({expression})"
    return f"_choose({guard}, {expression}, {statement.var})" if guard else expression


def statements_of(
    code: str, symbols: Mapping[str, Any], guards: Mapping[str, str], optimise: bool = True
) -> tuple[Statements, Statements]:
    """Split abstract code into what runs once and what runs for each neuron or synapse.

    Parameters
    ----------
    code
        Brian2's abstract code.
    symbols
        Brian2's variable for each name in it.
    guards
        For each variable that keeps its value unless a condition holds, that condition's name.
    optimise
        Whether what is the same in every pass is taken out of the loop.
    """
    if not code.strip():
        return (), ()
    scalar, vector = make_statements(code, symbols, np.float64, optimise=False)
    if optimise:
        # The optimiser would take a temporary that it does not know for a constant.
        temporaries = {
            found.var: AuxiliaryVariable(found.var, dtype=found.dtype, scalar=found.scalar)
            for found in (*scalar, *vector)
        }
        scalar, vector = optimise_statements(scalar, vector, temporaries | dict(symbols))

    def converted(statement: Any) -> Statement:
        expression = _expression(statement, guards.get(statement.var))
        return Statement(statement.var, expression, np.dtype(statement.dtype).type)

    return tuple(map(converted, scalar)), tuple(map(converted, vector))
