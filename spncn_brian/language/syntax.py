"""Checks that users' strings are Brian2 expressions over known names, with the right units.

Strings arrive in files from other people, and Brian2 turns them into Python and C++. So every
token is checked here before Brian2 sees any of it.
"""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeGuard

import numpy as np
from brian2 import (
    DimensionMismatchError,
    Equations,
    Function,
    StateUpdateMethod,
    get_dimensions,
    second,
)
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Subexpression, Variable
from brian2.equations.equations import SingleEquation
from brian2.equations.unitcheck import check_units_statements
from brian2.parsing.expressions import is_boolean_expression, parse_expression_dimensions
from brian2.parsing.statements import parse_statement
from brian2.units import constants
from brian2.units.fundamentalunits import Dimension, Quantity, Unit
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.errors import InputError, SpncnError, note
from spncn_brian.language.expressions import in_dependency_order
from spncn_brian.language.time_courses import TimeCourse, as_time_course
from spncn_brian.language.values import Settings, measure, parse_quantity, table, unit_name

Symbols = dict[str, Variable | Function]
#: The type of a variable that is declared ``integer``.
INTEGER = np.int64

_TOKEN = re.compile(
    r"\s+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>[A-Za-z]\w*)|[-+*/%<>=!(),:;]", re.ASCII
)
#: The functions that draw random numbers. ``binomial(n, p)`` is ours, for Brian2's PoissonInput.
RANDOM = frozenset({"rand", "randn", "poisson", "binomial"})
_BINOMIAL = Function(
    np.random.binomial, arg_units=[1, 1], return_unit=1, return_type="integer", stateless=False
)
_FUNCTIONS = {**DEFAULT_FUNCTIONS, "binomial": _BINOMIAL}
_WORDS = {"and", "or", "not", "True", "False", "dt", *_FUNCTIONS, *DEFAULT_CONSTANTS}
_PHYSICAL = {
    name: value
    for name, value in vars(constants).items()
    if isinstance(value, Quantity) and not isinstance(value, Unit)
}
EQUATION_WORDS = {"boolean", "integer", "unless", "refractory", "constant", "over", "shared"}
EQUATION_WORDS |= {"event", "clock", "driven", "summed"}
_FLAG = r"(?m):.*[(,]\s*{}\s*[,)]"
_DEFINITION = re.compile(r"^\s*(?:d(\w+)\s*/\s*dt\s*=|(\w+)\s*=[^=]|(\w+)\s*:)", re.M)


def without_comments(what: str, text: object) -> str:
    """Return a string without its comments, indentation and empty lines."""
    if not isinstance(text, str):
        raise InputError(f"{what} is {text!r}; it must be a string in Brian2's syntax.")
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return "\n".join(line for line in lines if line)


def one_line(what: str, text: object) -> str:
    """Return an expression on one line, without comments."""
    return " ".join(without_comments(what, text).split())


def check_tokens(what: str, text: str, known: Iterable[str]) -> None:
    """Refuse anything but arithmetic over the known names and Brian2's functions and units."""
    known = set(known)
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise InputError(
                f"{what} has {text[position : position + 12]!r}, which is not Brian2's syntax; "
                "use only numbers, names, arithmetic and comparisons."
            )
        name = token["name"]
        if name and name not in known and name not in _WORDS and name not in DEFAULT_UNITS:
            raise InputError(
                f"{what} uses {name!r}, which is not defined; add it to parameters, or correct it."
            )
        position = token.end()


@contextmanager
def as_input_error(what: str) -> Iterator[None]:
    """Turn whatever Brian2's parsers raise into one sentence about the user's string."""
    try:
        yield
    except SpncnError:
        raise
    except DimensionMismatchError as error:
        raise InputError(f"The units do not match in {what}: {error}") from None
    except Exception as error:
        reason = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"Brian2 cannot read {what}: {reason}") from None


def defined_names(equations: str) -> list[str]:
    """Return the names on the left of equations that have not been parsed yet."""
    return [name for names in _DEFINITION.findall(equations) for name in names if name]


def assigned_names(code: str) -> list[str]:
    """Return the names on the left of statements."""
    return re.findall(r"(?:^|;)\s*([A-Za-z]\w*)\s*(?:[-+*/%]|\*\*|//)?=[^=]", code, re.M)


def names_in(*code: object) -> set[str]:
    """Return the names that occur in some strings. Other arguments are ignored."""
    return get_identifiers("\n".join(text for text in code if isinstance(text, str)))


def names_read_first(code: str) -> set[str]:
    """Return the names that some statements read before they have assigned to them."""
    read: set[str] = set()
    written: set[str] = set()
    for line in re.split(r"[;\n]", code):
        target = re.match(r"\s*(\w+)\s*=(?!=)", line)
        read |= names_in(line[target.end() :] if target else line) - written
        if target:
            written.add(target[1])
    return read


def statements(code: str) -> list[tuple[str, str, str]]:
    """Return the name, the operator and the expression of each statement."""
    return [parse_statement(line)[:3] for line in re.split(r"[;\n]", code) if line.strip()]


