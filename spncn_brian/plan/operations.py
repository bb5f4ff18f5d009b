"""The operations that make up a time step, the end of a trial and the end of a batch.

An operation says what it reads and writes, and when it runs. Those with one slot and order run in
the order of the plan. Each back end has one table that turns them into its own code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from spncn_brian.language import syntax
from spncn_brian.plan.connections import Connection, Side
from spncn_brian.plan.groups import Group
from spncn_brian.plan.variables import Variable

#: One of Brian2's slots, such as ``"before_groups"``, or one of those between trials.
Slot = str
BETWEEN_TRIALS = ("trial_end", "batch_end")

#: The parameters of a connection between which `Bound` keeps the length of each row.
BOUNDS = ("lower_bound", "bound")
#: The factor that brings a row whose squares sum to ``norm`` within them. A row of zeros has no
#: direction in which to grow, and gets the factor 1.
RESCALE = (
    "(clip(sqrt({norm}), lower_bound, bound) * int({norm} > 0) + int({norm} == 0))"
    " / (sqrt({norm}) + int({norm} == 0))"
)


class Scope(Protocol):
    """The lookups that an operation needs of its plan."""

    @property
    def variables(self) -> Mapping[str, Variable]:
        """Every variable by its key."""

    def group(self, name: str) -> Group:
        """Return the group with this name."""

    def connection(self, name: str) -> Connection:
        """Return the connection with this name."""

    def groups_of(self, name: str) -> set[str]:
        """Return a group's own name, or those of the groups that a connection joins."""

    def keys_of(self, owner: str, names: Iterable[str]) -> set[str]:
        """Return the keys of those names in an owner's code that are variables."""


@dataclass(frozen=True, kw_only=True)
class Operation(ABC):
    """One piece of work in the schedule. A plastic one is skipped when learning is off."""

    slot: Slot = "before_groups"
    order: int = 0
    plastic: bool = False
    #: The work of a population or a projection has a name, which fixes its random numbers.
    name: str = ""

    @abstractmethod
    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the variables that the operation reads."""

    @abstractmethod
    def writes(self, plan: Scope) -> set[str]:
        """Return the keys of the variables that the operation changes."""

    def groups(self, plan: Scope) -> set[str]:
        """Return the groups whose neurons or synapses the operation touches."""
        owners = {plan.variables[key].owner for key in self.reads(plan) | self.writes(plan)}
        return {group for owner in owners for group in plan.groups_of(owner)}


@dataclass(frozen=True)
class GroupOperation(Operation):
    """A group's state update, threshold or reset."""

    owner: str

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of all the group's variables."""
        return {variable.key for variable in plan.group(self.owner).variables.values()}

    def writes(self, plan: Scope) -> set[str]:
        """Return the keys of the group's arrays."""
        return plan.keys_of(self.owner, plan.group(self.owner).arrays)


@dataclass(frozen=True)
class Advance(GroupOperation):
    """Run the group's stages."""


@dataclass(frozen=True)
class Fire(GroupOperation):
    """Test the threshold. A neuron that passes it has its ``s`` set, and is refractory."""


@dataclass(frozen=True)
class Reset(GroupOperation):
    """Run the reset for the neurons that have fired."""


@dataclass(frozen=True)
class Statements(Operation):
    """Statements in Brian2's syntax, with the names of a group or a connection."""

    owner: str
    code: str
    #: The statements to run when learning is off, if they differ.
    without_learning: str | None = field(default=None, kw_only=True)
    #: The statements run in steps whose number is a multiple of this. Steps count on from one trial
    #: to the next, unless the state is reset.
    every: int = field(default=1, kw_only=True)
    #: The variables whose differential equations the statements advance by a step.
    integrated: tuple[str, ...] = field(default=(), kw_only=True)

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the variables that are read before they are assigned to."""
        return plan.keys_of(self.owner, syntax.names_read_first(self.code))

    def writes(self, plan: Scope) -> set[str]:
        """Return the keys of the variables that are assigned to."""
        return plan.keys_of(self.owner, syntax.assigned_names(self.code))

    def groups(self, plan: Scope) -> set[str]:
        """Return the owning group, or both ends of the owning connection."""
        return plan.groups_of(self.owner)


@dataclass(frozen=True)
class Assign(Statements):
    """Run statements for every neuron of a group, or for a range of them."""

    neurons: range | None = field(default=None, kw_only=True)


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

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the variables in the summed expression."""
        return plan.keys_of(self.owner, syntax.names_in(self.expression))

    def writes(self, plan: Scope) -> set[str]:
        """Return the key of the target variable."""
        return plan.keys_of(self.owner, [f"{self.target}_post"])


