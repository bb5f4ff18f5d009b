"""The equations of any part, with their parameters and initial values, checked together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Equations, Quantity, get_dimensions, second
from brian2.equations.equations import SingleEquation

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.expressions import in_dependency_order, inline_subexpressions
from spncn_brian.language.specification import ReadOnly
from spncn_brian.language.values import Settings, choice, plain, table, unit_name

_METHODS = ("euler", "exact", "exponential_euler", "rk2", "rk4", "heun", "milstein")
_BRIAN_NAMES = ("t", "i", "N", "lastspike", "not_refractory")
_FLAGS = {"parameter": ["constant", "shared"], "subexpression": ["constant over dt"]}

Method = str | Sequence[str] | None


@dataclass(frozen=True)
class Dynamics:
    """A part's checked equations, with the names that their author gave them."""

    equations: str
    method: str
    initial: Settings
    parameters: Settings
    #: Declarations of what the equations read from other parts.
    given: str = ""

    @cached_property
    def parsed(self) -> Equations:
        """The part's own equations. Shared variables are stored once for each neuron."""
        return Equations([_unshared(equation) for equation in Equations(self.equations).values()])

    @cached_property
    def shared(self) -> frozenset[str]:
        """The variables that have the same value in all neurons or synapses."""
        declared = Equations(self.equations).items()
        return frozenset(name for name, equation in declared if "shared" in equation.flags)

    @cached_property
    def whole(self) -> Equations:
        """The equations, with declarations of everything that they read."""
        declared = syntax.declarations(self.parameters)
        return self.parsed + Equations(f"{self.given}\n{declared}")

    @property
    def names(self) -> list[str]:
        """The names of the part's variables, subexpressions and parameters."""
        return [*self.parsed, *self.parameters]

    @property
    def variables(self) -> list[str]:
        """The names of the variables, without subexpressions and parameters."""
        return [name for name, equation in self.parsed.items() if equation.type != "subexpression"]

    @property
    def writable(self) -> list[str]:
        """The variables to which code for one neuron or synapse may assign."""
        return [name for name in self.variables if name not in self.shared]

    def symbols(self, *code: str) -> syntax.Symbols:
        """Return the symbol table with which Brian2 parses further code of the part."""
        return syntax.symbols(self.whole, *code) | syntax.functions(self.parameters)


def equations_as_text(equations: Iterable[SingleEquation]) -> str:
    """Return a user's string or ``Equations`` as a string without comments."""
    if isinstance(equations, Equations):
        equations = syntax.equation_text(equations.values())
    return syntax.without_comments("equations", equations)


def checked_parameters(
    equations: str, code: Iterable[Any], parameters: Any, namespace: Any, given: Iterable[str]
) -> dict[str, Any]:
    """Return the checked parameters, with the values that the strings take from the namespace."""
    parameters = table("parameters", parameters or {})
    strings = [text for text in (*code, *parameters.values()) if isinstance(text, str)]
    own = [*syntax.defined_names(equations), *parameters, *given, *_BRIAN_NAMES]
    own += syntax.assigned_names("\n".join(strings))
    outside = syntax.outside_values("\n".join([equations, *strings]), own, namespace)
    return syntax.checked_values("parameters", outside | parameters)


def checked_dynamics(
    what: str,
    equations: str,
    parameters: Settings,
    *,
    given: Mapping[str, str],
    initial: Any = None,
    method: Method = "euler",
    flags: Sequence[str] = (),
) -> Dynamics:
    """Check the names, units and flags of a part's equations.

    Parameters
    ----------
    given
        The unit of each name that other parts offer. The part's own names hide them.
    flags
        The flags that its differential equations may have.
    """
    values, defined = dict(parameters), syntax.defined_names(equations)
    for name in (*defined, *values):
        if name in (*_BRIAN_NAMES, "e"):
            meaning = "Euler's number in Brian2" if name == "e" else "defined by Brian2"
            raise InputError(
                f"{what} defines {name!r}, which is {meaning}; give yours another name."
            )
    offered = {name: unit for name, unit in given.items() if name not in (*defined, *values)}
    parsed = syntax.parse_equations(equations, [*values, *offered, *_BRIAN_NAMES])
    # Brian2 users declare "tau : second (constant)" and then give its value.
    values |= _redeclared(parsed, values)
    kept = [equation for equation in parsed.values() if equation.varname not in values]
    declared = "\n".join(f"{name} : {unit}" for name, unit in offered.items())
    draft = Dynamics(syntax.equation_text(kept), "euler", {}, values, declared)
    with syntax.as_input_error("the parameters"):
        whole = draft.whole
    _check_equations(whole, draft.symbols())
    with syntax.as_input_error("the equations"):
        whole.check_flags(_FLAGS | {"differential equation": list(flags)})
    starts = ReadOnly(_checked_initial(initial, draft))
    method = first_method(draft.whole, method, draft.parameters)
    return Dynamics(draft.equations, method, starts, ReadOnly(values), declared)


