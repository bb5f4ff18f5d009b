"""Checks the variables, neurons and synapses that a user has chosen for a recording."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.backends.base import Arrays, Scalars
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.language.values import choice, flag
from spncn_brian.plan.groups import Group
from spncn_brian.plan.plan import Plan
from spncn_brian.simulation.addresses import Address, matching, short_addresses

#: The argument ``units``: indices for all hidden layers, or indices by variable or by part.
Units: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
#: The argument ``spikes``: all or none, the names of populations, or neurons by population.
Spiking: TypeAlias = bool | str | Iterable[str] | Mapping[str, ArrayLike]


class Trace(NamedTuple):
    """One recorded variable."""

    address: Address
    #: The neuron, the synapse or the (row, column) of each column of its table.
    columns: np.ndarray
    #: The flat index of each column in the variable's array.
    flat: np.ndarray
    #: The shape of one reading.
    shape: tuple[int, ...]


def main_groups(plan: Plan) -> list[str]:
    """Return the names of the hidden layers, or of the populations if there is no layer."""
    populations = (group for group in plan.groups if group.role == "population")
    return [group.name for group in plan.layers or populations]


def _indices(argument: str, name: str, given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Check a user's indices: a vector of neurons, or (row, column) pairs of a matrix."""
    at = np.array(given, ndmin=len(shape))
    if len(shape) == 1:
        has_shape, wanted = at.ndim == 1, f"indices from 0 to {shape[0] - 1}"
    else:
        has_shape, wanted = at.shape[1:] == (2,), f"(row, column) pairs within {shape}"
    fits = has_shape and at.dtype.kind in "iu" and at.size
    if not fits or at.min() < 0 or (at >= shape).any():
        raise InputError(f"{argument} is {given!r}; give {wanted} for {name}.")
    return at.astype(int)


def spiking_neurons(plan: Plan, spikes: Spiking) -> Arrays:
    """Check the argument ``spikes``; return the neurons of each population that it keeps."""
    sizes = {group.name: group.size for group in plan.groups}
    if isinstance(spikes, str):
        spikes = [spikes]
    elif not isinstance(spikes, Iterable):
        # A relay only repeats spikes, so it is left out unless it is asked for by name.
        spikes = [group.name for group in plan.groups if flag("spikes", spikes) and not group.relay]
    chosen = {}
    for name in spikes:
        size = sizes[choice("The population in spikes", name, list(sizes))]
        chosen[name] = np.arange(size)
        if isinstance(spikes, Mapping):
            chosen[name] = _indices("spikes", name, spikes[name], (size,))
            if len(np.unique(chosen[name])) < len(chosen[name]):
                raise InputError(f"spikes has a neuron of {name} twice; give each once.")
    return chosen


def _trace(address: Address, given: ArrayLike | None, arrays: Mapping[str, np.ndarray]) -> Trace:
    if address.is_matrix:
        stored = address.plan.shape(address.key)
        places = address.oriented(np.arange(math.prod(stored)).reshape(stored))
        if given is None:
            return Trace(address, np.arange(places.size), places.ravel(), places.shape)
        pairs = _indices("units", address.text, given, places.shape)
        return Trace(address, pairs, places[tuple(pairs.T)], (len(pairs),))
    name, size = address.owner.name, address.size(arrays)
    if not size:
        raise InputError(f"{name} has no synapses to record; leave it out.")
    at = np.arange(size) if given is None else _indices("units", name, given, (size,))
    return Trace(address, at, at, at.shape)


def _keys_of(plan: Plan, name: str) -> list[str]:
    """Return the keys of the variables that an entry of ``units`` names."""
    try:
        return [address.key for address in matching(plan, name)]
    except InputError:
        advice = suggestion(name, [*plan.owners, *short_addresses(plan)])
        raise InputError(f"units has {name!r}, which is no variable or part; {advice}") from None


def chosen_traces(
    plan: Plan,
    variables: str | Iterable[str],
    units: Units | None,
    arrays: Mapping[str, np.ndarray],
) -> list[Trace]:
    """Return a trace for each named variable, with the units given for it or for its part."""
    if not isinstance(variables, Iterable):
        raise InputError(
            f"The variables to record are {variables!r}; give names such as ['v'], or leave them "
            "out for spikes alone."
        )
    names = [variables] if isinstance(variables, str) else variables
    addresses = list(dict.fromkeys(found for name in names for found in matching(plan, name)))
    for address in addresses:
        if address.is_timed_array or (address.is_scalar and not isinstance(address.owner, Group)):
            raise InputError(f"{address.text} is fixed; read it with model[{address.text!r}].")
    owners, keys = {found.owner.name for found in addresses}, {found.key for found in addresses}
    if units is None:
        units = {}
    elif not isinstance(units, Mapping):
        groups = main_groups(plan)
        units = dict.fromkeys([name for name in groups if name in owners] or groups, units)

    by_variable: dict[str, ArrayLike] = {}
    unused = []
    # A bare name such as "v" comes first, so that "layer1.v" overrules it.
    for name in sorted(units, key=lambda name: "." in str(name)):
        own_keys = [] if name in plan.owners else _keys_of(plan, name)
        by_variable |= dict.fromkeys(own_keys, units[name])
        if name not in owners and keys.isdisjoint(own_keys):
            unused.append(name)
            if isinstance(group := plan.owners.get(name), Group):
                _indices("units", name, units[name], (group.size,))
    if unused:
        note(
            f"units has no effect on {' or '.join(unused)}, as it chooses only among the values of "
            "recorded variables; choose whose spikes are kept with spikes={POPULATION: NEURONS}."
        )
    return [
        _trace(found, by_variable.get(found.key, units.get(found.owner.name)), arrays)
        for found in addresses
    ]


class Probes:
    """Lists the array entries that traces need, and computes the traces from their readings."""

    def __init__(self, traces: list[Trace], arrays: Mapping[str, np.ndarray]) -> None:
        self.traces = traces
        located = [trace.address.locations(trace.flat, arrays) for trace in traces]
        wanted = defaultdict(list)
        for locations in located:
            for key, at in locations.values():
                wanted[key].append(at)
        #: By the key of an array, the flat index of each value to read.
        self.indices = {key: np.unique(np.concatenate(parts)) for key, parts in wanted.items()}
        self.count = sum(map(len, self.indices.values()))
        self._columns = [
            {
                name: (key, np.searchsorted(self.indices[key], at))
                for name, (key, at) in locations.items()
            }
            for locations in located
        ]

    def read(self, arrays: Mapping[str, np.ndarray]) -> Arrays:
        """Read the present state; return one row for each array."""
        return {key: arrays[key].flat[at][None] for key, at in self.indices.items()}

    def values(self, rows: Arrays, times: np.ndarray, scalars: Scalars) -> Arrays:
        """Compute each trace from rows that were read ``times`` steps after their trial's start."""
        readings = {}
        for trace, columns in zip(self.traces, self._columns, strict=True):
            found = {name: rows[key][:, at] for name, (key, at) in columns.items()}
            values = trace.address.computed_from(found, scalars, times[:, None], trace.flat)
            if values.dtype == bool:
                values = values.astype(np.float32)
            readings[trace.address.text] = values.reshape(len(times), *trace.shape)
        return readings