def without_assignments_to(code: str, names: Container[str]) -> str:
    """Remove the statements that assign to any of some names."""
    return "\n".join(" ".join(parts) for parts in statements(code) if parts[0] not in names)


def is_built_in(name: str) -> bool:
    """Return whether a name is one of Brian2's functions, constants or units."""
    return name in _WORDS or name in DEFAULT_UNITS


def refuse_refractory_names(what: str, *code: object) -> None:
    """Refuse ``lastspike`` and ``not_refractory``, for a part with no refractory period."""
    if name := min(names_in(*code) & {"lastspike", "not_refractory"}, default=None):
        raise InputError(f"{what} reads {name}, which only a neuron with refractory=... has.")


def note_unused(what: str, parameters: Settings, *code: object) -> None:
    """Warn about parameters that nothing reads, as they are often misspelt."""
    if unused := sorted(set(parameters) - names_in(*code, *parameters.values())):
        note(f"{what} never uses its parameter {', '.join(unused)}; use it, or take it out.")


def parse_equations(text: str, known: Iterable[str], sums: bool = False) -> Equations:
    """Check the tokens of a string of equations, and then parse it with Brian2."""
    if re.search(_FLAG.format("linked"), text):
        raise InputError(
            "Brian2's flag (linked) is not supported; take it out, and name the variable's source "
            "in reads={'x': 'group.x'}."
        )
    if re.search(_FLAG.format("summed"), text) and not sums:
        raise InputError(
            "Brian2's flag (summed) is not supported here; write the sum in a Projection's model."
        )
    defined = defined_names(text)
    noise = re.findall(r"\bxi(?:_\w+)?\b", text)
    derivatives = (f"d{name}" for name in defined)
    check_tokens("The equation", text, [*known, *defined, *derivatives, *noise, *EQUATION_WORDS])
    with as_input_error("the equations"):
        return Equations(text)


def checked_name(what: str, name: object) -> str:
    """Check that a name can stand in equations and in generated code, and return it."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"{what} is {name!r}; use a letter, and then letters, digits and _ only.")
    return name


def is_function(value: object) -> TypeGuard[TimeCourse]:
    """Return whether a parameter is a ``TimedArray``, which code calls like a function."""
    return isinstance(value, TimeCourse)


def functions(parameters: Settings) -> Symbols:
    """Return Brian2's function for each ``TimedArray`` among some parameters."""
    return {name: value.timed_array() for name, value in parameters.items() if is_function(value)}


def _as_number(value: object) -> object:
    return float(value) if isinstance(value, bool | np.bool_) else value


def checked_values(what: str, values: object, known: Iterable[str] = ()) -> dict[str, Any]:
    """Check a table of numbers, vectors, expressions and ``TimedArray``s, and sort it."""
    checked: dict[str, Any] = {}
    given = table(what, values or {})
    for name, value in given.items():
        checked_name(f"A name in {what}", name)
        with as_input_error(f"the name {name!r} in {what}"):
            Equations.check_identifier(name)
        if course := as_time_course(name, value):
            checked[name] = course
        elif isinstance(value, str) and parse_quantity(value) is None:
            checked[name] = one_line(name, value)
            others = [n for n in given if n != name and not as_time_course(n, given[n])]
            check_tokens(f"{name} = {value!r}", checked[name], [*known, *others, "i", "N"])
        else:
            checked[name] = measure(name, _as_number(value), may_be_infinite=True)
    return in_dependency_order(checked)


def outside_values(code: str, defined: Iterable[str], namespace: object) -> dict[str, Any]:
    """Return the values that code takes from a namespace or from Brian2's physical constants."""
    offered = _PHYSICAL | table("namespace", namespace or {})
    wanted = get_identifiers(code) - {*defined, *_WORDS, *DEFAULT_UNITS}
    return {name: offered[name] for name in sorted(wanted & offered.keys())}


def declarations(parameters: Settings) -> str:
    """Declare parameters as variables, so that a new value needs no new code."""
    lines: list[str] = []
    for name, value in parameters.items():
        if is_function(value):
            continue
        if isinstance(value, str):
            with as_input_error(f"{name} = {value!r}"):
                known = symbols(Equations("\n".join(lines)), value)
                dimensions = parse_expression_dimensions(value, known)
        else:
            dimensions = get_dimensions(value)
        flags = "constant" if varies(value) else "shared, constant"
        lines.append(f"{name} : {unit_name(dimensions)} ({flags})")
    return "\n".join(lines)


def varies(value: Any) -> bool:
    """Return whether a parameter has a value for each neuron."""
    return isinstance(value, str) or np.ndim(value) > 0


