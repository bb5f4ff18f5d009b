"""A group of neurons in a plan: its equations, its stages and its variables."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from brian2 import Equations, second
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.errors import InputError
from spncn_brian.language import syntax, trees
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.values import Settings
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, When
from spncn_brian.parts.routes import Routes
from spncn_brian.plan.variables import Kind, Lifetime, Variable, stored_dtype

#: A hidden layer's rate is watched and calibrated. The last three kinds belong to a link.
Role = Literal["input", "layer", "population", "output", "predictor", "error", "relay"]


NEURON_TIMES = (USUAL_TIMES["state_updater"], USUAL_TIMES["thresholder"], USUAL_TIMES["resetter"])

#: The variable of an input, and of its patches, that is 0 where a value is masked.
OBSERVED = "is_observed"

#: The variable that counts the steps of earlier trials, for operations with a dt of their own.
EARLIER_STEPS = "earlier_steps"

#: An expression that is 1 during a stimulus, and 0 in the interval after it.
STIMULUS_ON = "int(step < stimulus_steps)"


@dataclass(frozen=True)
class Integrate:
    """A stage that integrates some equations over one step, with all other variables fixed."""

    equations: str
    method: str = "euler"

    @cached_property
    def parsed(self) -> Equations:
        """The stage's equations as Brian2's ``Equations``."""
        return Equations(self.equations)


@dataclass(frozen=True)
class Competition:
    """The most neurons of a place that may fire in a step, and the variables that pick them."""

    winners: int
    margin: str
    #: A free name, for a back end that counts each neuron's rivals.
    rivals: str


@dataclass(frozen=True)
class Relay:
    """The source whose spikes a group repeats. ``arrived`` counts them in each step."""

    source: str
    routes: Routes
    arrived: str

    @property
    def longest_lag(self) -> int:
        """The steps for which the source's spikes must be remembered."""
        return max(self.routes.lags)


