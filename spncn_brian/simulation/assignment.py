"""Implements ``model[name]``, ``model[name] = value`` and ``model.set``."""

from collections.abc import Container
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.errors import InputError
from spncn_brian.language.time_courses import as_time_course
from spncn_brian.language.values import QuantityLike
from spncn_brian.parts.changes import Changes, changed
from spncn_brian.parts.graph import Graph
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.variables import Lifetime
from spncn_brian.simulation.addresses import Address
from spncn_brian.simulation.overrides import Overrides
from spncn_brian.simulation.simulation import Simulation
from spncn_brian.simulation.value_checks import require_assignable

#: Settings that leave the spikes as they are while learning is off.
_LEARNING_SETTINGS = {"rule", "homeostasis", "rate_limit"}
#: Settings that can change the equations of event-driven variables.
_EVENT_DRIVEN_SETTINGS = {"dt", "model", "parameters", "namespace", "rule"}
#: A name, or a name and an index into its values.
Key: TypeAlias = str | tuple[Any, ...]


def _name_and_index(key: Key) -> tuple[str, tuple[Any, ...]]:
    return (key[0], key[1:]) if isinstance(key, tuple) else (key, ())


def _require_within_mask(simulation: Simulation, address: Address, values: np.ndarray) -> None:
    for link in simulation.graph.links.values():
        masks = {} if link.mask is None else {link._W: link.mask, link._E: link.mask.T}
        if address.key in masks and values[~masks[address.key]].any():
            raise InputError(
                f"{address.text} must be zero outside the mask of {link.name}; multiply the "
                "values by it."
            )


def read(simulation: Simulation, key: Key) -> Any:
    """Return a read-only copy of a variable, or of some of its entries, with its unit."""
    name, index = _name_and_index(key)
    address = simulation.address(name)
    if address.is_timed_array:
        return simulation.plan.group(address.key).time_courses[address.variable.name].timed_array()
    values = simulation.value(address)
    values.flags.writeable = False
    return address.with_unit(values[index])


def assign(
    simulation: Simulation, key: Key, value: ArrayLike | QuantityLike, sets_start: bool
) -> None:
    """Change a variable. With ``sets_start``, a reset between trials returns to the new value."""
    name, index = _name_and_index(key)
    address = simulation.address(name)
    if address.is_timed_array:
        _replace_time_course(simulation, address, None if index else value)
        return
    require_assignable(address)
    numbers, owner = address.in_si_units(value), address.owner
    if address.is_scalar and not (index or numbers.ndim):
        simulation.assign_number(address, float(numbers))
        return
    if address.is_scalar and isinstance(owner, Connection):
        raise InputError(f"{name} is one number for all synapses; give it one number.")
    with simulation.lock:
        values = simulation.value(address)
        # Assigned numbers keep all their digits until the precision has been chosen for them.
        if values.dtype == np.float32:
            values = values.astype(float)
        if not address.is_matrix:
            values = np.full(address.size(simulation.arrays), values)
        if isinstance(owner, Group) and not index:
            features = owner.size // owner.places
            if numbers.shape == (features,):  # A sheet's feature has one value at all its places.
                numbers = np.tile(numbers, owner.places)
        try:
            values[index] = numbers
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{address.text} has the shape {values.shape}, which the value or the index "
                f"does not fit ({error})."
            ) from None
        _require_within_mask(simulation, address, values)
        is_start, resets = False, simulation.plan.resets
        if sets_start and address.variable.lifetime is Lifetime.TRIAL:
            if not address.is_matrix:
                # A value that only the user changes must survive even if resets are enabled later.
                is_start = resets or (isinstance(owner, Group) and not address.is_written)
            elif resets:
                address = _with_start_in_rule(simulation, address, values)
        simulation.assign_array(address, values, is_start)


def _with_start_in_rule(simulation: Simulation, address: Address, values: np.ndarray) -> Address:
    """Make a rule's variable reset to ``values`` after each sample; return its new address."""
    if not any(address.key in work.writes(simulation.plan) for work in simulation.plan.trial_end):
        return address
    owner, component, _ = address.segments
    start = f"{owner}.{component}.start_of_{address.variable.name}"
    if start not in simulation.plan.addresses:
        simulation.change(simulation.graph, per_neuron=[address.full_name])
    if start in simulation.plan.addresses:
        simulation.assign_array(simulation.address(start), values)
    return simulation.address(address.full_name)


def _replace_time_course(simulation: Simulation, address: Address, value: object) -> None:
    """Replace a ``TimedArray`` among the parameters of the part that defines it."""
    owner, component, name = address.segments
    course = as_time_course(address.text, value)
    if course is None:
        raise InputError(f"{address.text} is a TimedArray; give it another, whole.")
    part = next((part for part in simulation.graph.parts if part.name == owner), None)
    if component == "projection" or name in getattr(part, "parameters", ()):
        changes = {"parameters": {name: course}}
    elif specification := getattr(part, component, None):
        parameters = {**specification._settings()["parameters"], name: course}
        changes = {component: specification._with(parameters=parameters)}
    else:
        raise InputError(f"{address.text} belongs to the neurons of a link; set that link.")
    simulation.change(changed(simulation.graph, {owner: changes}))


def warn_of_unused_settings(simulation: Simulation, skip: Container[str] = ()) -> None:
    """Warn of each setting that has no effect, except those in ``skip``."""
    for name, reason in simulation.graph.unused():
        if name not in skip:
            simulation.notes.once(f"The setting {name} has no effect, as {reason}.")


def _used_elsewhere(graph: Graph, changes: Changes) -> set[str]:
    """Return the changed settings, as "top_down of level1", that at least one part uses."""
    unused = {name for name, _ in graph.unused()}
    used = set()
    for key in set().union(*changes.values()):
        names = {f"{key} of {part}" for part, settings in changes.items() if key in settings}
        if names - unused:
            used |= names
    return used


def _event_driven_among(simulation: Simulation, changes: Changes) -> set[str]:
    """Return the connections with event-driven variables whose equations may change."""
    names = {name for name, own in changes.items() if own.keys() & _EVENT_DRIVEN_SETTINGS}
    if None in names:  # A new time step changes the equations of all parts.
        names = {part.name for part in simulation.graph.parts}
    matrices = (link.matrices for link in simulation.plan.links if link.name in names)
    return simulation.plan.event_driven_updates.keys() & names.union(*matrices)


def change_settings(simulation: Simulation, changes: Changes, backend: str | None = None) -> None:
    """Give some parts, or the whole circuit, other settings."""
    graph, keys = changed(simulation.graph, changes), set().union(*changes.values())
    # A setting that was already unused gets no second warning, unless it is set again.
    warned = {name for name, _ in simulation.graph.unused() if name.split()[0] not in keys}
    if keys & _EVENT_DRIVEN_SETTINGS:
        simulation.catch_up(_event_driven_among(simulation, changes))
    simulation.change(
        graph,
        backend=backend,
        is_overridden=Overrides(simulation, changes),
        keeps_spikes=keys <= _LEARNING_SETTINGS,
    )
    warn_of_unused_settings(simulation, skip=warned | _used_elsewhere(simulation.graph, changes))
