"""Resolves the names that users give to a model's variables, parameters and weights.

A variable has one *key* in the plan and the state, and one or more *addresses* for users:
``layer1.v``, the full name ``layer1.neuron.v``, or the name of a matrix such as ``W1``.
"""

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
    """The three segments of a full name such as ``layer1.neuron.v``."""

    #: The input, layer, link, population or projection.
    owner: str
    #: What defines the variable within the owner: "neuron", "synapse", "rule", "network", ...
    component: str
    name: str


@dataclass(frozen=True)
class Address:
    """One variable of a plan, under the address ``text`` that a user gave."""

    plan: Plan
    text: str

    @cached_property
    def variable(self) -> Variable:
        """The plan's variable. If a rule's parameter exists for both W and E, that of W."""
        return self.plan.variables[self.plan.addresses[self.text][0]]

    @property
    def key(self) -> str:
        """The variable's key in the plan and the state."""
        return self.variable.key

    @property
    def owner(self) -> Owner:
        """The group or the connection that stores the variable."""
        return self.plan.owners[self.variable.owner]

    @cached_property
    def full_name(self) -> str:
        """The address that names the component too, and so survives a change of other parts."""
        same = (text for text, keys in self.plan.addresses.items() if keys[0] == self.key)
        return max(same, key=lambda text: text.count("."))

    @cached_property
    def segments(self) -> Segments:
        """The segments of the full name. They are empty if the variable has no such name."""
        segments = self.full_name.split(".")
        return Segments(*segments) if len(segments) == 3 else Segments("", "", "")

    @property
    def is_scalar(self) -> bool:
        """Whether the variable is one number for all neurons or synapses."""
        return self.variable.kind is Kind.NUMBER

    @property
    def is_matrix(self) -> bool:
        """Whether the variable is a dense matrix, with a value for each synapse."""
        return self.variable.kind is Kind.PER_SYNAPSE

    @property
    def is_pooled(self) -> bool:
        """Whether a projection's variable is stored once per neuron, until a user assigns to it."""
        return self.variable.name in getattr(self.owner, "pooled", ())

    @property
    def is_timed_array(self) -> bool:
        """Whether the variable is a ``TimedArray``."""
        return self.variable.kind is Kind.TIME_COURSE

    @cached_property
    def is_written(self) -> bool:
        """Whether the running simulation changes the variable."""
        return dataflow.is_written(self.plan, self.key)

    @cached_property
    def is_overwritten(self) -> bool:
        """Whether each step computes the variable anew before anything reads it."""
        return dataflow.is_overwritten(self.plan, self.key)

    @cached_property
    def acts_between_trials(self) -> bool:
        """Whether the variable is read at the end of a trial or a batch, and never in a step."""
        return dataflow.is_read_only_between_trials(self.plan, self.key)

    @cached_property
    def sets_only_initial_values(self) -> bool:
        """Whether the variable is a neuron's or projection's parameter that no step reads."""
        if self.segments.component not in ("neuron", "projection") or not self.is_scalar:
            return False
        return not any(
            dataflow.is_read(self.plan, key) for key in self.plan.addresses[self.full_name]
        )

    @cached_property
    def affects_stability(self) -> bool:
        """Whether the variable can change the longest time step at which equations are stable."""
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
        """The variable as an expression in its owner's arrays and parameters."""
        return inline_subexpressions(self.variable.name, self.owner.equations)

    def locations(self, at: np.ndarray, arrays: Mapping[str, np.ndarray]) -> dict[str, Location]:
        """Return the key and the indices of each array that the variable's entries ``at`` need."""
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
        readings: Mapping[str, np.ndarray],
        scalars: Mapping[str, float],
        step: np.ndarray,
        at: np.ndarray,
    ) -> np.ndarray:
        """Compute the entries ``at`` in SI units at some steps, from readings at `locations`."""
        owner, name = self.owner, self.variable.name
        if isinstance(owner, Connection):
            return readings[name]
        if isinstance(owner, Group):
            by_key = {f"{owner.name}.{identifier}": rows for identifier, rows in readings.items()}
            values = owner.known_values({**scalars, **by_key}, step, at, self.plan.dt)
        else:
            values = sparse_values.known_values(self.plan, owner, readings, scalars)
            values = values | {"step": step}
        value = values[name] if name in values else evaluate(self.expression, values)
        return np.array(np.broadcast_to(value, np.broadcast_shapes(step.shape, at.shape)))

    def values_in(
        self, arrays: Mapping[str, np.ndarray], scalars: Mapping[str, float], step: int
    ) -> np.ndarray:
        """Return a copy of the variable for all neurons or synapses, at a step of a trial."""
        if self.is_matrix:
            return self.oriented(arrays[self.key].copy())
        if self.variable.kind is Kind.SPARSE:
            return arrays[self.key].copy()
        everywhere = np.arange(self.size(arrays))
        locations = self.locations(everywhere, arrays).items()
        found = {name: arrays[key][at] for name, (key, at) in locations}
        return self.computed_from(found, scalars, np.array(step), everywhere)

    def size(self, arrays: Mapping[str, np.ndarray]) -> int:
        """Return the number of the owner's neurons, or of a projection's synapses."""
        owner = self.owner
        return owner.size if isinstance(owner, Group) else len(arrays[f"{owner.name}.i"])

    def oriented(self, rows: np.ndarray) -> np.ndarray:
        """Turn a matrix from its stored layout to the users' (post, pre), or back."""
        return rows.T if self.plan.connection(self.key).rows == "pre" else rows

    def with_unit(self, values: np.ndarray | float) -> Quantity | np.ndarray | float:
        """Give values in SI units the variable's unit, if it has one."""
        dimensions = self.variable.dimensions
        return values if dimensions is DIMENSIONLESS else Quantity(values, dim=dimensions)

    def in_si_units(self, value: ArrayLike | QuantityLike) -> np.ndarray:
        """Check a user's value and its unit; return the numbers in SI units."""
        given = parse_quantity(value) if isinstance(value, str) else value
        try:
            given = Quantity(given) if isinstance(given, list | tuple) else given
            numbers = np.array(given, float)
        except Exception:  # NumPy and Brian2 have many ways to reject a value
            numbers = np.array(np.nan)
        may_be_infinite = self.variable.name in self.owner.parameters  # as a lesion
        if np.isnan(numbers).any() or (np.isinf(numbers).any() and not may_be_infinite):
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


