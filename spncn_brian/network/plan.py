"""A circuit as back ends see it: populations, projections, and the order of work in a step.

A variable's full name is ``"owner.name"``, as in ``"layer1.v"`` or ``"W1.alpha"``; a weight matrix
has the name of its projection.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from brian2 import Equations

from spncn_brian.errors import InputError
from spncn_brian.network import language
from spncn_brian.network.language import declarations, varies
from spncn_brian.network.routes import Routes
from spncn_brian.network.time_courses import TimeCourse

Side = Literal["pre", "post"]
#: A hidden layer's rate is watched and calibrated. The last three kinds belong to a link.
Role = Literal["input", "layer", "output", "predictor", "error", "relay"]

#: The factor that brings a vector whose squares sum to ``norm`` within the bound.
SHRINK = "bound / clip(sqrt({norm}), bound, inf)"


@dataclass(frozen=True)
class Integrate:
    """Advance some differential equations by one step; other variables stand still meanwhile."""

    equations: str
    method: str = "euler"


@dataclass(frozen=True)
class Competition:
    """How many neurons of a place may fire in a step, and the spellings of what decides it."""

    winners: int
    margin: str
    #: A free name, for a back end that counts each neuron's rivals.
    rivals: str


@dataclass(frozen=True)
class Relay:
    """Where a population's spikes come from. Its variable ``arrived`` counts them in each step."""

    source: str
    routes: Routes
    arrived: str

    @property
    def longest_lag(self) -> int:
        """The steps for which the source's spikes must be remembered."""
        return max(self.routes.lags)


@dataclass(frozen=True)
class Population:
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
    variables: str
    threshold: str
    reset: str = ""
    refractory: str | None = None
    #: The variable that is 1 for as long as a spike lasts. Synaptic code runs in each such step.
    pulse: str = "s"
    #: Variables that keep their value when the state is reset between samples.
    kept: tuple[str, ...] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)
    initial: Mapping[str, Any] = field(default_factory=dict, repr=False)
    time_courses: Mapping[str, TimeCourse] = field(default_factory=dict)
    #: The places of a sheet. The neurons of one place have consecutive numbers.
    places: int = 1
    competition: Competition | None = None
    relay: Relay | None = None

    @cached_property
    def text(self) -> str:
        """All equations and declarations."""
        parts = [stage.equations for stage in self.stages if isinstance(stage, Integrate)]
        declared = declarations(self.parameters).splitlines()
        declared = [
            line.removesuffix(" (constant)") if line.split()[0] in self.kept else line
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
            if name not in self.kept
            and name not in self.parameters
            and not (name in self.equations and "constant" in self.equations[name].flags)
        )

    @property
    def has_wide_spikes(self) -> bool:
        """Whether a spike lasts for more than a step."""
        return self.pulse != "s"

    @property
    def code(self) -> str:
        """Every string that runs for a neuron."""
        statements = [stage for stage in self.stages if isinstance(stage, str)]
        return "\n".join(
            [self.text, *statements, self.threshold, self.reset, self.refractory or ""]
        )

    def symbols(self, *code: str) -> language.Symbols:
        """What Brian2's parsers need to know of the population's names."""
        return language.symbols(self.equations, *code) | language.functions(self.time_courses)

    def check_time_courses(self) -> None:
        """Refuse a ``TimedArray`` that is read by neuron and has too few columns."""
        for name, course in self.time_courses.items():
            by_neuron = re.search(rf"\b{name}\s*\([^,]*,\s*i\s*\)", self.code)
            if by_neuron and course.values.ndim == 2 and course.values.shape[1] < self.size:
                raise InputError(
                    f"{name} has {course.values.shape[-1]} columns for the {self.size} neurons of "
                    f"{self.name}; give it one for each."
                )

    def known_values(
        self, found: Mapping[str, Any], step: np.ndarray, units: np.ndarray, dt: float
    ) -> dict[str, Any]:
        """What its expressions may read, from values by full name at some steps and neurons."""
        values = {n.partition(".")[2]: v for n, v in found.items() if n.startswith(f"{self.name}.")}
        values |= {name: partial(course.at, dt) for name, course in self.time_courses.items()}
        values |= {"lastspike": values["lastspike"] * dt} if "lastspike" in values else {}
        return values | {"dt": dt, "step": step, "t": step * dt, "i": units, "N": self.size}

    def is_real(self, name: str) -> bool:
        """Whether a variable is a floating-point number; the others are stored as int32."""
        return name in self.equations and self.equations[name].var_type == "float"


