"""A model's variables, parameters and weights by the names that users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, second
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from spncn_brian.errors import InputError, suggestion
from spncn_brian.network.expressions import evaluated, written_out
from spncn_brian.network.language import names_in
from spncn_brian.network.plan import Plan, Population, Projection
from spncn_brian.network.values import parse_quantity, unit_name


@dataclass(frozen=True)
class Variable:
    """Something that has an address."""

    plan: Plan
    address: str

    @property
    def full(self) -> str:
        """Its name in the plan."""
        return self.plan.addresses[self.address][0]

    @property
    def owner(self) -> Population | Projection:
        """The population or the projection that holds it."""
        return self.plan.owner(self.full)

    @property
    def spelling(self) -> str:
        """Its name in its owner's equations."""
        return self.full.partition(".")[2] or self.plan.projection(self.full).weight

    @property
    def whole_address(self) -> str:
        """The address that names its part too, and so stays the same when other parts change."""
        same = (a for a, fulls in self.plan.addresses.items() if fulls[0] == self.full)
        return max(same, key=lambda address: address.count("."))

    @property
    def is_scalar(self) -> bool:
        """Whether it is one number for all neurons or synapses."""
        return self.full in self.plan.scalars

    @property
    def is_matrix(self) -> bool:
        """Whether each synapse has one."""
        return isinstance(self.owner, Projection) and not self.is_scalar

    @property
    def is_function(self) -> bool:
        """Whether it is a ``TimedArray``."""
        return self.spelling in getattr(self.owner, "time_courses", ())

    @property
    def is_subexpression(self) -> bool:
        """Whether it is worked out from others."""
        equations = self.owner.equations
        return self.spelling in equations and equations[self.spelling].type == "subexpression"

    @property
    def dimensions(self) -> Dimension:
        """Its physical dimensions."""
        if self.spelling in self.owner.equations:
            return self.owner.equations[self.spelling].dim
        return second.dim if self.spelling == "lastspike" else DIMENSIONLESS

    @property
    def expression(self) -> str:
        """What it comes to, in the arrays and the parameters of its owner."""
        return written_out(self.spelling, self.owner.equations)

    @property
    def ingredients(self) -> list[str]:
        """The arrays that its value depends on."""
        if isinstance(self.owner, Projection):
            return [self.full] * self.is_matrix
        used = names_in(self.expression)
        return [f"{self.owner.name}.{name}" for name in self.owner.arrays if name in used]

    def worked_out(
        self, found: Mapping[str, Any], step: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        """A neuron variable in SI units, from its ingredients and all scalars at some steps."""
        assert isinstance(self.owner, Population)
        values = self.owner.known_values(found, step, units, self.plan.dt)
        value = (
            values[self.spelling] if self.spelling in values else evaluated(self.expression, values)
        )
        return np.array(np.broadcast_to(value, np.broadcast_shapes(step.shape, units.shape)))

    def oriented(self, rows: np.ndarray) -> np.ndarray:
        """A matrix as stored turned to (post, pre), as it multiplies a vector; or the reverse."""
        return rows.T if self.plan.projection(self.full).rows == "pre" else rows

    def with_unit(self, values: Any) -> Any:
        """Values in SI units as a quantity, if the variable has a unit."""
        return values if self.dimensions is DIMENSIONLESS else Quantity(values, dim=self.dimensions)

    def in_si_units(self, value: Any) -> np.ndarray:
        """A user's value for it, whose unit must be right."""
        given = parse_quantity(value) if isinstance(value, str) else value
        try:
            given = Quantity(given) if isinstance(given, list | tuple) else given
            numbers = np.array(given, float)
        except Exception:  # NumPy and Brian2 have many ways to reject a value
            numbers = np.array(np.nan)
        is_parameter = self.spelling in self.owner.parameters
        if (np.isnan(numbers) if is_parameter else ~np.isfinite(numbers)).any():
            raise InputError(f"{self.address} cannot be {value!r}; give numbers, with their unit.")
        if get_dimensions(given) is not self.dimensions and (
            numbers.any() or isinstance(given, Quantity)
        ):
            raise InputError(
                f"The units do not match: {self.address} is in {unit_name(self.dimensions)}, and "
                f"the value in {unit_name(get_dimensions(given))}."
            )
        return numbers


def short_addresses(plan: Plan) -> list[str]:
    """One address for each variable: the shortest, and a population's before a link's."""
    populations = [one.name for one in plan.populations]

    def rank(address: str) -> tuple[int, int]:
        owner = address.partition(".")[0]
        return address.count("."), populations.index(owner) if owner in populations else len(
            populations
        )

    chosen: dict[str, str] = {}
    for address in sorted(plan.addresses, key=rank):
        chosen.setdefault(plan.addresses[address][0], address)
    return list(chosen.values())


def matching(plan: Plan, name: Any) -> list[Variable]:
    """The variable with this address, or those of all parts that have a bare name."""
    if not isinstance(name, str):
        raise InputError(f"{name!r} is not the name of a variable; give one such as 'layer1.v'.")
    if name in plan.addresses:
        return [Variable(plan, name)]
    short = short_addresses(plan)
    # A matrix also goes by its link's name.
    pool = [
        *short,
        *(a for a, (full, *_) in plan.addresses.items() if "." in a and "." not in full),
    ]
    if found := [one for one in pool if one.partition(".")[2] == name]:
        return [Variable(plan, one) for one in found]
    if name.rpartition(".")[2] == "e" and f"{name}rr".rpartition(".")[2] in {
        a.rpartition(".")[2] for a in short
    }:
        return matching(plan, f"{name}rr")  # the paper's e
    owned = [
        one
        for one in plan.addresses
        if one.partition(".")[0] == name.partition(".")[0] and one.count(".") == 1
    ]
    names = owned or (pool if "." in name else sorted({one.rpartition(".")[2] for one in pool}))
    raise InputError(f"There is no state variable {name!r}; {suggestion(name, names)}")


def one_variable(plan: Plan, name: Any) -> Variable:
    """The one variable that a name stands for."""
    found = matching(plan, name)
    if len(found) > 1:
        choices = " or ".join(one.address for one in found)
        raise InputError(f"{name!r} could be {choices}; give the whole name.")
    return found[0]
