"""The values that a circuit's variables hold between samples, and those that they start from."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.network.circuit import Circuit, Population
from spncn_brian.network.design import Design
from spncn_brian.network.expressions import evaluated
from spncn_brian.network.language import varies
from spncn_brian.network.rules import STLRA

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

    def resting(self, variable: str) -> np.ndarray:
        """The values to which a reset returns a neuron variable."""
        population, _, name = variable.partition(".")
        default = {"lastspike": NEVER, "not_refractory": 1}.get(name, 0)
        fallback = np.full_like(self.arrays[variable], default)
        return self.arrays.get(f"{population}.initial_{name}", fallback)

    def rest(self, circuit: Circuit) -> None:
        """Return all that is not learned to its initial value."""
        for population in circuit.populations:
            for name in population.transient:
                variable = f"{population.name}.{name}"
                self.arrays[variable] = self.resting(variable).copy()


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
    values |= {"lastspike": NEVER, "not_refractory": 1, "dt": dt, "t": 0.0}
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


def _level_weights(design: Design, level: int, seed: int) -> dict[str, np.ndarray]:
    lower, upper = design.sizes[level - 1 : level + 1]
    rule = design.rule

    def draw(name: str) -> np.ndarray:
        random = generator(seed, f"{name}{level}")
        if design.weights == "uniform":
            rows = random.uniform(-1, 1, (upper, lower))
        else:
            rows = random.normal(0, lower**-0.5, (upper, lower))
        if isinstance(rule, STLRA) and rule.dale:
            order = generator(seed, f"signs{level}").permutation(upper)
            rows = np.abs(rows) * np.where(order < round(rule.inhibitory * upper), -1, 1)[:, None]
        return bounded(rows * design.weight_scale[level - 1], rule.bound)

    W = draw("W")
    return {f"W{level}": W, f"E{level}": W if design.feedback == "transposed" else draw("E")}


def initial_state(design: Design, circuit: Circuit, seed: int, real: np.dtype) -> State:
    """The state of a new network. Projections that are not part of a level start at zero."""
    arrays = {p.name: np.zeros(circuit.shape(p.name), real) for p in circuit.projections}
    for level in range(1, len(design.hidden) + 1):
        for name, rows in _level_weights(design, level, seed).items():
            if name in arrays:
                arrays[name][:] = rows
    for population in circuit.populations:
        arrays |= population_arrays(population, circuit.dt, seed, real)
    return State(arrays)
