"""Builds the initial arrays of projections: their pairs, their variables and their queues."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from spncn_brian.errors import InputError, note
from spncn_brian.language.expressions import evaluate_random
from spncn_brian.language.syntax import names_in
from spncn_brian.machine import require_memory
from spncn_brian.plan.connections import SIDES, Side
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Kind, require_storable
from spncn_brian.plan.wiring import PairBuilder
from spncn_brian.randomness import generator

Arrays = Mapping[str, np.ndarray]
#: The key of an array, and where in it some values lie.
Location = tuple[str, Any]
#: A synapse's bytes besides its variables: its indices, a back end's tables, and room to sort.
_INDEX_BYTES = 32
_LONGEST_DELAY = 2**23


def size_of(projection: SparseConnection, side: Side, arrays: Arrays) -> int:
    """Return the number of neurons, or of synapses, on one side of a projection."""
    neurons = projection.neurons[side]
    return len(arrays[f"{projection.group(side)}.i"] if neurons is None else neurons)


def locations(
    plan: Plan,
    projection: SparseConnection,
    names: Iterable[str],
    i: np.ndarray,
    j: np.ndarray,
    at: Any,
) -> dict[str, Location]:
    """Locate the arrays among some names, for the synapses ``at`` that join ``i`` and ``j``."""
    visible, found = plan.visible_from(projection.name), {}
    for name in names:
        if name in visible and visible[name].kind in (Kind.PER_NEURON, Kind.SPARSE):
            if name in projection.variables:
                found[name] = visible[name].key, at
            elif name.endswith("_pre"):
                found[name] = visible[name].key, i + projection.first("pre")
            else:
                found[name] = visible[name].key, j + projection.first("post")
    return found


def known_values(
    plan: Plan, projection: SparseConnection, arrays: Arrays, scalars: Mapping[str, float]
) -> dict[str, Any]:
    """Return a namespace for a projection's expressions, given the arrays that they read."""
    visible = plan.visible_from(projection.name).items()
    values: dict[str, Any] = {name: scalars[v.key] for name, v in visible if v.key in scalars}
    values |= {
        name: partial(course.at, plan.dt) for name, course in projection.time_courses.items()
    }
    for name, array in arrays.items():
        values[name] = array * plan.dt if name.startswith("lastspike_") else array
    return values | {"dt": plan.dt, "step": 0}


def values_at(
    plan: Plan,
    projection: SparseConnection,
    arrays: Arrays,
    scalars: Mapping[str, float],
    names: set[str],
    pairs: Sequence[np.ndarray] = (),
) -> dict[str, Any]:
    """Return a namespace for all synapses, or for candidate pairs that are not yet connected."""
    i, j = pairs or (arrays[projection.index_key(side)] for side in SIDES)
    found = locations(plan, projection, names - {"i", "j"}, i, j, slice(None))
    gathered = {name: arrays[key][at] for name, (key, at) in found.items()}
    # Products of indices would overflow in 32 bits.
    gathered |= {name: at.astype(np.int64) for name, at in (("i", i), ("j", j)) if name in names}
    sizes = {f"N_{side}": size_of(projection, side, arrays) for side in SIDES}
    return known_values(plan, projection, gathered, scalars) | sizes


def _pairs(
    plan: Plan,
    projection: SparseConnection,
    arrays: Arrays,
    seed: int,
    real: np.dtype,
    stored: Arrays,
) -> tuple[np.ndarray, ...]:
    """Return ``i`` and ``j`` of a projection: the stored ones, or else newly drawn ones."""
    name = projection.name
    sources, targets = size_of(projection, "pre", arrays), size_of(projection, "post", arrays)
    if f"{name}.i" in stored:
        pairs = [stored[projection.index_key(side)] for side in SIDES]
        for indices, size in zip(pairs, (sources, targets), strict=True):
            fits = indices.dtype == np.int32 and indices.shape == (len(pairs[0]),)
            if not fits or indices.min(initial=0) < 0 or indices.max(initial=-1) >= size:
                raise ValueError(f"{name} has indices that do not fit")
        return tuple(pairs)
    bytes_per_synapse = _INDEX_BYTES + real.itemsize * (
        len(projection.arrays) + 2 * len(projection.transient)
    )
    bytes_in_use = sum(array.nbytes for array in arrays.values())

    def require_room(synapses: float) -> None:
        what = f"The projection {name}, with {synapses:,.0f} synapses,"
        if synapses > 2**20:
            require_memory(bytes_in_use + synapses * bytes_per_synapse, what, "connect fewer pairs")
        if synapses >= 2**31:
            raise InputError(f"{what} is too large; split it, so that each has under 2 billion.")

    def values_of(expression: str, *pairs: np.ndarray) -> dict[str, Any]:
        return values_at(plan, projection, arrays, plan.scalars, names_in(expression), pairs)

    random = generator(seed, f"{name}.connect")
    return PairBuilder(name, (sources, targets), values_of, require_room, random).pairs(
        projection.wiring
    )


