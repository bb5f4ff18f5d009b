"""The values that a plan's variables hold between samples, and those that they start from."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.network.expressions import evaluated
from spncn_brian.network.language import varies
from spncn_brian.network.parts import Link
from spncn_brian.network.plan import Plan, Population
from spncn_brian.network.st_lra import STLRA

#: The ``lastspike`` of a neuron that has never fired, in steps from the next sample's onset.
NEVER = -(2**30)


@dataclass
class State:
    """Every array of a network: ``"W1"``, ``"layer1.v"``, ``"layer1.initial_v"`` and so on."""

    arrays: dict[str, np.ndarray]
    #: Products and copies of the weights that a back end keeps. Whoever else changes the weights
    #: must clear them.
    derived: dict[str, np.ndarray] = field(default_factory=dict)

    def scratch(self) -> "State":
        """A state with its own neuron variables, which shares the weights."""
        arrays = {name: a.copy() if a.ndim == 1 else a for name, a in self.arrays.items()}
        return State(arrays, self.derived)

    def matrices(self) -> dict[str, np.ndarray]:
        """The weights, and whatever else each synapse has."""
        return {name: array for name, array in self.arrays.items() if array.ndim == 2}

    def resting(self, variable: str) -> np.ndarray:
        """The values to which a reset returns a neuron variable."""
        population, _, name = variable.partition(".")
        if (initial := self.arrays.get(f"{population}.initial_{name}")) is not None:
            return initial
        default = {"lastspike": NEVER, "not_refractory": 1}.get(name, 0)
        return np.full_like(self.arrays[variable], default)

    def rest(self, plan: Plan) -> None:
        """Return all that is not learned to its initial value."""
        for population in plan.populations:
            for name in population.transient:
                variable = f"{population.name}.{name}"
                self.arrays[variable] = self.resting(variable).copy()
        self.arrays |= _nothing_in_flight(plan)


def _nothing_in_flight(plan: Plan) -> dict[str, np.ndarray]:
    return {
        name: np.zeros(relay.longest_lag * plan.population(relay.source).size, np.uint8)
        for name, relay in plan.in_flight.items()
    }


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers that depend on a seed and on what they are for, and on nothing else."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def _drawn(expression: str, values: dict[str, Any], size: int, random: Any) -> np.ndarray:
    draws = {"rand": lambda: random.random(size), "randn": lambda: random.normal(size=size)}
    result = evaluated(expression, values | draws | {"i": np.arange(size), "N": size})
    if not np.isfinite(result).all():
        raise InputError(f"{expression!r} is not a finite number for every neuron; correct it.")
    return result


def population_arrays(
    population: Population, dt: float, seed: int, real: np.dtype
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


def bounded(rows: np.ndarray, bound: float | None) -> np.ndarray:
    """Rows that are no longer than the bound."""
    if bound is None:
        return rows
    return rows * (bound / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), bound))


def drawn_weights(
    link: Link,
    number: int,
    weight: str,
    shape: tuple[int, int],
    seed: int,
    drawn: Mapping[str, np.ndarray],
) -> np.ndarray:
    """The initial W or E of the link with this number, with a row for each upper neuron."""
    if weight == "E" and link.feedback == "transposed":
        return drawn[link._W]
    (upper, lower), rule = shape, link.rule
    random = generator(seed, f"{weight}{number}")
    if link.weights == "zero" and weight == "W":
        return np.zeros(shape)
    if link.weights == "uniform":
        rows = random.uniform(-1, 1, shape)
    else:
        rows = random.normal(0, lower**-0.5, shape)
    if isinstance(rule, STLRA) and rule.dale:
        order = generator(seed, f"signs{number}").permutation(upper)
        rows = np.abs(rows) * np.where(order < round(rule.inhibitory * upper), -1, 1)[:, None]
    return bounded(rows * link.weight_scale, rule.bound)


def neuron_arrays(plan: Plan, seed: int, real: np.dtype) -> dict[str, np.ndarray]:
    """The arrays of all populations before the first sample."""
    parts = (population_arrays(one, plan.dt, seed, real) for one in plan.populations)
    return {name: array for part in parts for name, array in part.items()} | _nothing_in_flight(
        plan
    )


def rule_arrays(plan: Plan, real: np.dtype, pending: bool = True) -> dict[str, np.ndarray]:
    """The variables that synapses have besides their weights, before the first sample."""
    return {
        full: np.full(plan.shape(full), projection.initial.get(name, 0), real)
        for projection in plan.projections
        for name, full in projection.arrays.items()
        if name != projection.weight and (pending or name != projection.pending)
    }


def initial_state(plan: Plan, seed: int, real: np.dtype) -> State:
    """The state of a new network."""
    weights: dict[str, np.ndarray] = {}
    for projection in plan.projections:
        weights[projection.name] = np.array(projection.draw(seed, weights), real)
    return State(weights | rule_arrays(plan, real) | neuron_arrays(plan, seed, real))
