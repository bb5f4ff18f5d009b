"""A model's variables, parameters and weights by the names that users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from brian2 import Quantity, get_dimensions
from brian2.units.fundamentalunits import DIMENSIONLESS
from numpy.typing import ArrayLike

from spncn_brian.backends.neuron_check import stiffening_names
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.expressions import evaluate, inline_subexpressions
from spncn_brian.language.syntax import INTEGER, names_in
from spncn_brian.language.values import QuantityLike, parse_quantity, unit_name
from spncn_brian.plan import dataflow, sparse_values
from spncn_brian.plan.connections import SIDES, Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import SparseUpdate, Update
from spncn_brian.plan.plan import Owner, Plan
from spncn_brian.plan.sparse_values import Location
from spncn_brian.plan.variables import Kind, Lifetime, Variable, require_storable


class Segments(NamedTuple):
    """Whose a variable is, which of its parts defines it, and its name there."""

    owner: str
    component: str
    name: str


@dataclass(frozen=True)
class Address:
    """A user's name for a variable: ``owner.name``, ``owner.part.name``, or that of a matrix."""

    plan: Plan
    text: str

    @cached_property
    def variable(self) -> Variable:
        """What it stands for. A rule's parameter also stands for its like in E."""
        return self.plan.variables[self.plan.addresses[self.text][0]]

    @property
    def key(self) -> str:
        """The variable's key."""
        return self.variable.key

    @property
    def owner(self) -> Owner:
        """The group or the connection that holds it."""
        return self.plan.owners[self.variable.owner]

    @cached_property
    def full_name(self) -> str:
        """The address that names its part too, and so stays the same when other parts change."""
        same = (text for text, keys in self.plan.addresses.items() if keys[0] == self.key)
        return max(same, key=lambda text: text.count("."))

    @cached_property
    def segments(self) -> Segments:
        """The words of the whole address."""
        return (
            Segments(*self.full_name.split("."))
            if self.full_name.count(".") == 2
            else Segments("", "", "")
        )

    @property
    def is_scalar(self) -> bool:
        """Whether it is one number for all neurons or synapses."""
        return self.variable.kind is Kind.NUMBER

    @property
    def is_matrix(self) -> bool:
        """Whether each synapse has one."""
        return self.variable.kind is Kind.PER_SYNAPSE

    @property
    def is_pooled(self) -> bool:
        """Whether it is a projection's variable that the neurons hold until it is assigned."""
        return self.variable.name in getattr(self.owner, "pooled", ())

    @property
    def is_timed_array(self) -> bool:
        """Whether it is a ``TimedArray``."""
        return self.variable.kind is Kind.TIME_COURSE

    @cached_property
    def is_written(self) -> bool:
        """Whether the simulation itself changes it."""
        return dataflow.is_written(self.plan, self.key)

    @cached_property
    def is_overwritten(self) -> bool:
        """Whether each step works it out afresh before anything reads it."""
        return dataflow.is_overwritten(self.plan, self.key)

    @cached_property
    def acts_between_trials(self) -> bool:
        """Whether the end of a trial or of a batch reads it, and no step does."""
        return dataflow.is_read_only_between_trials(self.plan, self.key)

    @cached_property
    def sets_only_initial_values(self) -> bool:
        """Whether it is a parameter of neurons or of a projection that no running code reads."""
        if self.segments.component not in ("neuron", "projection") or not self.is_scalar:
            return False
        return not any(
            dataflow.is_read(self.plan, key) for key in self.plan.addresses[self.full_name]
        )

    @cached_property
    def affects_stability(self) -> bool:
        """Whether the longest time step that some equations can take may depend on it."""
        if self.variable.lifetime is not Lifetime.CONSTANT and self.is_written:
            return False
        if isinstance(self.owner, Group):
            return self.variable.name in stiffening_names(self.owner.text)
        updates = (
            work for work in self.plan.step_operations if isinstance(work, Update | SparseUpdate)
        )
        keys = self.plan.addresses[self.full_name]
        return any(not work.reads(self.plan).isdisjoint(keys) for work in updates)

    @property
    def expression(self) -> str:
        """What it comes to, in the arrays and the parameters of its owner."""
        return inline_subexpressions(self.variable.name, self.owner.equations)

    def locations(self, at: np.ndarray, arrays: Mapping[str, np.ndarray]) -> dict[str, Location]:
        """By name, where the arrays lie on which its values for some neurons or synapses depend."""
        owner = self.owner
        if isinstance(owner, Connection):
            return {self.variable.name: (self.key, at)} if self.is_matrix else {}
        used = names_in(self.expression)
        if isinstance(owner, Group):
            return {name: (f"{owner.name}.{name}", at) for name in owner.arrays if name in used}
        i, j = (arrays[owner.index_key(side)][at] for side in SIDES)
        return sparse_values.locations(self.plan, owner, used, i, j, at)

    def computed_from(
        self,
        found: Mapping[str, np.ndarray],
        scalars: Mapping[str, float],
        step: np.ndarray,
        at: np.ndarray,
    ) -> np.ndarray:
        """Its values in SI units at some steps, from what was ``found`` at its `locations`."""
        owner, name = self.owner, self.variable.name
        if isinstance(owner, Connection):
            return found[name]
        if isinstance(owner, Group):
            by_key = {f"{owner.name}.{spelling}": values for spelling, values in found.items()}
            values = owner.known_values({**scalars, **by_key}, step, at, self.plan.dt)
        else:
            values = sparse_values.known_values(self.plan, owner, found, scalars) | {"step": step}
        value = values[name] if name in values else evaluate(self.expression, values)
        return np.array(np.broadcast_to(value, np.broadcast_shapes(step.shape, at.shape)))

    def values_in(
        self, arrays: Mapping[str, np.ndarray], scalars: Mapping[str, float], step: int
    ) -> np.ndarray:
        """Return a copy of its values for all neurons or synapses, at a step of a trial."""
        if self.is_matrix:
            return self.oriented(arrays[self.key].copy())
        if self.variable.kind is Kind.SPARSE:
            return arrays[self.key].copy()
        everywhere = np.arange(self.size(arrays))
        locations = self.locations(everywhere, arrays).items()
        found = {name: arrays[key][at] for name, (key, at) in locations}
        return self.computed_from(found, scalars, np.array(step), everywhere)

    def size(self, arrays: Mapping[str, np.ndarray]) -> int:
        """The neurons, or a projection's synapses, that have it."""
        owner = self.owner
        return owner.size if isinstance(owner, Group) else len(arrays[f"{owner.name}.i"])

    def oriented(self, rows: np.ndarray) -> np.ndarray:
        """A matrix as stored turned to (post, pre), as it multiplies a vector; or the reverse."""
        return rows.T if self.plan.connection(self.key).rows == "pre" else rows

    def with_unit(self, values: np.ndarray | float) -> Quantity | np.ndarray | float:
        """Values in SI units as a quantity, if the variable has a unit."""
        dimensions = self.variable.dimensions
        return values if dimensions is DIMENSIONLESS else Quantity(values, dim=dimensions)

    def in_si_units(self, value: ArrayLike | QuantityLike) -> np.ndarray:
        """A user's value for it, whose unit must be right."""
        given = parse_quantity(value) if isinstance(value, str) else value
        try:
            given = Quantity(given) if isinstance(given, list | tuple) else given
            numbers = np.array(given, float)
        except Exception:  # NumPy and Brian2 have many ways to reject a value
            numbers = np.array(np.nan)
        is_parameter = self.variable.name in self.owner.parameters
        if (np.isnan(numbers) if is_parameter else ~np.isfinite(numbers)).any():
            raise InputError(f"{self.text} cannot be {value!r}; give numbers, with their unit.")
        wanted, found = self.variable.dimensions, get_dimensions(given)
        if found is not wanted and (numbers.any() or isinstance(given, Quantity)):
            raise InputError(
                f"The units do not match: {self.text} is in {unit_name(wanted)}, and "
                f"the value in {unit_name(found)}."
            )
        equation = self.owner.equations.get(self.variable.name)
        declared = equation.var_type if equation else "float"
        if declared == "boolean" and not np.isin(numbers, (0, 1)).all():
            raise InputError(f"{self.text} is a boolean; give it True or False.")
        if declared == "integer":
            if (numbers != np.rint(numbers)).any():
                raise InputError(f"{self.text} is an integer; give it whole numbers.")
            require_storable(self.text, numbers, np.dtype(INTEGER))
        return numbers


