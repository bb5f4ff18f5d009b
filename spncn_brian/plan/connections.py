"""The synapses between two groups, as back ends see them."""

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
    #: Whether the weights stand still for a batch, and the variable that then gathers any changes.
    batched: bool = False
    pending: str = ""
    #: Gives the initial weights, from the seed and the matrices that have been drawn before.
    draw: Callable[[int, Mapping[str, np.ndarray]], np.ndarray] = field(kw_only=True, repr=False)

    @property
    def text(self) -> str:
        """The declarations of the weight, the variables and the parameters."""
        plain = "\n".join(f"{name} : 1" for name in (self.weight, self.pending) if name)
        return f"{plain}\n{self.declarations}\n{syntax.declarations(self.parameters)}"

    @cached_property
    def equations(self) -> Equations:
        """The declarations, parsed."""
        return Equations(self.text)

    @cached_property
    def arrays(self) -> dict[str, str]:
        """The full name of the weight, and of each variable that a synapse has."""
        held = self.variables.items()
        return {name: found.key for name, found in held if found.kind is Kind.PER_SYNAPSE}

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """All that the connection holds, by its spelling."""
        found = {}
        for name in (self.weight, *syntax.defined_names(self.declarations), self.pending):
            if name:
                is_learned = name in (self.weight, self.pending, *self.kept)
                found[name] = Kind.PER_SYNAPSE, Lifetime.LEARNED if is_learned else Lifetime.TRIAL
        found |= dict.fromkeys(self.parameters, (Kind.NUMBER, Lifetime.CONSTANT))
        return {
            name: Variable(
                self.name, name, kind, lifetime, self.equations[name].dim, name == self.weight
            )
            for name, (kind, lifetime) in found.items()
        }

    @property
    def learning_key(self) -> str:
        """The key of what a rule adds to: the weights, or in a batch their pending changes."""
        return self.arrays[self.pending or self.weight]

    @property
    def columns(self) -> Side:
        """The side that has a column for each neuron."""
        return "post" if self.rows == "pre" else "pre"

    def is_shared(self, name: str) -> bool:
        """Whether several places use the array of this full name."""
        own = self.name, f"{self.name}.{self.pending}"
        return self.shared and self.places > 1 and name in own

    def group(self, side: Side) -> str:
        """The name of the population on one side."""
        return self.pre if side == "pre" else self.post