@dataclass(frozen=True)
class Projection:
    """Synapses that are all-to-all within each place.

    They are stored with a row for each neuron on the side ``rows``, and a column for each neuron of
    its place on the other. Shared weights, and their pending changes, have the rows of one place.
    """

    name: str
    pre: str
    post: str
    weight: str
    rows: Side
    #: Declarations of what each synapse has besides its weight.
    variables: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)
    initial: Mapping[str, float] = field(default_factory=dict, repr=False)
    #: The variables that outlast a reset between samples and that the rule changes.
    kept: tuple[str, ...] = ()
    places: int = 1
    shared: bool = False
    #: Whether the weights stand still for a batch, and the variable that then gathers any changes.
    batched: bool = False
    pending: str = ""
    #: Gives the initial weights, from the seed and the matrices that have been drawn before.
    draw: Callable[[int, Mapping[str, np.ndarray]], Any] = field(kw_only=True, repr=False)

    @property
    def text(self) -> str:
        """The declarations of the weight, the variables and the parameters."""
        plain = "\n".join(f"{name} : 1" for name in (self.weight, self.pending) if name)
        return f"{plain}\n{self.variables}\n{declarations(self.parameters)}"

    @cached_property
    def equations(self) -> Equations:
        """The declarations, parsed."""
        return Equations(self.text)

    @cached_property
    def arrays(self) -> dict[str, str]:
        """The full name of the weight, and of each variable that a synapse has."""
        own = language.defined_names(self.variables) + [self.pending] * bool(self.pending)
        return {self.weight: self.name} | {name: f"{self.name}.{name}" for name in own}

    @property
    def columns(self) -> Side:
        """The side that has a column for each neuron."""
        return "post" if self.rows == "pre" else "pre"

    def is_shared(self, name: str) -> bool:
        """Whether several places use the array of this full name."""
        own = self.name, f"{self.name}.{self.pending}"
        return self.shared and self.places > 1 and name in own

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
    """Run synaptic code for the synapses of each neuron on one side whose spike is on."""

    projection: str
    side: Side
    code: str


@dataclass(frozen=True)
class Update(Operation):
    """Run statements for every synapse of a projection."""

    projection: str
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
    """Give every neuron a variable's mean over all neurons, over its place or over its feature."""

    source: str
    target: str
    over: Literal["all", "place", "feature"] = "all"


@dataclass(frozen=True)
class SumBack(Operation):
    """Give each neuron of a relay's source the sum of a variable over its copies in the relay."""

    source: str
    target: str


@dataclass(frozen=True)
class LinkRoles:
    """Which populations, projections and variables make up a link."""

    name: str
    #: The populations that W joins, either of which may be a relay; and the predicted part.
    upper: str
    lower: str
    predicts: str
    W: str
    E: str | None
    err: str
    mu: str
    #: For a link to an input, the sum of the prediction over a stimulus.
    predicted: str | None