def short_addresses(plan: Plan) -> list[str]:
    """One address for each variable: the shortest, and a population's before a link's."""
    order = {group.name: place for place, group in enumerate(plan.groups)}
    chosen: dict[str, str] = {}
    for text in sorted(
        plan.addresses, key=lambda t: (t.count("."), order.get(_first(t), len(order)))
    ):
        chosen.setdefault(plan.addresses[text][0], text)
    return list(chosen.values())


def _first(text: str) -> str:
    return text.partition(".")[0]


def last_word(text: str) -> str:
    """A variable's own name, without its owner's and its part's."""
    return text.rpartition(".")[2]


def matching(plan: Plan, name: object) -> list[Address]:
    """The variable with this address, or those of all parts that have a bare name."""
    if not isinstance(name, str):
        raise InputError(f"{name!r} is not the name of a variable; give one such as 'layer1.v'.")
    if name in plan.addresses:
        return [Address(plan, name)]
    # A matrix also goes by its link's name.
    dotted = (text for text in plan.addresses if "." in text)
    pool = short_addresses(plan) + [t for t in dotted if Address(plan, t).variable.is_weight]
    if found := [text for text in pool if text.partition(".")[2] == name]:
        return [Address(plan, text) for text in found]
    if last_word(name) == "e" and "err" in map(last_word, pool):
        return matching(plan, f"{name}rr")  # the paper's e
    owned = [
        text for text in plan.addresses if _first(text) == _first(name) and text.count(".") == 1
    ]
    names = owned or (pool if "." in name else sorted(set(map(last_word, pool))))
    raise InputError(f"There is no state variable {name!r}; {suggestion(name, names)}")


def only_match(plan: Plan, name: object) -> Address:
    """The one variable that a name stands for."""
    found = matching(plan, name)
    if len(found) > 1:
        choices = " or ".join(address.text for address in found)
        raise InputError(f"{name!r} could be {choices}; give the whole name.")
    return found[0]
