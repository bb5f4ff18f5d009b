"""Checks a projection's strings against its source and target, still in the user's names."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from brian2 import Equations, Quantity, get_dimensions
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from spncn_brian.errors import InputError, note
from spncn_brian.language import syntax
from spncn_brian.language.dynamics import checked_dynamics, first_method
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.language.values import unit_name
from spncn_brian.lowering.projection_ends import ProjectionEnds
from spncn_brian.parts.ordinary.connect import PairGenerator, Wiring, as_wiring, with_expressions
from spncn_brian.parts.ordinary.projections import INDICES, Projection


class SynapseModel:
    """A projection's equations sorted by kind, and the checks for its other strings.

    ``read_units`` has the unit of each name in its ``reads``.
    """

    def __init__(
        self, part: Projection, ends: ProjectionEnds, read_units: Mapping[str, str]
    ) -> None:
        self._part, self._ends = part, ends
        used = syntax.names_in(*part._strings())
        own = {*syntax.defined_names(part.model)} - {*part._summed}
        ends.find(used - own - {*part.parameters, *INDICES, *read_units})
        parameters = {n: v for n, v in (part.namespace or {}).items() if n not in ends.found}
        parameters |= part.parameters
        given = ends.units | dict(read_units) | dict.fromkeys((*INDICES, *ends.indices), "integer")
        if "event-driven" in part.model:
            given["lastupdate"] = "second"
        # Brian2's equations cannot declare these.
        given = {
            n: unit
            for n, unit in given.items()
            if n not in ("i", "N", "not_refractory", "lastspike")
        }
        self._known = {*own, *parameters, *given, *ends.found, *INDICES, "t"}
        self._require_known(f"The model of {part.name}", part.model, self._is_equation_word)
        parsed = syntax.parse_equations(part.model, self._known, sums=True)
        #: The ``(summed)`` equations, by the variable that each is summed into.
        self.sums = {name: eq for name, eq in parsed.items() if "summed" in eq.flags}
        self.dynamics = checked_dynamics(
            f"The model of {part.name}",
            syntax.equation_text(eq for eq in parsed.values() if eq.varname not in self.sums),
            parameters,
            given=given,
            method=("euler", "heun"),
            flags=("event-driven", "clock-driven"),
        )
        text, self.constant_over_dt = syntax.split_constant_over_dt(
            syntax.equation_text(self.dynamics.parsed.values())
        )
        #: A ``(constant over dt)`` subexpression is a variable here, set by ``constant_over_dt``.
        self.equations = equations = Equations(text)
        integrated = sorted(equations.diff_eq_names)
        self.event_driven = [name for name in integrated if "event-driven" in equations[name].flags]
        self.clock_driven = [name for name in integrated if name not in self.event_driven]
        for name in equations:
            if name.endswith(("_pre", "_post")):
                raise InputError(f"{part.name} defines {name}; rename it, or flag it (summed).")
        self._check_dependencies()
        self._check_sums()

    def _is_equation_word(self, name: str) -> bool:
        is_derivative = name[0] == "d" and name[1:] in self._known
        return is_derivative or name in syntax.EQUATION_WORDS or name.partition("_")[0] == "xi"

    def _require_known(self, what: str, text: str, is_also_known: Callable[[str], bool]) -> None:
        for name in sorted(syntax.names_in(text) - self._known):
            if not syntax.is_built_in(name) and not is_also_known(name):
                raise self._ends.unknown(what, name)

    def reads_of(self, name: str) -> set[str]:
        """Return the names on which the rate of a variable depends."""
        return syntax.names_in(
            inline_subexpressions(self.equations[name].expr.code, self.equations)
        )

    def _check_dependencies(self) -> None:
        event_driven = set(self.event_driven)
        each_step = {name: self.reads_of(name) for name in self.clock_driven}
        for name, equation in self.sums.items():
            each_step[name] = syntax.names_in(
                inline_subexpressions(equation.expr.code, self.equations)
            )
        for name, reads in each_step.items():
            if other := min(reads & event_driven, default=None):
                raise InputError(f"{name} reads {other} at every step; make {other} clock-driven.")
        for name in self.event_driven:
            if other := min(self.reads_of(name) & {*self.clock_driven, "t"}, default=None):
                raise InputError(f"{name} depends on {other}, so it cannot be event-driven.")

    def _check_sums(self) -> None:
        for name, equation in self.sums.items():
            if name not in self._ends.found or name not in self._part._summed:
                raise self._ends.unknown(f"A sum of {self._part.name}", name)
            variable, side = self._ends.found[name]
            target = self._ends.owner(side).equations.get(variable.name)
            if (
                not self._ends.is_writable(name)
                or target.type != "parameter"
                or target.var_type != "float"
            ):
                raise InputError(
                    f"{self._part.name} sums into {name}, which must be a real variable with no "
                    "equation; declare one for it, such as 'I_syn : amp'."
                )
            if equation.identifiers & syntax.RANDOM:
                raise InputError(f"The sum {name} draws random numbers; use (constant over dt).")
            self.expression(f"the sum {name}", equation.expr.code, equation.dim)
            self.expression(f"the sum {name}", name, equation.dim)

    def integration_code(self, names: Collection[str], method: Any) -> str:
        """Return the statements that advance some variables by ``dt``, with the others fixed."""
        if not names:
            return ""
        parameters = self.dynamics.parameters
        others = Equations(f"{self.dynamics.given}\n{syntax.declarations(parameters)}")
        equations = syntax.only_integrating(self.equations + others, names)
        try:
            method = first_method(equations, method, parameters)
        except InputError:
            if not {*names} & {*self.event_driven}:
                raise
            raise InputError(
                f"The event-driven equations of {self._part.name} have no exact solution; flag "
                "them (clock-driven)."
            ) from None
        return syntax.integration_code(equations, method, syntax.functions(parameters))

    def expression(self, what: str, text: str, dimensions: Dimension | None, *more: str) -> str:
        """Check an expression's names and unit. With no ``dimensions`` it must be a condition."""
        what, text = f"{what} of {self._part.name}", " ".join(text.split())
        self._require_known(what[0].upper() + what[1:], text, more.__contains__)
        syntax.check_tokens(what, text, [*self._known, *more])
        known = self.dynamics.symbols(text) | {name: self.dynamics.symbols()["i"] for name in more}
        if dimensions is None:
            if not syntax.is_condition(what, text, known):
                raise InputError(f"In {what}, {text!r} must be a condition, such as 'i != j'.")
        else:
            syntax.check_dimensions(what, text, known, dimensions)
        return text

    def value(self, what: str, value: Any, dimensions: Dimension) -> Any:
        """Check the unit of an initial value or a delay, and return the value."""
        if isinstance(value, str):
            return self.expression(what, value, dimensions)
        if get_dimensions(value) is not dimensions and (
            np.any(value) or isinstance(value, Quantity)
        ):
            raise InputError(
                f"The units do not match: {what} of {self._part.name} is in "
                f"{unit_name(get_dimensions(value))}; give it in {unit_name(dimensions)}."
            )
        return value

    def statements(self, what: str, code: str, may_share: bool = False) -> str:
        """Check the names, targets and units of synaptic code; return a statement to a line."""
        what, dynamics, ends = f"{what} of {self._part.name}", self.dynamics, self._ends
        first_read = " ".join(syntax.names_read_first(code))
        self._require_known(what, first_read, lambda _: False)
        own = dynamics.variables if may_share else dynamics.writable
        writable = [name for name in own if "constant" not in dynamics.parsed[name].flags]
        writable += filter(ends.is_writable, ends.found)
        for name in {*syntax.assigned_names(code)} - self._known:
            if name.endswith(("_pre", "_post")):
                raise ends.unknown(what, name)
        code = syntax.checked_statements(what, code, dynamics.symbols(), writable)
        read = syntax.names_in(*(value for _, _, value in syntax.statements(code)))
        for name in sorted({*syntax.assigned_names(code)} - self._known - read):
            note(f"In {what}, {name} is no variable and is never read; declare it, or correct it.")
        return code

    def wiring(self) -> tuple[Wiring, ...]:
        """Return the calls of ``connect``, after checking their expressions."""
        calls = tuple(as_wiring(call) for call in self._part.connect)
        for call in calls:
            if isinstance(call, PairGenerator) and call.variable in self._known:
                raise InputError(
                    f"The connect of {self._part.name} loops over {call.variable}; use another "
                    "name."
                )
            with_expressions(call, partial(self._connect_expression, call))
        return calls

    def _connect_expression(self, call: Wiring, text: str) -> str:
        reads = syntax.names_in(inline_subexpressions(text, self.equations))
        of_synapses = {*self.dynamics.variables, "N", "N_incoming", "N_outgoing", "lastupdate"}
        if name := min(reads & of_synapses, default=None):
            raise InputError(
                f"The connect of {self._part.name} reads {name}, which synapses have only "
                "once they exist; use i, j and the neurons' variables."
            )
        if not isinstance(call, PairGenerator):
            return self.expression("the connect", text, DIMENSIONLESS)
        dimensions = None if text == call.condition else DIMENSIONLESS
        return self.expression("the connect", text, dimensions, call.variable)