def scalars_with(plan: Plan, assigned: Mapping[str, float]) -> dict[str, float]:
    """Return a plan's scalar parameters by key, with the numbers assigned to some addresses."""
    scalars = dict(plan.scalars)
    for text, value in assigned.items():
        scalars |= dict.fromkeys(plan.addresses[text], value)
    return scalars


def short_addresses(plan: Plan) -> list[str]:
    """Return one address for each variable: the shortest, and a population's before a link's."""
    order = {group.name: place for place, group in enumerate(plan.groups)}

    def preference(text: str) -> tuple[int, int]:
        return text.count("."), order.get(_owner_name(text), len(order))

    by_key: dict[str, str] = {}
    for text in sorted(plan.addresses, key=preference):
        by_key.setdefault(plan.addresses[text][0], text)
    return list(by_key.values())


def _owner_name(text: str) -> str:
    return text.partition(".")[0]


def last_word(text: str) -> str:
    """Return the variable's own name, which is the last segment of its address."""
    return text.rpartition(".")[2]


def matching(plan: Plan, name: object) -> list[Address]:
    """Return the variable with an address, or every variable with a bare name such as ``v``."""
    if not isinstance(name, str):
        raise InputError(f"{name!r} is not the name of a variable; give one such as 'layer1.v'.")
    if name in plan.addresses:
        return [Address(plan, name)]
    # A matrix such as W1 is also addressed through its link, as level1.W.
    weights = [text for text in plan.addresses if Address(plan, text).variable.is_weight]
    known = short_addresses(plan) + [text for text in weights if "." in text]
    if matches := [text for text in known if text.partition(".")[2] == name]:
        return [Address(plan, text) for text in matches]
    if last_word(name) == "e" and "err" in map(last_word, known):  # The paper calls the error e.
        return matching(plan, name.removesuffix("e") + "err")
    owner = _owner_name(name)
    choices = [
        text for text in plan.addresses if _owner_name(text) == owner and text.count(".") == 1
    ]
    if not choices:
        choices = known if "." in name else sorted(set(map(last_word, known)))
    raise InputError(f"There is no state variable {name!r}; {suggestion(name, choices)}")


def only_match(plan: Plan, name: object) -> Address:
    """Return the one variable that a name stands for, or refuse an ambiguous name."""
    found = matching(plan, name)
    if len(found) > 1:
        choices = " or ".join(address.text for address in found)
        raise InputError(f"{name!r} could be {choices}; give the whole name.")
    return found[0]
