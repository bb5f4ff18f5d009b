"""Rewrites, orders and evaluates expressions that have already been checked."""

import ast
import re
from collections.abc import Callable, Collection, Container, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import Equations
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.rendering import NumpyNodeRenderer
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings

_BUILT_IN: dict[str, Any] = {
    **{name: float(unit) for name, unit in DEFAULT_UNITS.items()},
    **{name: constant.value for name, constant in DEFAULT_CONSTANTS.items()},
    **{name: function.pyfunc for name, function in DEFAULT_FUNCTIONS.items()},
    "int": lambda x: np.asarray(x).astype(int),
}


def inline_subexpressions(code: str, equations: Equations) -> str:
    """Return the code with each subexpression replaced by what it stands for."""
    expressions = {
        name: f"({' '.join(equation.expr.code.split())})"
        for name, equation in equations.items()
        if equation.type == "subexpression"
    }
    while get_identifiers(code) & expressions.keys():
        code = word_substitute(code, expressions)
    return code


def as_expression(code: str, name: str) -> str:
    """Return the value that some assignments leave in a name, in terms of the earlier values."""
    expressions: dict[str, str] = {}
    for line in filter(str.strip, code.splitlines()):
        target, _, value = line.partition("=")
        expressions[target.strip()] = f"({word_substitute(value.strip(), expressions)})"
    return expressions[name]


def outside_periodic_functions(expression: str) -> set[str]:
    """Return the names that an expression reads outside its sines, cosines and tangents."""

    def names(node: ast.AST) -> set[str]:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("sin", "cos", "tan"):
            return set()
        if isinstance(node, ast.Name):
            return {node.id}
        return set().union(*map(names, ast.iter_child_nodes(node)))

    return names(ast.parse(expression.strip(), mode="eval"))


def right_side(name: str, equations: Equations) -> str:
    """Return the right side of a variable's equation, with its subexpressions inlined."""
    return inline_subexpressions(" ".join(equations[name].expr.code.split()), equations)


def assigned_value(name: str, operator: str, value: str) -> str:
    """Return the expression that a statement assigns, such as ``x + (1)`` for ``x += 1``."""
    return value if operator == "=" else f"{name} {operator[:-1]} ({value})"


def only_if(condition: str, code: str, names: Container[str], booleans: Container[str] = ()) -> str:
    """Rewrite statements to change some names only if a condition holds. Brian2 has no ``if``."""
    lines = []
    for line in filter(str.strip, code.splitlines()):
        name, operator, value, _ = parse_statement(line)
        if name not in names:
            lines.append(line)
        elif name in booleans:
            lines.append(
                f"{name} = (({condition}) and ({value})) or (not ({condition}) and {name})"
            )
        elif operator in ("+=", "-="):
            lines.append(f"{name} {operator} int({condition}) * ({value})")
        else:
            value = assigned_value(name, operator, value)
            lines.append(f"{name} = int({condition}) * ({value}) + int(not ({condition})) * {name}")
    return "\n".join(lines)


def in_dependency_order(values: Settings) -> dict[str, Any]:
    """Sort values so that each expression follows the values that it reads."""
    waiting, ordered = dict(values), {}

    def is_ready(name: str) -> bool:
        reads = get_identifiers(waiting[name]) if isinstance(waiting[name], str) else set()
        return not (reads - {name}) & waiting.keys()

    while waiting:
        # Values that read each other are taken in turn, as assignments to a group would be.
        name = next(filter(is_ready, waiting), next(iter(waiting)))
        ordered[name] = waiting.pop(name)
    return ordered


def without_last_clip(code: str, name: str, constants: Collection[str]) -> tuple[str, str]:
    """Split off a final ``name = clip(..., low, high)`` whose limits are constants.

    Return the statements without the clip, and the clip alone, which is empty if there is none.
    """
    lines = [line.strip() for line in re.split("[;\n]", code)]
    uses = [number for number, line in enumerate(lines) if name in get_identifiers(line)]
    if not uses:
        return code, ""
    try:
        statement = ast.parse(lines[uses[-1]]).body[0]
    except SyntaxError:  # It is reported when the rule is checked.
        return code, ""
    match statement:
        case ast.Assign([ast.Name(target)], ast.Call(ast.Name("clip"), [value, low, high])):
            limits = f"{ast.unparse(low)}, {ast.unparse(high)}"
            if target == name and get_identifiers(limits) <= {*constants, *_BUILT_IN}:
                lines[uses[-1]] = f"{name} = {ast.unparse(value)}"
                return "\n".join(lines), f"{name} = clip({name}, {limits})"
    return code, ""


@lru_cache(maxsize=1024)
def as_function(expression: str) -> Callable[[Mapping[str, Any]], Any]:
    """Compile an expression to a function that takes its variables' values in SI units."""
    names = {name: _BUILT_IN[name] for name in get_identifiers(expression) & _BUILT_IN.keys()}
    names |= {"__builtins__": {}, "logical_not": np.logical_not}
    # Every token was checked to be arithmetic over known names when its part was made.
    code = compile(NumpyNodeRenderer().render_expr(expression), "<equation>", "eval")

    def function(values: Settings) -> Any:
        with np.errstate(all="ignore"):
            return eval(code, {**names, **values})

    return function


def evaluate(expression: str, values: Settings) -> np.ndarray:
    """Evaluate an expression in double precision."""
    return np.asarray(as_function(expression)(values), float)


def evaluate_random(
    expression: str, values: Settings, size: int, random: np.random.Generator, of: str
) -> np.ndarray:
    """Evaluate an expression that may draw random numbers, for ``size`` neurons or synapses."""
    draws = {
        "rand": lambda: random.random(size),
        "randn": lambda: random.normal(size=size),
        "poisson": lambda mean: random.poisson(mean, size),
        "binomial": lambda n, p: random.binomial(np.asarray(n, int), p, size),
    }
    try:
        result = evaluate(expression, {**values, **draws})
    except ValueError:  # such as a negative mean
        result = np.array(np.nan)
    if not np.isfinite(result).all():
        raise InputError(f"{expression!r} is not a finite number for every {of}; correct it.")
    return np.broadcast_to(result, size)