def _starting_value(
    plan: Plan, projection: SparseConnection, name: str, arrays: Arrays, seed: int
) -> Any:
    value = {**projection.parameters, **projection.initial}.get(name, 0)
    i, j = (arrays[projection.index_key(side)] for side in SIDES)
    if name == projection.number:
        return np.arange(len(i))
    if isinstance(value, str):
        values = values_at(plan, projection, arrays, plan.scalars, names_in(value)) | {"N": len(i)}
        for count, indices in (("N_outgoing", i), ("N_incoming", j)):
            if count in names_in(value):
                values[count] = np.bincount(indices)[indices]
        random = generator(seed, f"{projection.name}.{name}")
        value = evaluate_random(value, values, len(i), random, f"synapse of {projection.name}")
        return value[:1] if name in projection.shared else value
    if np.ndim(value) and len(value) != len(i):
        raise InputError(
            f"{name} has {len(value)} values for the {len(i)} synapses of {projection.name}; give "
            "one for each, or an expression such as '0.1 * rand()'."
        )
    return np.asarray(value)


def sparse_arrays(
    plan: Plan, seed: int, real: np.dtype, neurons: Arrays, stored: Arrays
) -> dict[str, np.ndarray]:
    """Return the initial arrays of all projections. ``stored`` may supply their pairs."""
    arrays = dict(neurons)
    for projection in plan.projections:
        pairs = _pairs(plan, projection, arrays, seed, real, stored)
        for side, indices in zip(SIDES, pairs, strict=True):
            arrays[projection.index_key(side)] = np.ascontiguousarray(indices)
            arrays[projection.index_key(side)].flags.writeable = False
        if not len(pairs[0]) and projection.wiring and f"{projection.name}.i" not in stored:
            note(f"The projection {projection.name} has no synapses; check its connect.")
        for name in projection.arrays:
            dtype = projection.dtype_of(name, real)
            arrays[f"{projection.name}.{name}"] = np.zeros(len(pairs[0]), dtype)
        for name in (*projection.parameters, projection.number, *projection.initial):
            if name in projection.arrays:
                value = _starting_value(plan, projection, name, arrays, seed)
                key = f"{projection.name}.{name}"
                require_storable(key, value, arrays[key].dtype)
                arrays[key][:] = value
        for name in projection.transient if plan.resets else ():
            variable = projection.variables[name]
            arrays[variable.start_key] = arrays[variable.key].copy()
    arrays |= resized_queues(plan, {**plan.scalars, **arrays})
    return {key: array for key, array in arrays.items() if key not in neurons}


def delay_steps(plan: Plan, pathway: Pathway, values: Mapping[str, Any]) -> np.ndarray:
    """Return a pathway's delay or delays in steps, rounded as Brian2 rounds them."""
    steps = np.asarray(values[pathway.delay_key], float) / plan.dt + 0.5
    if not ((steps >= 0.5) & (steps <= _LONGEST_DELAY)).all():
        raise InputError(
            f"A delay of {pathway.owner} is negative, or more than 8 million steps; correct it."
        )
    return steps.astype(np.int32)


def resized_queues(plan: Plan, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each pathway's spikes in flight, with a row for each step of its longest delay."""
    queues = {}
    for pathway in plan.pathways:
        longest = delay_steps(plan, pathway, values).max(initial=0)
        width = size_of(plan.projection(pathway.owner), pathway.side, values)
        size = (int(longest) + plan.runs_before_threshold(pathway)) * width
        if size > 2**20:
            require_memory(
                64 * int(longest) + 4 * size, f"The delay of {pathway.owner}", "shorten it"
            )
        queues[pathway.queue] = np.zeros(size, np.uint8)
        old = values.get(pathway.queue, np.empty(0))
        kept = min(size, len(old))
        if kept:
            queues[pathway.queue][-kept:] = old[-kept:]  # The latest step comes last.
    return queues
