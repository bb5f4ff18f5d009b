"""Takes what a model has learned and been assigned over to its plan after a change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spncn_brian.errors import note
from spncn_brian.model.variables import Variable
from spncn_brian.network.plan import Plan, Population
from spncn_brian.network.state import NEVER, State, neuron_arrays, rule_arrays


def _whole_addresses(plan: Plan) -> list[str]:
    return [
        one for one in plan.addresses if one.count(".") == 2 and not Variable(plan, one).is_function
    ]


def _initial_name(full: str) -> str:
    return full.replace(".", ".initial_")


def _starting_values(plan: Plan, seed: int, real: np.dtype) -> dict[str, Any]:
    return {**neuron_arrays(plan, seed, real), **plan.scalars}


def learned_parameters(plan: Plan, state: State, fresh: Mapping[str, np.ndarray]) -> set[str]:
    """The addresses of the parameters that homeostasis has moved."""
    moved = {
        full
        for population in plan.populations
        for name in set(population.kept) & population.parameters.keys()
        if not np.array_equal(state.arrays[full := f"{population.name}.{name}"], fresh[full])
    }
    return {address for address in _whole_addresses(plan) if plan.addresses[address][0] in moved}


def carried_over(
    old: Plan,
    new: Plan,
    state: State,
    assigned: Mapping[str, float],
    seed: int,
    is_given: Callable[[str], bool],
) -> tuple[State, dict[str, float]]:
    """The state and the assigned numbers for a new plan.

    A value stays unless the change gives it another start, or ``is_given`` says of its address
    that the user has just set it.
    """
    real = state.arrays[old.projections[0].name].dtype
    was, fresh = (_starting_values(plan, seed, real) for plan in (old, new))
    arrays = {p.name: state.arrays[p.name] for p in new.projections} | rule_arrays(new, real)
    arrays |= {name: value for name, value in fresh.items() if name not in new.scalars}
    kept: dict[str, float] = {}
    lost = learned_parameters(old, state, was) - new.addresses.keys()
    for address in (one for one in _whole_addresses(new) if one in old.addresses):
        before, after = Variable(old, address), Variable(new, address)
        if before.is_function or before.dimensions is not after.dimensions:
            continue
        if isinstance(after.owner, Population) and after.owner.size != getattr(
            before.owner, "size", 0
        ):
            continue
        if before.is_matrix and after.is_matrix:
            if before.owner.initial.get(before.spelling) == after.owner.initial.get(after.spelling):
                arrays[after.full] = state.arrays[before.full]
            continue
        if before.full not in was or after.full not in fresh:
            continue
        is_fixed = after.spelling in after.owner.parameters and not (
            isinstance(before.owner, Population) and before.spelling in before.owner.kept
        )
        starts = np.float32(was[before.full]), np.float32(fresh[after.full])
        if (is_fixed and is_given(address)) or not np.all(np.equal(*starts)):
            continue
        if after.is_scalar:
            kept |= {address: assigned[address]} if address in assigned else {}
        elif before.is_scalar:
            arrays[after.full][:] = assigned.get(address, was[before.full])
        else:
            arrays[after.full][:] = _in_new_steps(before, after, state.arrays[before.full])
            if _initial_name(before.full) in state.arrays and _initial_name(after.full) in arrays:
                arrays[_initial_name(after.full)][:] = state.arrays[_initial_name(before.full)]
    for name, relay in old.in_flight.items():
        if new.in_flight.get(name) == relay and old.dt == new.dt:
            arrays[name] = state.arrays[name]
        elif state.arrays[name].any():
            note(f"The change drops the spikes that were in flight to {name.partition('.')[0]}.")
    for address in sorted(lost):
        note(f"The change drops what homeostasis had learned in {address}; to keep it, use step=0.")
    changed = State(arrays, state.derived)
    if new.resets:
        changed.rest(new)
    return changed, kept


def _in_new_steps(before: Variable, after: Variable, values: np.ndarray) -> np.ndarray:
    if after.spelling != "lastspike":
        return values
    steps = np.maximum(np.rint(values * (before.plan.dt / after.plan.dt)), NEVER)
    return np.where(values == NEVER, NEVER, steps)