def symbols(equations: Equations, *code: str, suffix: str = "") -> Symbols:
    """Return the symbol table with which Brian2 parses some equations and code."""
    found: Symbols = {
        "t": Variable("t", second.dim, dtype=float, scalar=True),
        "dt": Variable("dt", second.dim, dtype=float, scalar=True, constant=True),
        "lastspike": Variable("lastspike", second.dim, dtype=float),
        "not_refractory": Variable("not_refractory", dtype=bool),
        "i": Variable("i", dtype=np.int32, constant=True),
        "N": Variable("N", dtype=np.int32, scalar=True, constant=True),
        **_FUNCTIONS,
        **DEFAULT_CONSTANTS,
    }
    for name in equations.identifiers | get_identifiers("\n".join(code)):
        if name in DEFAULT_UNITS:
            unit = DEFAULT_UNITS[name]
            found[name] = Constant(name, float(unit), unit.dim)
    for name in equations.stochastic_variables:
        found[name] = Variable(name, second.dim**-0.5, dtype=float)
    for name, equation in equations.items():
        dtype = {"boolean": bool, "integer": INTEGER}.get(equation.var_type, float)
        shared, constant = "shared" in equation.flags, "constant" in equation.flags
        if equation.type == "subexpression" and not suffix:
            found[name] = Subexpression(name, None, equation.expr.code, None, equation.dim, dtype)
        elif equation.type != "subexpression":
            found[name + suffix] = Variable(
                name + suffix, equation.dim, dtype=dtype, scalar=shared, constant=constant
            )
    return found


def check_dimensions(what: str, expression: str, known: Symbols, expected: Dimension) -> None:
    """Require an expression to have the given dimensions."""
    with as_input_error(what):
        found = parse_expression_dimensions(expression, known)
    if found is not expected:
        raise InputError(
            f"The units do not match in {what}: it comes out in {unit_name(found)}, "
            f"and should be in {unit_name(expected)}."
        )


def is_condition(what: str, expression: str, known: Symbols) -> bool:
    """Return whether an expression is boolean."""
    with as_input_error(what):
        parse_expression_dimensions(expression, known)
        return bool(is_boolean_expression(expression, known))


def checked_statements(what: str, text: object, equations: Symbols, writable: Iterable[str]) -> str:
    """Check the names, targets and units of some statements; return them one to a line."""
    code = without_comments(what, without_comments(what, text).replace(";", "\n"))
    known = symbols(Equations(""), code) | equations
    writable = set(writable)
    temporary = set()
    for line in code.splitlines():
        target = assigned_names(line)
        if not target:
            raise InputError(f"{what} has {line!r}; write assignments such as 'x += 1'.")
        is_foreign = target[0] in known or target[0].endswith(("_pre", "_post"))
        if is_foreign and target[0] not in writable:
            raise InputError(
                f"{what} assigns to {target[0]!r}; it may change only "
                f"{', '.join(sorted(writable))}."
            )
        temporary.add(target[0])
    check_tokens(what, code, [*equations, *temporary])
    with as_input_error(f"{what} {code!r}"):
        check_units_statements(code, known)
    return code


def declared_unit(equation: SingleEquation) -> str:
    """Return the unit of a parsed equation as it is written after the colon."""
    return equation.var_type if equation.var_type != "float" else unit_name(equation.dim)


def equation_line(equation: SingleEquation, identifiers: Mapping[str, str] | None = None) -> str:
    """Write a parsed equation as a line of text, with some names replaced by ``identifiers``."""
    identifiers = identifiers or {}
    flags = f" ({', '.join(equation.flags)})" if equation.flags else ""
    left = identifiers.get(equation.varname, equation.varname)
    if equation.type == "differential equation":
        left = f"d{left}/dt"
    if equation.expr is not None:
        left += f" = {word_substitute(' '.join(equation.expr.code.split()), identifiers)}"
    return f"{left} : {declared_unit(equation)}{flags}"


def equation_text(
    equations: Iterable[SingleEquation], identifiers: Mapping[str, str] | None = None
) -> str:
    """Write parsed equations as text, with some names replaced by ``identifiers``."""
    return "\n".join(equation_line(equation, identifiers) for equation in equations)


def only_integrating(equations: Equations, integrated: Container[str]) -> Equations:
    """Turn every differential equation into a plain variable, except those of ``integrated``."""
    return Equations(
        "\n".join(
            f"{name} : {declared_unit(equation)}"
            if equation.type == "differential equation" and name not in integrated
            else equation_line(equation)
            for name, equation in equations.items()
        )
    )


def split_constant_over_dt(equations: str) -> tuple[str, str]:
    """Turn ``(constant over dt)`` subexpressions into variables; also return their assignments."""
    lines, assignments = [], []
    for equation in Equations(equations).ordered:
        line = equation_line(equation)
        if "constant over dt" in equation.flags:
            assignment, _, unit = line.removesuffix(" (constant over dt)").rpartition(" : ")
            assignments.append(assignment)
            line = f"{equation.varname} : {unit}"
        lines.append(line)
    return "\n".join(lines), "\n".join(assignments)


def integration_code(equations: Equations, method: str, functions: Symbols | None = None) -> str:
    """Return the statements with which one of Brian2's methods advances the equations by a step."""
    # The exact method would ask for dt's value, which is not known until the code runs.
    known = {name: symbol for name, symbol in symbols(equations).items() if name != "dt"}
    if functions and method == "exact":
        # It then takes a TimedArray for constant within a step, which lowering makes sure of.
        known["dt"] = Constant("dt", np.array([2.0**-60]), second.dim)
    return StateUpdateMethod.stateupdaters[method](equations, known | (functions or {}))
