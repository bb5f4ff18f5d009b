"""A network as data: populations, dense projections, and the order of work in a time step.

Every back end is generated from a `Circuit`. A variable's full name is ``"owner.name"``, as in
``"layer1.v"`` or ``"W1.alpha"``; a weight matrix has the name of its projection.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from brian2 import Equations

from spncn_brian.network.language import declarations, varies

Side = Literal["pre", "post"]


@dataclass(frozen=True)
class Integrate:
    """Advance some differential equations by one step; other variables stand still meanwhile."""

    equations: str
    method: str = "euler"


@dataclass(frozen=True)
class Population:
    """A group of neurons.

    Besides its own variables, each has ``s`` (1 in the step of a spike), ``step`` and ``t``
    (both counted from the start of the sample), and repeatable ``rand()`` and ``randn()``.
    """

    name: str
    size: int
    #: Run in order at every step. A string holds plain assignments.
    stages: tuple[Integrate | str, ...]
    #: Declarations of the variables that no stage integrates.
    variables: str
    threshold: str
    reset: str = ""
    refractory: str | None = None
    #: Variables that keep their value when the state is reset between samples.
    lasting: tuple[str, ...] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)
    initial: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def text(self) -> str:
        """All equations and declarations."""
        parts = [stage.equations for stage in self.stages if isinstance(stage, Integrate)]
        declared = declarations(self.parameters).splitlines()
        declared = [
            line.removesuffix(" (constant)") if line.split()[0] in self.lasting else line
            for line in declared
        ]
        return "\n".join([*parts, self.variables, "s : 1", *declared])

    @cached_property
    def equations(self) -> Equations:
        """All equations and declarations, parsed."""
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
            if name not in self.lasting
            and name not in self.parameters
            and not (name in self.equations and "constant" in self.equations[name].flags)
        )

    def is_real(self, name: str) -> bool:
        """Whether a variable is a floating-point number; the others are stored as int32."""
        return name in self.equations and self.equations[name].var_type == "float"


@dataclass(frozen=True)
class Projection:
    """All-to-all synapses, stored with a row for each neuron on the side ``rows``."""

    name: str
    pre: str
    post: str
    weight: str
    rows: Side
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def text(self) -> str:
        """The declarations of the weight and the parameters."""
        return f"{self.weight} : 1\n{declarations(self.parameters)}"

    @property
    def columns(self) -> Side:
        """The side that has a column for each neuron."""
        return "post" if self.rows == "pre" else "pre"

    def population(self, side: Side) -> str:
        """The name of the population on one side."""
        return self.pre if side == "pre" else self.post


@dataclass(frozen=True, kw_only=True)
class Operation:
    """One piece of work. A plastic one is left out when learning is off."""

    plastic: bool = False


@dataclass(frozen=True)
class Sum(Operation):
    """Set a variable of each postsynaptic neuron to an expression summed over its synapses."""

    projection: str
    target: str
    expression: str
    #: If the expression is the weight times a variable that is mostly zero, that variable.
    sparse: str | None = None


@dataclass(frozen=True)
class OnSpike(Operation):
    """Run synaptic code for the synapses of each neuron on one side that has just fired."""

    projection: str
    side: Side
    code: str


@dataclass(frozen=True)
class Bound(Operation):
    """Shrink each row of a projection that is longer than its parameter ``bound``."""

    projection: str


@dataclass(frozen=True)
class Assign(Operation):
    """Run statements for every neuron of a population."""

    population: str
    code: str


@dataclass(frozen=True)
class Copy(Operation):
    """Copy a variable between two populations of one size, neuron by neuron."""

    source: str
    target: str


@dataclass(frozen=True)
class Mean(Operation):
    """Give every neuron the population's mean of a variable."""

    source: str
    target: str


@dataclass(frozen=True)
class Call(Operation):
    """Hand a level to a Python function."""

    level: int
    function: Callable[..., None] = field(repr=False)


@dataclass(frozen=True)
class LinearLevel:
    """The promise that a level's error is ``z - mu``, so that ``E @ err`` can be tracked."""

    W: str
    E: str
    #: Whether ``mu`` decays like ``z``; if not, it lasts for one step.
    filtered: bool
    #: Whether a spike adds 1 to ``z``; if not, it sets ``z`` to 1.
    additive: bool


@dataclass(frozen=True)
class Circuit:
    """A whole network. Each step runs ``before``, then every population, then ``after``."""

    populations: tuple[Population, ...]
    projections: tuple[Projection, ...]
    before: tuple[Operation, ...]
    after: tuple[Operation, ...]
    #: Run at the end of each sample, once its results have been read.
    close: tuple[Operation, ...]
    #: Whether each sample starts from the initial state.
    resets: bool
    #: The time step in seconds, and the steps in one sample.
    dt: float
    steps: int
    #: Variables that are given a value for each sample, and those given one for each step.
    feeds: tuple[str, ...]
    step_feeds: tuple[str, ...] = ()
    #: Variables that are commonly read at the end of a sample, with and without learning.
    learning_results: tuple[str, ...] = ()
    frozen_results: tuple[str, ...] = ()
    linear: tuple[LinearLevel, ...] = ()
    #: Pairs whose rule adds ``alpha * err`` to a row of W, ``beta`` times that to E, and no more.
    plain_pairs: tuple[tuple[str, str], ...] = ()

    @cached_property
    def signature(self) -> str:
        """Text that is the same for two circuits if only their parameters' values differ."""
        parts: tuple[Population | Projection, ...] = (*self.populations, *self.projections)
        return repr(self) + "".join(part.text for part in parts)

    @cached_property
    def scalars(self) -> dict[str, float]:
        """The value in SI units of every parameter that is a single number."""
        parts: tuple[Population | Projection, ...] = (*self.populations, *self.projections)
        return {
            f"{part.name}.{name}": float(value)
            for part in parts
            for name, value in part.parameters.items()
            if not varies(value)
        }

    def population(self, name: str) -> Population:
        """The population of this name, or the owner of this variable."""
        return next(one for one in self.populations if one.name == name.partition(".")[0])

    def projection(self, name: str) -> Projection:
        """The projection of this name."""
        return next(one for one in self.projections if one.name == name)

    def shape(self, name: str) -> tuple[int, int]:
        """The rows and columns of a projection's matrix."""
        projection = self.projection(name)
        rows, columns = map(projection.population, (projection.rows, projection.columns))
        return self.population(rows).size, self.population(columns).size

    def dtype(self, variable: str, real: np.dtype) -> np.dtype:
        """How a neuron variable is stored, given the type of floating-point numbers."""
        is_real = self.population(variable).is_real(variable.partition(".")[2])
        return real if is_real else np.dtype(np.int32)
