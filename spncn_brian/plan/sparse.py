"""The sparse synapses of a projection in a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from brian2 import Equations

from spncn_brian.language import syntax
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.values import Settings
from spncn_brian.parts.ordinary.connect import Wiring
from spncn_brian.plan.connections import Side
from spncn_brian.plan.variables import Kind, Lifetime, Variable, stored_dtype


@dataclass(frozen=True)
class SparseConnection:
    """Any synapses between two groups, or to or from the synapses of another such connection.

    The connected pairs are stored in the state, as the variables ``i`` and ``j``.
    """

    name: str
    pre: str
    post: str
    #: The neurons of each side, from the first of which ``i`` and ``j`` count; None for synapses.
    neurons: Mapping[Side, range | None]
    wiring: tuple[Wiring, ...] = field(repr=False)
    #: The variables, and the subexpressions, which read no other subexpression.
    declarations: str = ""
    parameters: Settings = field(default_factory=dict, repr=False)
    #: Numbers, vectors or expressions, each after those that it reads.
    initial: Settings = field(default_factory=dict, repr=False)
    time_courses: Mapping[str, TimeCourse] = field(default_factory=dict)
    #: The variables that learn, and those that a reset between samples returns to their start.
    kept: tuple[str, ...] = ()
    transient: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    #: The subexpressions that stand for event-driven variables which are stored in the neurons.
    pooled: tuple[str, ...] = ()
    pathways: tuple[str, ...] = ()
    #: The identifier of each synapse's number, if it draws random numbers.
    number: str = ""

    @cached_property
    def text(self) -> str:
        """The declarations of the variables and the parameters."""
        return f"{self.declarations}\n{syntax.declarations(self.parameters)}"

    @cached_property
    def equations(self) -> Equations:
        """The declarations as Brian2's ``Equations``."""
        return Equations(self.text)

    @cached_property
    def arrays(self) -> tuple[str, ...]:
        """The variables that hold a value for each synapse, besides ``i`` and ``j``."""
        return tuple(
            name
            for name, variable in self.variables.items()
            if variable.kind is Kind.SPARSE and name not in ("i", "j")
        )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The synapses' variables, parameters and subexpressions, by identifier."""
        found = [Variable(self.name, name, Kind.SPARSE, Lifetime.CONSTANT) for name in "ij"]
        for name, equation in self.equations.items():
            kind = Kind.NUMBER if "shared" in equation.flags else Kind.SPARSE
            lifetime = Lifetime.LEARNED if name in self.kept else Lifetime.CONSTANT
            if equation.type == "subexpression":
                kind, lifetime = Kind.SUBEXPRESSION, Lifetime.TRIAL
            elif name in self.transient:
                lifetime = Lifetime.TRIAL
            found.append(Variable(self.name, name, kind, lifetime, equation.dim))
        for name in self.time_courses:
            found.append(Variable(self.name, name, Kind.TIME_COURSE, Lifetime.CONSTANT))
        for name in self.pathways:
            found.append(Variable(self.name, f"_{name}_in_flight", Kind.QUEUED, Lifetime.TRIAL))
        return {variable.name: variable for variable in found}

    def group(self, side: Side) -> str:
        """Return the name of the group, or of the connection, on one side."""
        return self.pre if side == "pre" else self.post

    def first(self, side: Side) -> int:
        """Return the neuron from which the indices of one side count."""
        neurons = self.neurons[side]
        return neurons.start if neurons else 0

    def index_key(self, side: Side) -> str:
        """Return the key of ``i`` or of ``j``."""
        return f"{self.name}.{'i' if side == 'pre' else 'j'}"

    def is_real(self, name: str) -> bool:
        """Return whether a variable is a floating-point number."""
        return name in self.equations and self.equations[name].var_type == "float"

    def dtype_of(self, name: str, real: np.dtype) -> np.dtype:
        """Return the type of a variable's array."""
        return stored_dtype(self.equations, name, real)