@dataclass(frozen=True)
class SparseUpdate(Statements):
    """Run statements for every synapse of a projection."""


@dataclass(frozen=True)
class Pathway(Statements):
    """Run statements for the synapses of a projection that a spike of one side reaches now.

    The earliest spike comes first, then that of the lowest neuron, and then the first synapse.
    """

    side: Side
    #: The projection's name for the pathway, and the identifier of its delay.
    pathway: str
    delay: str

    @property
    def queue(self) -> str:
        """The key of the array that stores the pathway's spikes in flight."""
        return f"{self.owner}._{self.pathway}_in_flight"

    @property
    def delay_key(self) -> str:
        """The key of the pathway's delay."""
        return f"{self.owner}.{self.delay}"


@dataclass(frozen=True)
class SparseSum(Operation):
    """Set a variable of one side of a projection to an expression summed over its synapses."""

    owner: str
    side: Side
    target: str
    expression: str

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the variables in the summed expression."""
        return plan.keys_of(self.owner, syntax.names_in(self.expression))

    def writes(self, plan: Scope) -> set[str]:
        """Return the key of the target variable."""
        return plan.keys_of(self.owner, [f"{self.target}_{self.side}"])

    def groups(self, plan: Scope) -> set[str]:
        """Return the groups at both ends of the projection."""
        return plan.groups_of(self.owner)


@dataclass(frozen=True)
class Bound(Operation):
    """Rescale each row of a connection whose length is outside the connection's `BOUNDS`."""

    owner: str

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the weights and of their bounds."""
        return {self.owner, *(f"{self.owner}.{name}" for name in BOUNDS)}

    def writes(self, plan: Scope) -> set[str]:
        """Return the key of the weights."""
        return {self.owner}


@dataclass(frozen=True)
class Transfer(Operation):
    """Compute one neuron variable from another. Both are named by their keys."""

    source: str
    target: str

    def reads(self, plan: Scope) -> set[str]:
        """Return the key of the source variable."""
        return {self.source}

    def writes(self, plan: Scope) -> set[str]:
        """Return the key of the target variable."""
        return {self.target}


@dataclass(frozen=True)
class Copy(Transfer):
    """Copy a variable to a group of the same size, or from one neuron to all of a group."""


@dataclass(frozen=True)
class Mean(Transfer):
    """Give every neuron a variable's mean over all neurons, over its place or over its feature."""

    over: Literal["all", "place", "feature"] = "all"


@dataclass(frozen=True)
class SumBack(Transfer):
    """Give each neuron of a relay's source the sum of a variable over its copies in the relay."""


@dataclass(frozen=True)
class LinkRoles:
    """The names of the groups, connections and variables that make up a link."""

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
    #: For any other link, the sum of the error over a stimulus.
    summed_error: str | None

    @property
    def matrices(self) -> tuple[str, ...]:
        """The names of the link's W and, if it has one, its E."""
        return (self.W, self.E) if self.E else (self.W,)


@dataclass(frozen=True)
class Call(Operation):
    """Call a learning rule that is written in Python, for one link."""

    number: int
    link: LinkRoles
    #: The name and the identifier of each parameter.
    parameters: tuple[tuple[str, str], ...]
    function: Callable[..., None] = field(repr=False)

    def reads(self, plan: Scope) -> set[str]:
        """Return the keys of the variables that the function sees in its `Level`."""
        ends = (plan.group(name) for name in (self.link.upper, self.link.lower))
        seen = {f"{group.name}.{name}" for group in ends for name in (group.pulse, "z")}
        return {*self.link.matrices, self.link.err, *seen}

    def writes(self, plan: Scope) -> set[str]:
        """Return the keys of the weights, or in a batch of their pending changes."""
        return {plan.connection(name).learning_key for name in self.link.matrices}


def active(operations: Collection[Operation], learning: bool) -> list[Operation]:
    """Return the operations that run, with learning on or off."""
    if learning:
        return list(operations)
    frozen = []
    for work in operations:
        if isinstance(work, Statements) and work.without_learning is not None:
            work = replace(work, code=work.without_learning)
        if not work.plastic:
            frozen.append(work)
    return frozen