def _in_unit(value: Any, dimensions: Any) -> Any:
    """Give a bare zero the wanted unit, as Brian2 does. Any other value is returned as it is."""
    is_bare = type(value) in (float, np.ndarray) and not np.any(value)
    return Quantity(value, dim=dimensions) if is_bare and not dimensions.is_dimensionless else value


def _redeclared(parsed: Equations, values: Settings) -> dict[str, Any]:
    """Return the values of the parameters that the equations declare too."""
    declared = {name: _in_unit(values[name], parsed[name].dim) for name in parsed.names & {*values}}
    for name, value in declared.items():
        if parsed[name].type != "parameter":
            raise InputError(
                f"{name!r} has both an equation and a value in parameters; "
                "a variable's first value goes in initial."
            )
        if not isinstance(value, str) and get_dimensions(value) != parsed[name].dim:
            raise InputError(
                f"The units do not match: {name} is declared in {unit_name(parsed[name].dim)}, "
                f"and its value is {plain(value)}."
            )
    return declared


def _unshared(equation: SingleEquation) -> SingleEquation:
    if "shared" in equation.flags and equation.type == "differential equation":
        raise InputError(
            f"{equation.varname} has an equation, so it cannot be shared; drop the flag."
        )
    flags = [flag for flag in equation.flags if flag != "shared"]
    return SingleEquation(
        equation.type, equation.varname, equation.dim, equation.var_type, equation.expr, flags
    )


def _checked_initial(initial: Any, dynamics: Dynamics) -> dict[str, Any]:
    values = syntax.checked_values("initial", initial, [*dynamics.names, "j", "t"])
    for name, value in values.items():
        expected = dynamics.parsed[choice("A name in initial", name, dynamics.variables)].dim
        if isinstance(value, str):
            what = f"initial {name} = {value!r}"
            syntax.check_dimensions(what, value, dynamics.symbols(value), expected)
            values[name] = inline_subexpressions(value, dynamics.parsed)
            continue
        values[name] = _in_unit(value, expected)
        if syntax.is_function(value) or get_dimensions(values[name]) is not expected:
            raise InputError(
                f"The units do not match: initial {name} is {plain(value)}, "
                f"and {name} is in {unit_name(expected)}."
            )
    return in_dependency_order(values)


def _check_equations(equations: Equations, known: syntax.Symbols) -> None:
    for name, equation in equations.items():
        if equation.expr is None:
            continue
        if equation.identifiers & syntax.RANDOM and "constant over dt" not in equation.flags:
            raise InputError(
                f"{name} draws random numbers; flag it (constant over dt), or use xi for noise."
            )
        is_rate = equation.type == "differential equation"
        expected = equation.dim / second.dim if is_rate else equation.dim
        what = f"{syntax.equation_line(equation)!r}"
        syntax.check_dimensions(what, equation.expr.code.strip(), known, expected)


def first_method(equations: Equations, method: Any, parameters: Settings) -> str:
    """Return the first of some methods that can integrate the equations."""
    wanted = ("exact", "euler", "heun") if method is None else method
    if not (isinstance(wanted, list | tuple) and wanted):
        wanted = [wanted]
    names = [
        choice("method", "exact" if name in ("linear", "independent") else name, _METHODS)
        for name in wanted
    ]
    functions = syntax.functions(parameters)
    rates = (
        inline_subexpressions(equations[n].expr.code, equations) for n in equations.diff_eq_names
    )
    if len(names) > 1 and functions.keys() & syntax.names_in(*rates):
        # Whether a TimedArray is constant within a step is not known without dt.
        names = [name for name in names if name != "exact"] or names
    for name in names:
        try:
            if equations.diff_eq_names and (equations.is_stochastic or name != "euler"):
                text, _ = syntax.split_constant_over_dt(syntax.equation_text(equations.values()))
                syntax.integration_code(Equations(text), name, functions)
            return name
        except Exception as error:
            reason = error
    raise InputError(
        f"method {names[-1]!r} cannot integrate these equations ({reason}); choose another, such "
        "as 'euler', or 'heun' for multiplicative noise."
    )