@dataclass(frozen=True)
class Group:
    """A group of neurons.

    Besides its own variables, each has ``s`` (1 in the step of a spike), ``step`` and ``t``
    (both counted from the start of the sample), and repeatable ``rand()`` and ``randn()``.
    """

    name: str
    size: int
    role: Role
    #: Run in order at every step. A string holds plain assignments.
    stages: tuple[Integrate | str, ...]
    #: Declarations of the variables that no stage integrates.
    declarations: str
    #: It is empty if the neurons never fire.
    threshold: str
    reset: str = ""
    refractory: str | None = None
    #: The variable that is 1 for as long as a spike lasts. Synaptic code runs in each such step.
    pulse: str = "s"
    #: Variables that keep their value when the state is reset between samples.
    kept: tuple[str, ...] = ()
    parameters: Settings = field(default_factory=dict, repr=False)
    initial: Settings = field(default_factory=dict, repr=False)
    time_courses: Mapping[str, TimeCourse] = field(default_factory=dict)
    #: The places of a sheet. The neurons of one place have consecutive numbers.
    places: int = 1
    competition: Competition | None = None
    relay: Relay | None = None
    #: The variables that have the same value in all neurons, and so draw the same random numbers.
    shared: tuple[str, ...] = ()
    #: When it is advanced, when it fires, and when it is reset.
    times: tuple[When, When, When] = NEURON_TIMES

    @cached_property
    def text(self) -> str:
        """The group's equations and declarations, as one string."""
        parts = [stage.equations for stage in self.stages if isinstance(stage, Integrate)]
        parts += [self.declarations, "s : 1"]
        for line in syntax.declarations(self.parameters).splitlines():
            is_learned = line.split()[0] in self.kept
            parts.append(line.removesuffix(" (constant)") if is_learned else line)
        return "\n".join(parts)

    @cached_property
    def equations(self) -> Equations:
        """The group's equations and declarations as Brian2's ``Equations``."""
        return Equations(self.text)

    @cached_property
    def arrays(self) -> tuple[str, ...]:
        """The variables that hold a value for each neuron."""
        names = [
            name
            for name, equation in self.equations.items()
            if equation.type != "subexpression" and "shared" not in equation.flags
        ]
        return (*names, "lastspike", "not_refractory") if self.refractory else tuple(names)

    @cached_property
    def transient(self) -> tuple[str, ...]:
        """The variables that a reset between samples returns to their initial values."""
        return tuple(
            name
            for name in self.arrays
            if name not in self.kept
            and name not in self.parameters
            and not (name in self.equations and "constant" in self.equations[name].flags)
        )

    def _variable(self, name: str) -> Variable:
        if name in self.arrays:
            kind = Kind.PER_NEURON
        elif name in self.parameters:
            kind = Kind.NUMBER
        else:
            kind = Kind.SUBEXPRESSION
        if name in self.transient or kind is Kind.SUBEXPRESSION:
            lifetime = Lifetime.TRIAL
        elif name in self.kept:
            lifetime = Lifetime.LEARNED
        else:
            lifetime = Lifetime.CONSTANT
        if name in self.equations:
            dimensions = self.equations[name].dim
        else:
            dimensions = second.dim if name == "lastspike" else DIMENSIONLESS
        return Variable(self.name, name, kind, lifetime, dimensions)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The group's variables, parameters and subexpressions, by identifier."""
        found = [
            Variable(self.name, name, Kind.TIME_COURSE, Lifetime.CONSTANT)
            for name in self.time_courses
        ]
        for name in dict.fromkeys([*self.arrays, *self.equations]):
            found.append(self._variable(name))
        if self.relay and self.relay.longest_lag:
            found.append(Variable(self.name, "_in_flight", Kind.IN_FLIGHT, Lifetime.TRIAL))
        return {variable.name: variable for variable in found}

    @property
    def has_wide_spikes(self) -> bool:
        """Whether a spike lasts for more than a step."""
        return self.pulse != "s"

    @property
    def code(self) -> str:
        """The equations, statements, threshold, reset and refractoriness, as one string."""
        statements = [stage for stage in self.stages if isinstance(stage, str)]
        return "\n".join(
            [self.text, *statements, self.threshold, self.reset, self.refractory or ""]
        )

    @property
    def running_code(self) -> list[str]:
        """The right sides of the equations, and the statements. The threshold is left out."""
        code = [f"({line.expr.code})" for line in self.equations.values() if line.expr]
        code += [stage for stage in self.stages if isinstance(stage, str)]
        return [*code, self.reset, f"({self.refractory or ''})"]

    def symbols(self, *code: str) -> syntax.Symbols:
        """Return the symbol table with which Brian2 parses code for this group."""
        return syntax.symbols(self.equations, *code) | syntax.functions(self.time_courses)

    def check_time_courses(self) -> None:
        """Refuse a ``TimedArray`` that is read by neuron and has too few columns."""
        for name, course in self.time_courses.items():
            by_neuron = any(
                isinstance(node, ast.Call)
                and trees.called(node) == name
                and list(map(ast.unparse, node.args[1:])) == ["i"]
                for code in (*self.running_code, self.threshold)
                for node in trees.nodes_of(code)
            )
            if by_neuron and course.values.ndim == 2 and course.values.shape[1] < self.size:
                raise InputError(
                    f"{name} has {course.values.shape[-1]} columns for the {self.size} neurons of "
                    f"{self.name}; give it one for each."
                )

    def known_values(
        self, found: Mapping[str, Any], step: np.ndarray, units: np.ndarray, dt: float
    ) -> dict[str, Any]:
        """Return a namespace for the group's expressions, from recorded values by key."""
        keys = {name: variable.key for name, variable in self.variables.items()}
        values = {name: found[key] for name, key in keys.items() if key in found}
        values |= {name: partial(course.at, dt) for name, course in self.time_courses.items()}
        if "lastspike" in values:
            values["lastspike"] = values["lastspike"] * dt
        return values | {"dt": dt, "step": step, "t": step * dt, "i": units, "N": self.size}

    def is_real(self, name: str) -> bool:
        """Return whether a variable is a floating-point number."""
        return name in self.equations and self.equations[name].var_type == "float"

    def dtype_of(self, name: str, real: np.dtype) -> np.dtype:
        """Return the type of a variable's array."""
        return stored_dtype(self.equations, name, real)
