"""The pieces of work of which a step, the end of a trial and the end of a batch consist.

An operation says what it reads and writes, and when it runs. Within a slot, operations run in the
order of the plan. Each back end has one table that turns them into its own code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from spncn_brian.language import syntax
from spncn_brian.plan.connections import Side

if TYPE_CHECKING:
    from spncn_brian.plan.plan import Plan

#: The first two are Brian2's slots before and after the neurons' update, thresholds and resets.
Slot = Literal["synapses", "end", "trial_end", "batch_end"]

#: The factor that brings a vector whose squares sum to ``norm`` within the bound.
SHRINK = "bound / clip(sqrt({norm}), bound, inf)"


@dataclass(frozen=True, kw_only=True)
class Operation(ABC):
    """One piece of work. A plastic one is left out when learning is off."""

    slot: Slot = "synapses"
    plastic: bool = False

    @abstractmethod
    def reads(self, plan: "Plan") -> set[str]:
        """The keys of the variables that it reads."""

    @abstractmethod
    def writes(self, plan: "Plan") -> set[str]:
        """The keys of the variables that it changes."""

    def groups(self, plan: "Plan") -> set[str]:
        """The groups that it works on, or whose synapses it does."""
        owners = {plan.variables[key].owner for key in self.reads(plan) | self.writes(plan)}
        return {group for owner in owners for group in plan.groups_of(owner)}


@dataclass(frozen=True)
class Statements(Operation):
    """Statements in Brian2's syntax, with the names of a group or a connection."""

    owner: str
    code: str

    def reads(self, plan: "Plan") -> set[str]:
        """What the statements read before they assign to it."""
        return plan.keys_of(self.owner, syntax.names_read_first(self.code))

    def writes(self, plan: "Plan") -> set[str]:
        """What the statements assign to."""
        return plan.keys_of(self.owner, syntax.assigned_names(self.code))

    def groups(self, plan: "Plan") -> set[str]:
        """Its group, or both ends of its connection."""
        return plan.groups_of(self.owner)


@dataclass(frozen=True)
class Assign(Statements):
    """Run statements for every neuron of a group."""


@dataclass(frozen=True)
class Update(Statements):
    """Run statements for every synapse of a connection."""


@dataclass(frozen=True)
class OnSpike(Statements):
    """Run statements for the synapses of each neuron on one side whose spike is on."""

    side: Side


@dataclass(frozen=True)
class Sum(Operation):
    """Set a variable of each postsynaptic neuron to an expression summed over its synapses."""

    owner: str
    target: str
    expression: str
    #: If the expression is the weight times a variable that is mostly zero, that variable.
    sparse: str | None = None

    def reads(self, plan: "Plan") -> set[str]:
        """The names in the expression."""
        return plan.keys_of(self.owner, syntax.names_in(self.expression))

    def writes(self, plan: "Plan") -> set[str]:
        """The target."""
        return plan.keys_of(self.owner, [f"{self.target}_post"])


@dataclass(frozen=True)
class Bound(Operation):
    """Shrink each row of a connection that is longer than its parameter ``bound``."""

    owner: str

    def reads(self, plan: "Plan") -> set[str]:
        """The weights and the bound."""
        return {self.owner, f"{self.owner}.bound"}

    def writes(self, plan: "Plan") -> set[str]:
        """The weights."""
        return {self.owner}


@dataclass(frozen=True)
class Transfer(Operation):
    """Work out one neuron variable from another, each named by its key."""

    source: str
    target: str

    def reads(self, plan: "Plan") -> set[str]:
        """The source."""
        return {self.source}

    def writes(self, plan: "Plan") -> set[str]:
        """The target."""
        return {self.target}


@dataclass(frozen=True)
class Copy(Transfer):
    """Copy a variable between two groups of one size, neuron by neuron."""


@dataclass(frozen=True)
class Mean(Transfer):
    """Give every neuron a variable's mean over all neurons, over its place or over its feature."""

    over: Literal["all", "place", "feature"] = "all"


@dataclass(frozen=True)
class SumBack(Transfer):
    """Give each neuron of a relay's source the sum of a variable over its copies in the relay."""


@dataclass(frozen=True)
class LinkRoles:
    """Which groups, connections and variables make up a link."""

    name: str
    #: The groups that W joins, either of which may be a relay; and the predicted part.
    upper: str
    lower: str
    predicts: str
    W: str
    E: str | None
    err: str
    mu: str
    #: For a link to an input, the sum of the prediction over a stimulus.
    predicted: str | None

    @property
    def matrices(self) -> tuple[str, ...]:
        """W, and E if there is one."""
        return (self.W, self.E) if self.E else (self.W,)


@dataclass(frozen=True)
class Call(Operation):
    """Hand a link, its number and its rule's parameters to a Python function."""

    number: int
    link: LinkRoles
    #: The name and the spelling of each parameter.
    parameters: tuple[tuple[str, str], ...]
    function: Callable[..., None] = field(repr=False)

    def reads(self, plan: "Plan") -> set[str]:
        """All that a `Level` shows."""
        ends = (plan.group(name) for name in (self.link.upper, self.link.lower))
        seen = {f"{group.name}.{name}" for group in ends for name in (group.pulse, "z")}
        return {*self.link.matrices, self.link.err, *seen}

    def writes(self, plan: "Plan") -> set[str]:
        """The weights, or in a batch their pending changes."""
        return {plan.connection(name).learning_key for name in self.link.matrices}


def active(operations: Collection[Operation], learning: bool) -> list[Operation]:
    """The operations that run, with learning on or off."""
    return [operation for operation in operations if learning or not operation.plastic]