@dataclass(frozen=True)
class Call(Operation):
    """Hand a link, its number and its rule's parameters to a Python function."""

    number: int
    link: LinkRoles
    #: The name and the spelling of each parameter.
    parameters: tuple[tuple[str, str], ...]
    function: Callable[..., None] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """A whole network. Each step runs ``before``, then every population, then ``after``."""

    populations: tuple[Population, ...]
    #: The time step in seconds, and the steps in one sample.
    dt: float
    steps: int
    projections: tuple[Projection, ...] = ()
    before: tuple[Operation, ...] = ()
    after: tuple[Operation, ...] = ()
    #: Run at the end of each sample, once its results have been read.
    close: tuple[Operation, ...] = ()
    #: The samples for which weights stand still, or 0 if they never do; what is run at the end of
    #: such a batch; and the variables that gather changes until then.
    batch: int = 0
    batch_end: tuple[Operation, ...] = ()
    pending: tuple[str, ...] = ()
    #: Whether each sample starts from the initial state.
    resets: bool = False
    #: Variables that are given a value for each sample, and those given one for each step.
    feeds: tuple[str, ...] = ()
    step_feeds: tuple[str, ...] = ()
    #: Parameters that are 1 with learning on, and 0 with it off.
    switches: tuple[str, ...] = ()
    #: Variables that are commonly read at the end of a sample, with and without learning.
    learning_results: tuple[str, ...] = ()
    frozen_results: tuple[str, ...] = ()
    links: tuple[LinkRoles, ...] = ()
    #: What users call each variable, and the full names that this stands for.
    addresses: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    @cached_property
    def signature(self) -> str:
        """Text that is the same for two plans if only their parameters' values differ."""
        parts: tuple[Population | Projection, ...] = (*self.populations, *self.projections)
        return repr(self) + "".join(f"{part.text}{list(part.initial)}" for part in parts)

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

    @cached_property
    def layers(self) -> tuple[Population, ...]:
        """The hidden layers."""
        return tuple(one for one in self.populations if one.role == "layer")

    @cached_property
    def relays(self) -> dict[str, Relay]:
        """Where each relay's spikes come from."""
        return {one.name: one.relay for one in self.populations if one.relay}

    @cached_property
    def in_flight(self) -> dict[str, Relay]:
        """The arrays that hold the last steps' spikes for each relay with a delay, oldest first."""
        return {f"{name}._in_flight": one for name, one in self.relays.items() if one.longest_lag}

    def has_independent_samples(self, learning: bool) -> bool:
        """Whether no sample of a job depends on an earlier one."""
        carries_on = not self.batch or self.switches or any(p.kept for p in self.projections)
        return self.resets and not (learning and carries_on)

    def owner(self, name: str) -> Population | Projection:
        """The population or the projection of this name, or the owner of this variable."""
        parts: tuple[Population | Projection, ...] = (*self.populations, *self.projections)
        return next(one for one in parts if one.name == name.partition(".")[0])

    def population(self, name: str) -> Population:
        """The population of this name, or the owner of this variable."""
        return next(one for one in self.populations if one.name == name.partition(".")[0])

    def projection(self, name: str) -> Projection:
        """The projection of this name, or the owner of this variable."""
        return next(one for one in self.projections if one.name == name.partition(".")[0])

    def pending_of(self, link: LinkRoles) -> tuple[str, str] | None:
        """The pending changes of a link's W and E, if both have some."""
        if (
            link.E
            and (W := self.projection(link.W)).pending
            and (E := self.projection(link.E)).pending
        ):
            return W.arrays[W.pending], E.arrays[E.pending]
        return None

    def shape(self, name: str) -> tuple[int, int]:
        """The rows and columns of one of a projection's matrices."""
        projection, (height, width) = self.projection(name), self.block(name)
        return height * (1 if projection.is_shared(name) else projection.places), width

    def block(self, name: str) -> tuple[int, int]:
        """The rows and columns of one place of a projection."""
        projection = self.projection(name)
        ends = map(projection.population, (projection.rows, projection.columns))
        rows, columns = (self.population(end).size // projection.places for end in ends)
        return rows, columns

    def synaptic_symbols(self, projection: Projection, code: str) -> language.Symbols:
        """What Brian2's parsers need to know of the names in a projection's code."""
        known = language.symbols(projection.equations, code)
        for side in (projection.rows, projection.columns):
            population = self.population(projection.population(side))
            known |= language.symbols(population.equations, suffix=f"_{side}")
            if population.refractory:
                known[f"not_refractory_{side}"] = known["not_refractory"]
        return known
