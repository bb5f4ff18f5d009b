"""The values that a plan's variables hold between samples, and those that they start from."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.language.expressions import evaluated
from spncn_brian.language.syntax import varies
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.variables import Variable
from spncn_brian.randomness import generator

#: The ``lastspike`` of a neuron that has never fired, in steps from the next sample's onset.
NEVER = -(2**30)


class Derived(NamedTuple):
    """An array that a back end makes from some matrices: a transpose ``T``, or a product."""

    matrix: str
    kind: Literal["T", "WE", "EW", "WW"]
    #: The keys of the matrices that it is made from.
    sources: tuple[str, ...]

    @property
    def name(self) -> str:
        """What programs and files call it."""
        return f"{self.matrix}.{self.kind}"

    @classmethod
    def of(cls, link: LinkRoles, kind: Literal["WE", "EW", "WW"]) -> "Derived":
        """A product of a link's matrices."""
        return cls(link.W, kind, link.matrices)


@dataclass
class State:
    """Every array of a network, by its key: ``"W1"``, ``"layer1.v"``, ``"layer1.initial_v"``."""

    arrays: dict[str, np.ndarray]
    #: What a back end has made from the arrays, such as products of the weights.
    derived: dict[Derived, np.ndarray] = field(default_factory=dict)
    #: What a back end needs in order to go on with an open trial to the bit. It may be dropped.
    progress: np.ndarray | None = None

    def scratch(self, plan: Plan) -> "State":
        """A state with its own neuron variables, which shares the weights."""
        arrays = {
            key: array if key in plan.per_synapse else array.copy()
            for key, array in self.arrays.items()
        }
        return State(arrays, self.derived)

    def matrices(self, plan: Plan) -> dict[str, np.ndarray]:
        """The weights, and whatever else each synapse has."""
        return {key: self.arrays[key] for key in plan.per_synapse}

    def part_twins(self, plan: Plan, link: LinkRoles) -> None:
        """Give a link's E arrays of its own, where a back end has let it share those of W."""
        for of_W, of_E in filter(None, (link.matrices if link.E else None, plan.pending_of(link))):
            if self.arrays[of_E] is self.arrays[of_W]:
                self.arrays[of_E] = self.arrays[of_W].copy()

    def forget_derived(self, changed: Collection[str]) -> None:
        """Drop what was made from some arrays, so that it is made again."""
        for made in [made for made in self.derived if {*made.sources} & {*changed}]:
            del self.derived[made]

    def resting(self, variable: Variable) -> np.ndarray:
        """The values to which a reset returns a neuron variable."""
        if variable.start_key in self.arrays:
            return self.arrays[variable.start_key]
        default = {"lastspike": NEVER, "not_refractory": 1}.get(variable.name, 0)
        return np.full_like(self.arrays[variable.key], default)

    def rest(self, plan: Plan) -> None:
        """Return all that is not learned to its initial value."""
        for group in plan.groups:
            for variable in map(group.variables.__getitem__, group.transient):
                self.arrays[variable.key] = self.resting(variable).copy()
        self.arrays |= _nothing_in_flight(plan)


def _nothing_in_flight(plan: Plan) -> dict[str, np.ndarray]:
    return {
        name: np.zeros(relay.longest_lag * plan.group(relay.source).size, np.uint8)
        for name, relay in plan.in_flight.items()
    }


def _drawn(
    expression: str, values: dict[str, object], size: int, random: np.random.Generator
) -> np.ndarray:
    draws = {"rand": lambda: random.random(size), "randn": lambda: random.normal(size=size)}
    result = evaluated(expression, values | draws | {"i": np.arange(size), "N": size})
    if not np.isfinite(result).all():
        raise InputError(f"{expression!r} is not a finite number for every neuron; correct it.")
    return result


def population_arrays(
    population: Group, dt: float, seed: int, real: np.dtype
) -> dict[str, np.ndarray]:
    """The arrays of one population before the first sample."""
    values: dict[str, Any] = dict.fromkeys(population.arrays, 0.0)
    values |= {"lastspike": NEVER, "not_refractory": 1, "dt": dt, "t": 0.0, "j": 0.0}
    values |= {name: partial(course.at, dt) for name, course in population.time_courses.items()}
    for name, value in (*population.parameters.items(), *population.initial.items()):
        if isinstance(value, str):
            random = generator(seed, f"{population.name}.{name}")
            value = _drawn(value, values, population.size, random)
        values[name] = np.asarray(value, float) if varies(value) else float(value)
    arrays = {}
    for name in population.arrays:
        dtype = real if population.is_real(name) else np.int32
        arrays[name] = np.full(population.size, values[name]).astype(dtype)
        if name in population.initial and name in population.transient:
            arrays[f"initial_{name}"] = arrays[name].copy()
    return {f"{population.name}.{name}": array for name, array in arrays.items()}


def neuron_arrays(plan: Plan, seed: int, real: np.dtype) -> dict[str, np.ndarray]:
    """The arrays of all groups before the first sample."""
    arrays: dict[str, np.ndarray] = {}
    for group in plan.groups:
        arrays |= population_arrays(group, plan.dt, seed, real)
    return arrays | _nothing_in_flight(plan)


def rule_arrays(plan: Plan, real: np.dtype, pending: bool = True) -> dict[str, np.ndarray]:
    """The variables that synapses have besides their weights, before the first sample."""
    return {
        full: np.full(plan.shape(full), connection.initial.get(name, 0), real)
        for connection in plan.connections
        for name, full in connection.arrays.items()
        if name != connection.weight and (pending or name != connection.pending)
    }


def initial_state(plan: Plan, seed: int, real: np.dtype) -> State:
    """The state of a new network."""
    weights: dict[str, np.ndarray] = {}
    for connection in plan.connections:
        weights[connection.name] = np.array(connection.draw(seed, weights), real)
    return State(weights | rule_arrays(plan, real) | neuron_arrays(plan, seed, real))
