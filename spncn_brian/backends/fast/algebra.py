"""Turns statements into SymPy expressions in the values that their variables start from."""

from collections.abc import Collection

import sympy
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy


class NotLinear(Exception):
    """Some code does not have the form that was looked for."""


def symbol(name: str) -> sympy.Symbol:
    """Return a variable as the symbol that Brian2 hands to SymPy."""
    return sympy.Symbol(name, real=True)


def parsed(expression: str) -> sympy.Expr:
    """Parse an expression. A clip at zero is rewritten with ``abs``, so that two can cancel."""
    try:
        found = str_to_sympy(expression)
    except Exception as error:  # SymPy lacks some of Brian2's functions and its mixed types.
        raise NotLinear from error

    def is_half_wave(term: sympy.Expr) -> bool:
        return term.func.__name__ == "clip" and term.args[1:] == (0, sympy.oo)

    return found.replace(is_half_wave, lambda term: (term.args[0] + abs(term.args[0])) / 2)


def written(code: str) -> set[str]:
    """Return the names that some statements assign to."""
    return {parse_statement(line)[0] for line in code.splitlines() if line.strip()}


def value_after(code: str, name: str) -> sympy.Expr:
    """Return a variable's value after some statements. Only those that it needs are parsed."""
    statements = [parse_statement(line)[:3] for line in code.splitlines() if line.strip()]

    def value(name: str, stop: int) -> sympy.Expr:
        for place in reversed(range(stop)):
            target, operator, expression = statements[place]
            if target == name:
                whole = f"{name} {operator[:-1]} ({expression})" if operator != "=" else expression
                found = parsed(whole)
                return found.xreplace({s: value(s.name, place) for s in found.free_symbols})
        return symbol(name)

    return value(name, len(statements))


def factors(expression: sympy.Expr, constants: Collection[str]) -> dict[str, sympy.Expr]:
    """Return the factor of each variable in a linear expression, and under "" the remainder.

    All factors must consist of the constants alone.
    """
    expression = sympy.expand(expression)
    variables = sorted((s for s in expression.free_symbols if s.name not in constants), key=str)
    found = {variable.name: expression.coeff(variable) for variable in variables}
    found[""] = sympy.expand(
        expression - sum(found[variable.name] * variable for variable in variables)
    )
    if any(factor.free_symbols & set(variables) for factor in found.values()):
        raise NotLinear
    return {name: factor for name, factor in found.items() if factor != 0}


def factor_of(expression: sympy.Expr, name: str, constants: Collection[str]) -> sympy.Expr:
    """Return the constant by which an expression is a multiple of one variable."""
    found = factors(expression, constants)
    if found.keys() - {name}:
        raise NotLinear
    return found.get(name, sympy.Integer(0))
