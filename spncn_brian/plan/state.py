"""The state of a plan, which is all its arrays, and the values with which they start."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.language.expressions import evaluate_random
from spncn_brian.language.syntax import varies
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import sparse_arrays
from spncn_brian.plan.variables import Variable, require_storable
from spncn_brian.randomness import generator

#: The ``lastspike`` of a neuron that has never fired, in steps from the next sample's onset.
NEVER = -(2**30)


#: The kinds of `Derived` that are made from a link's weights.
WEIGHT_DERIVED_KINDS = ("T", "WE", "EW", "WW")


class Derived(NamedTuple):
    """An array that a back end makes: a transpose ``T``, a product, or a table of a pathway."""

    matrix: str
    kind: str
    #: The keys of the matrices that it is made from.
    sources: tuple[str, ...]

    @property
    def name(self) -> str:
        """The array's name in generated programs and in files."""
        return f"{self.matrix}.{self.kind}"

    @classmethod
    def of(cls, link: LinkRoles, kind: Literal["WE", "EW", "WW"]) -> "Derived":
        """Return the key for a product of a link's matrices."""
        return cls(link.W, kind, link.matrices)


@dataclass
class State:
    """Every array of a network, by its key: ``"W1"``, ``"layer1.v"``, ``"layer1.initial_v"``."""

    arrays: dict[str, np.ndarray]
    #: Arrays that a back end has cached, such as products of the weights.
    derived: dict[Derived, np.ndarray] = field(default_factory=dict)
    #: A back end's own data for resuming an open trial bit for bit. It may be dropped.
    progress: np.ndarray | None = None

    def __deepcopy__(self, memo: dict[int, object]) -> "State":
        """Copy the state. Read-only arrays are shared, and tied weights stay tied."""
        for array in (*self.arrays.values(), *self.derived.values()):
            if not array.flags.writeable:
                memo[id(array)] = array
        return State(*copy.deepcopy((self.arrays, self.derived, self.progress), memo))

    def copy_sharing_weights(self, plan: Plan) -> "State":
        """Return a state that has its own neuron variables and shares these weights."""
        arrays = {
            key: array if key in plan.persistent_keys else array.copy()
            for key, array in self.arrays.items()
        }
        return State(arrays, self.derived)

    def matrices(self, plan: Plan) -> dict[str, np.ndarray]:
        """Return the weights and the other synaptic arrays that only learning changes."""
        return {key: self.arrays[key] for key in plan.persistent_keys}

    def untie_weights(self, plan: Plan, link: LinkRoles) -> None:
        """Give a link's E its own arrays, if a back end has tied them to the arrays of W."""
        if not link.E:
            return
        pairs = [(link.W, link.E)]
        if pending := plan.pending_of(link):
            pairs.append(pending)
        for W_key, E_key in pairs:
            if self.arrays[E_key] is self.arrays[W_key]:
                self.arrays[E_key] = self.arrays[W_key].copy()

    def drop_derived(self, changed: Collection[str]) -> None:
        """Drop the cached arrays that were derived from any of the changed keys."""
        for derived in list(self.derived):
            if any(source in changed for source in derived.sources):
                del self.derived[derived]

    def initial_values(self, variable: Variable) -> np.ndarray:
        """Return the values to which a reset returns a variable."""
        if variable.start_key in self.arrays:
            return self.arrays[variable.start_key]
        default = {"lastspike": NEVER, "not_refractory": 1}.get(variable.name, 0)
        return np.full_like(self.arrays[variable.key], default)

    def reset(self, plan: Plan) -> None:
        """Set every variable that is not learned to its initial value."""
        for variable in plan.transient:
            self.arrays[variable.key] = self.initial_values(variable).copy()
        self.arrays |= _nothing_in_flight(plan)
        self.arrays |= {
            work.queue: np.zeros_like(self.arrays[work.queue]) for work in plan.pathways
        }


def _nothing_in_flight(plan: Plan) -> dict[str, np.ndarray]:
    return {
        name: np.zeros(relay.longest_lag * plan.group(relay.source).size, np.uint8)
        for name, relay in plan.in_flight.items()
    }


def group_arrays(group: Group, dt: float, seed: int, real: np.dtype) -> dict[str, np.ndarray]:
    """Return the initial arrays of one group."""
    values: dict[str, Any] = dict.fromkeys(group.arrays, 0.0)
    values |= {"lastspike": NEVER, "not_refractory": 1, "dt": dt, "t": 0.0, "j": 0.0}
    values |= {name: partial(course.at, dt) for name, course in group.time_courses.items()}
    for name, value in (*group.parameters.items(), *group.initial.items()):
        if isinstance(value, str):
            random = generator(seed, f"{group.name}.{name}")
            neurons = {"i": np.arange(group.size), "N": group.size}
            value = evaluate_random(value, values | neurons, group.size, random, "neuron")
            if name in group.shared:
                value = np.full(group.size, value[0])
        values[name] = np.asarray(value, float) if varies(value) else float(value)
    arrays = {}
    for name in group.arrays:
        dtype = group.dtype_of(name, real)
        require_storable(f"{group.name}.{name}", values[name], dtype)
        arrays[name] = np.full(group.size, values[name]).astype(dtype)
        if name in group.initial and name in group.transient:
            arrays[f"initial_{name}"] = arrays[name].copy()
    return {f"{group.name}.{name}": array for name, array in arrays.items()}


def neuron_arrays(plan: Plan, seed: int, real: np.dtype) -> dict[str, np.ndarray]:
    """Return the initial arrays of all groups."""
    arrays: dict[str, np.ndarray] = {}
    for group in plan.groups:
        arrays |= group_arrays(group, plan.dt, seed, real)
    return arrays | _nothing_in_flight(plan)


def _initial_rule_variable(plan: Plan, connection: Connection, name: str, seed: int) -> np.ndarray:
    value, shape = connection.initial.get(name, 0), plan.shape(connection.arrays[name])
    if isinstance(value, str):
        values = {known: float(given) for known, given in connection.parameters.items()}
        # The copy to which a reset returns must draw the same.
        random = generator(seed, f"{connection.name}.{name.removeprefix('start_of_')}")
        return evaluate_random(value, values, shape[0] * shape[1], random, "synapse").reshape(shape)
    if not np.ndim(value):
        return np.broadcast_to(value, shape)
    wanted = shape[::-1] if connection.rows == "pre" else shape
    if value.shape != wanted:
        raise InputError(
            f"A value for each synapse of {connection.name} has the shape {value.shape}; give it "
            f"that of the weights, {wanted}."
        )
    return np.asarray(value).T if connection.rows == "pre" else np.asarray(value)


def fresh_arrays(
    plan: Plan, seed: int, real: np.dtype, stored: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return all initial arrays. Weights and pairs are taken from ``stored`` if it has them."""
    arrays: dict[str, np.ndarray] = {}
    for connection in plan.connections:
        if connection.name in stored:
            arrays[connection.name] = stored[connection.name]
        else:
            arrays[connection.name] = np.array(connection.draw(seed, arrays), real)
    for connection in plan.connections:
        for name, key in connection.arrays.items():
            if name != connection.weight:
                arrays[key] = np.array(
                    _initial_rule_variable(plan, connection, name, seed), real, order="C"
                )
    arrays |= neuron_arrays(plan, seed, real)
    return arrays | sparse_arrays(plan, seed, real, arrays, stored)
