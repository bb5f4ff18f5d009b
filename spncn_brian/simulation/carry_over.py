"""Carries a model's learned and assigned values over to a new plan, after a change of settings."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spncn_brian.backends.base import Arrays
from spncn_brian.errors import InputError, note
from spncn_brian.lowering.populations import place_in_spike_list
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.groups import EARLIER_STEPS
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import resized_queues
from spncn_brian.plan.state import NEVER, WEIGHT_DERIVED_KINDS, State, fresh_arrays, neuron_arrays
from spncn_brian.plan.variables import Kind, Lifetime
from spncn_brian.simulation import in_flight
from spncn_brian.simulation.addresses import Address, Segments, scalars_with


def _full_addresses(plan: Plan) -> list[Address]:
    addresses = (Address(plan, text) for text in plan.addresses if text.count(".") == 2)
    return [address for address in addresses if not address.is_timed_array]


def _shapes(graph: Graph, plan: Plan) -> dict[str, object]:
    matrices = {
        matrix.name: (plan.shape(matrix.name), matrix.places) for matrix in plan.connections
    }
    return {**matrices, **graph.geometry.sizes}


def require_same_shapes(before: Graph, old: Plan, after: Graph, new: Plan, grows: bool) -> None:
    """Refuse a change of any shape. A circuit that ``grows`` may have more parts."""
    was, shapes = _shapes(before, old), _shapes(after, new)
    if not was.items() <= shapes.items() or (was != shapes and not grows):
        raise InputError("That would change the shapes of the weights; make a new model.")


def learned_parameters(plan: Plan, state: State, seed: int, real: np.dtype) -> set[str]:
    """Return the full names of the parameters that homeostasis has changed."""
    fresh = neuron_arrays(plan, seed, real)
    return {
        address.text
        for address in _full_addresses(plan)
        if address.variable.lifetime is Lifetime.LEARNED
        and address.variable.kind is Kind.PER_NEURON
        and address.variable.name in address.owner.parameters
        and not np.array_equal(state.arrays[address.key], fresh[address.key])
    }


def unpooled(plan: Plan) -> set[str]:
    """Return the entries of ``per_neuron`` that keep per-synapse variables from being pooled."""
    addresses = (
        f"{synapses.name}.network.last_update"
        for synapses in plan.projections
        if not synapses.pooled
    )
    return {text for text in addresses if text in plan.addresses}


def _is_alike(before: Address, after: Address) -> bool:
    """Return whether a variable has the same unit and size before and after the change."""
    sizes = {getattr(address.owner, "size", 0) for address in (before, after)}
    same_unit = before.variable.dimensions is after.variable.dimensions
    return same_unit and not before.is_timed_array and (len(sizes) == 1 or after.is_scalar)


def _has_same_start(
    before: Address, after: Address, was: Any, fresh: Any, real: np.dtype, has_moved: bool
) -> bool:
    """Return whether a change leaves a variable's initial value alone.

    A variable that has evolved from an expression such as ``"w_max * rand()"`` counts as having
    the same start when only ``w_max`` is set.
    """
    if np.all(np.asarray(was, real) == np.asarray(fresh, real)):
        return True
    if not has_moved:
        return False
    starts = [address.owner.initial.get(address.variable.name) for address in (before, after)]
    lasts = after.variable.lifetime is Lifetime.LEARNED or not after.plan.resets
    return lasts and all(isinstance(start, str) for start in starts) and starts[0] == starts[1]


def _in_new_steps(before: Address, after: Address, values: np.ndarray) -> np.ndarray:
    """Convert a variable that counts steps to the new time step. Others are unchanged."""
    if after.variable.name == EARLIER_STEPS:
        return np.rint(values * (before.plan.dt / after.plan.dt))
    if after.variable.name != "lastspike":
        return values
    steps = np.maximum(np.rint(values * (before.plan.dt / after.plan.dt)), NEVER)
    return np.where(values == NEVER, NEVER, steps)


def new_state(
    old: Plan,
    new: Plan,
    state: State,
    assigned: Mapping[str, float],
    seed: int,
    real: np.dtype,
    is_overridden: Callable[[Segments], bool],
    step: int,
) -> tuple[State, dict[str, float]]:
    """Return the state and the assigned numbers for a new plan, at some step of a trial.

    A variable keeps its values, unless the change gives it another initial value or
    ``is_overridden`` says that a new setting replaces them.
    """
    old_starts: dict[str, Any] = {**fresh_arrays(old, seed, real, state.arrays), **old.scalars}
    arrays = fresh_arrays(new, seed, real, state.arrays)
    new_starts: dict[str, Any] = {**arrays, **new.scalars}
    old_scalars = scalars_with(old, assigned)
    kept_scalars = set()
    for after in _full_addresses(new):
        before = Address(old, after.text)
        if after.text not in old.addresses or not _is_alike(before, after):
            continue
        if after.variable.is_weight:
            arrays[after.key] = state.arrays[before.key]
            continue
        if before.is_pooled and after.key in arrays:
            arrays[after.key][:] = before.values_in(state.arrays, old_scalars, 0)
        is_pair_index = after.variable.name in ("i", "j") and after.variable.kind is Kind.SPARSE
        if is_pair_index or before.key not in old_starts or after.key not in new_starts:
            continue
        start, values = old_starts[before.key], state.arrays.get(before.key)
        has_moved = values is not None and not np.array_equal(values, start)
        if not _has_same_start(before, after, start, new_starts[after.key], real, has_moved):
            continue
        if (has_moved or after.text in assigned or old.resets) and is_overridden(after.segments):
            continue
        if after.is_scalar:
            kept_scalars.add(after.text)
        elif after.is_matrix:
            arrays[after.key] = state.arrays[before.key]
        elif before.is_scalar:
            arrays[after.key][:] = assigned.get(after.text, start)
        else:
            arrays[after.key][:] = _in_new_steps(before, after, state.arrays[before.key])
            if before.variable.start_key in state.arrays and after.variable.start_key in arrays:
                arrays[after.variable.start_key][:] = state.arrays[before.variable.start_key]
    for text in sorted(learned_parameters(old, state, seed, real) - new.addresses.keys()):
        note(f"The change drops what homeostasis had learned in {text}; to keep it, use step=0.")
    still_assigned = {text: value for text, value in assigned.items() if text in kept_scalars}
    new_values = scalars_with(new, still_assigned) | arrays
    if new.resets and not step:
        arrays |= resized_queues(new, new_values)
    else:
        arrays |= in_flight.new_queues(old, new, old_scalars | state.arrays, new_values)
    derived = {
        key: array for key, array in state.derived.items() if key.kind in WEIGHT_DERIVED_KINDS
    }
    return State(arrays, derived), still_assigned


def kept_starts(
    starts: Mapping[str, np.ndarray], old: Plan, before: State, new: Plan, after: State
) -> Arrays:
    """Return the entries of `Simulation.starts` whose variables kept their values in a change."""

    def is_kept(text: str) -> bool:
        values = after.arrays.get(Address(new, text).key) if text in new.addresses else None
        was = before.arrays[Address(old, text).key]
        return values is was or (values is not None and np.array_equal(values, was))

    return {text: start for text, start in starts.items() if is_kept(text)}


def resume_spike_lists(graph: Graph, old: Plan, new: Plan, state: State, step: int) -> None:
    """Move each population's list of spikes on to the present step, as the list may be new."""
    for name, part in graph.populations.items():
        if part.spikes is None:
            continue
        group = new.group(name)
        since = step % graph.timing.steps_of("period", part.period) if part.period else step
        for key, values in place_in_spike_list(group, since).items():
            state.arrays[key][:] = values
        is_new = getattr(old.owners.get(name), "time_courses", None) != group.time_courses
        passed = (state.arrays[f"{name}.place"] - group.initial["first_place"]).sum()
        if is_new and passed and not part.period:
            note(
                f"{passed} spike(s) of {name} lie before the present {1000 * step * new.dt:g} ms, "
                "and are not fired in this trial; their times count from its start."
            )
