"""Turns a trial's `Change` objects into a back end's cues, with the checks of an assignment."""

import itertools
from collections.abc import Sequence

import numpy as np

from spncn_brian.backends.base import Cue
from spncn_brian.data.trials import Change
from spncn_brian.errors import InputError
from spncn_brian.language.values import plain
from spncn_brian.plan.connections import Connection
from spncn_brian.simulation.addresses import Address
from spncn_brian.simulation.learning_rates import suspended_bounds
from spncn_brian.simulation.simulation import Simulation
from spncn_brian.simulation.value_checks import require_assignable


def _needs_own_values(address: Address, change: Change) -> bool:
    """Return whether a change needs a value per neuron or synapse that the state lacks."""
    is_uneven = change.units is not None or np.ndim(change.value) > 0
    is_shared_by_neurons = address.is_scalar and not isinstance(address.owner, Connection)
    return address.is_pooled or (is_shared_by_neurons and is_uneven)


def give_own_values(simulation: Simulation, changes: Sequence[Change]) -> None:
    """Give each neuron its own value of every parameter that is changed for only some neurons."""
    names = set()
    for change in changes:
        address = simulation.address(change.name)
        if _needs_own_values(address, change):
            names.add(address.full_name)
    if names:
        simulation.change(simulation.graph, per_neuron=names)


def _require_changeable(simulation: Simulation, address: Address) -> None:
    """Refuse a variable that cannot take another value for a part of a trial."""
    is_delay = any(address.key == pathway.delay_key for pathway in simulation.plan.pathways)
    if address.is_timed_array:
        raise InputError(
            f"A trial cannot change the TimedArray {address.text}; assign to it between trials."
        )
    if address.is_matrix or is_delay:
        raise InputError(
            f"A trial cannot change {address.text}; change a gain or an input_scale, or assign to "
            "it between the calls of a Simulator."
        )
    require_assignable(address)
    if address.acts_between_trials:
        raise InputError(
            f"{address.text} acts when a trial has ended, and a change is over by then; assign to "
            "it between trials."
        )
    suspended = suspended_bounds(simulation.graph, simulation.plan, simulation.parameters())
    if suspended.get(address.key) and simulation.plan.connection(address.key).batched:
        raise InputError(
            f"{address.text} is 0, so no norm bound would follow the batch in which a trial raises "
            "it; set it, and change it to 0 where nothing is to be learned."
        )


def _checked_row(
    simulation: Simulation, address: Address, change: Change
) -> tuple[np.ndarray, np.ndarray | None]:
    """Check a change; return its row of values, and the neurons or synapses that get them."""
    _require_changeable(simulation, address)
    values, at = address.in_si_units(change.value), change.units
    if _needs_own_values(address, change):
        raise InputError(
            f"{address.text} has one value for all, and a later trial of a generator changes it "
            f"for some; give the trials as a list, or first assign an array to it."
        )
    size = 1 if address.is_scalar else address.size(simulation.arrays)
    if at is not None:
        at = np.flatnonzero(at) if at.dtype == bool and len(at) == size else at
        fits = at.ndim == 1 and at.dtype.kind in "iu" and at.size and not address.is_scalar
        if not fits or at.min() < 0 or at.max() >= size:
            raise InputError(
                f"The units of the change of {address.text} must be indices from 0 to {size - 1}."
            )
    count = size if at is None else len(at)
    if values.shape not in ((), (count,)):
        raise InputError(
            f"The change of {address.text} has {values.size} values; give one, or {count}."
        )
    changed = values
    if not address.is_scalar:
        changed = simulation.arrays[address.key].astype(float)
        changed[slice(None) if at is None else at] = values
    simulation.check_value(address, changed)
    return np.full((1, count), values), at


def _overlap(first: Cue, second: Cue) -> bool:
    """Return whether two cues change the same entry of a variable at the same time."""
    share_time = first.start < (second.stop or 0) and second.start < (first.stop or 0)
    share_units = first.at is None or second.at is None or np.isin(first.at, second.at).any()
    return first.key == second.key and share_time and bool(share_units)


def cues_of(simulation: Simulation, changes: Sequence[Change], stimulus_steps: int) -> list[Cue]:
    """Check the changes of a trial, and return their cues."""
    timing, cues = simulation.graph.timing, []
    steps = stimulus_steps + timing.steps - timing.stimulus_steps
    for change in changes:
        address = simulation.address(change.name)
        start = timing.steps_of(f"The start of the change of {address.text}", change.start)
        stop = steps
        if change.stop is not None:
            stop = timing.steps_of(f"The stop of the change of {address.text}", change.stop)
        if not start < stop <= steps:
            raise InputError(
                f"The change of {address.text} lies outside its trial of "
                f"{plain(steps * timing.dt)}; correct its start and stop, or lengthen the duration."
            )
        row, at = _checked_row(simulation, address, change)
        cues += [
            Cue(key, row, start, 1, stop, at) for key in simulation.plan.addresses[address.text]
        ]
    for first, second in itertools.combinations(cues, 2):
        if _overlap(first, second):
            raise InputError(
                f"Two changes of {first.key} overlap; let one stop before the other starts."
            )
    return cues
