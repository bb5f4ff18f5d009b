"""Dense synapses between two groups, stored as matrices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from brian2 import Equations, Quantity

from spncn_brian.language import syntax
from spncn_brian.language.values import Settings
from spncn_brian.plan.variables import Kind, Lifetime, Variable

Side = Literal["pre", "post"]
SIDES: tuple[Side, Side] = ("pre", "post")


@dataclass(frozen=True)
class Connection:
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
    declarations: str = ""
    parameters: Mapping[str, Quantity | float] = field(default_factory=dict, repr=False)
    #: A number, a matrix as (post, pre), or an expression in the parameters.
    initial: Settings = field(default_factory=dict, repr=False)
    #: The variables that outlast a reset between samples and that the rule changes.
    kept: tuple[str, ...] = ()
    places: int = 1
    shared: bool = False
    #: Whether the weights are frozen during a batch, and the variable that buffers their changes.
    batched: bool = False
    pending: str = ""
    #: Returns the initial weights, from the seed and the matrices that have been drawn before.
    draw: Callable[[int, Mapping[str, np.ndarray]], np.ndarray] = field(kw_only=True, repr=False)

    @property
    def text(self) -> str:
        """The declarations of the weight, the variables and the parameters."""
        plain = "\n".join(f"{name} : 1" for name in (self.weight, self.pending) if name)
        return f"{plain}\n{self.declarations}\n{syntax.declarations(self.parameters)}"

    @cached_property
    def equations(self) -> Equations:
        """The declarations as Brian2's ``Equations``."""
        return Equations(self.text)

    @cached_property
    def arrays(self) -> dict[str, str]:
        """The key of the weight and of each other per-synapse variable, by identifier."""
        return {
            name: variable.key
            for name, variable in self.variables.items()
            if variable.kind is Kind.PER_SYNAPSE
        }

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The weight, the rule's variables and the parameters, by identifier."""
        found = {}

        def add(name: str, kind: Kind, lifetime: Lifetime) -> None:
            dimensions, is_weight = self.equations[name].dim, name == self.weight
            found[name] = Variable(self.name, name, kind, lifetime, dimensions, is_weight)

        add(self.weight, Kind.PER_SYNAPSE, Lifetime.LEARNED)
        for name in syntax.defined_names(self.declarations):
            add(name, Kind.PER_SYNAPSE, Lifetime.LEARNED if name in self.kept else Lifetime.TRIAL)
        if self.pending:
            add(self.pending, Kind.PER_SYNAPSE, Lifetime.LEARNED)
        for name in self.parameters:
            add(name, Kind.NUMBER, Lifetime.CONSTANT)
        return found

    @property
    def learning_key(self) -> str:
        """The key of what a rule adds to: the weights, or in a batch their pending changes."""
        return self.arrays[self.pending or self.weight]

    @property
    def columns(self) -> Side:
        """The side that has a column for each neuron."""
        return "post" if self.rows == "pre" else "pre"

    def is_shared(self, key: str) -> bool:
        """Return whether several places use the same array for this key."""
        return self.shared and self.places > 1 and key in (self.name, f"{self.name}.{self.pending}")

    def group(self, side: Side) -> str:
        """Return the name of the group on one side."""
        return self.pre if side == "pre" else self.post
