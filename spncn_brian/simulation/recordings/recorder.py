"""Chooses what a back end must read for a recording, and puts the recording together."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.backends.base import Arrays, Outcome, Scalars, Timetable, Watch
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike
from spncn_brian.language.values import QuantityLike, flag, number, table, unit_name
from spncn_brian.machine import require_memory
from spncn_brian.plan.groups import Group
from spncn_brian.simulation.addresses import Address, matching
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.recordings.spool import Spool, new_folder
from spncn_brian.simulation.simulation import Simulation

#: Some neurons of each hidden layer; or by name, those of a group, a projection or a matrix.
Units: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


def _indices(name: str, given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Neurons as a vector, or synapses as (row, column) pairs."""
    at = np.atleast_1d(given) if len(shape) == 1 else np.atleast_2d(given)
    fits = at.shape[1:] == (2,) * (len(shape) - 1) and at.dtype.kind in "iu" and at.size
    if not fits or at.min() < 0 or (at >= shape).any():
        wanted = (
            f"indices from 0 to {shape[0] - 1}"
            if len(shape) == 1
            else f"(row, column) pairs within {shape}"
        )
        raise InputError(f"units is {given!r}; give {wanted} for {name}.")
    return at


def _as_changed(
    scalars: Scalars, timetables: Sequence[Timetable], trials: np.ndarray, steps: np.ndarray
) -> dict[str, Any]:
    """The parameters, with a column of values for those that differ among some readings."""
    values: dict[str, Any] = dict(scalars)
    for trial, timetable in enumerate(timetables):
        for cue in (cue for cue in timetable.cues if cue.key in scalars):
            is_on = (trials == trial) & (cue.start <= steps) & (steps < cue.stop)
            values[cue.key] = np.where(is_on[:, None], cue.rows, values[cue.key])
    return values


class Recorder:
    """Gathers a recording. The arguments are those of ``model.record``."""

    def __init__(
        self,
        simulation: Simulation,
        variables: str | Iterable[str],
        units: Units | None,
        every: QuantityLike | None,
        spikes: bool,
        to: PathLike | None,
    ) -> None:
        plan, timing = simulation.plan, simulation.graph.timing
        self._plan, self._sample_steps = plan, timing.steps
        names = [variables] if isinstance(variables, str) else variables
        self._addresses = list(
            dict.fromkeys(found for name in names for found in matching(plan, name))
        )
        for address in self._addresses:
            if address.is_function or (address.is_scalar and not isinstance(address.owner, Group)):
                raise InputError(f"{address.text} is fixed; read it with model[{address.text!r}].")
        self.has_variables = bool(self._addresses)
        self._units = {group.name: np.arange(group.size) for group in plan.groups}
        self._pairs: dict[str, np.ndarray] = {}
        self._choose(units, simulation.arrays)
        self._interval = timing.steps - timing.stimulus_steps
        #: The steps from one reading to the next, or 0 for one at the end of each trial.
        self._every = 1
        if isinstance(every, str) and every == "sample":
            self._every = 0
        elif every is not None:
            self._every = timing.steps_of("every", number("every", every, "ms", positive=True))
        # A relay only repeats spikes, so it is left out unless it is asked for by name.
        named = units if isinstance(units, Mapping) else {}
        self._spiking = {
            group.name: self._units[group.name]
            for group in plan.groups
            if group.name in named or not group.relay
        }
        spiking = self._spiking if flag("spikes", spikes) else {}
        self._locate(simulation.arrays)
        self._folder = None if to is None else new_folder(to)
        self._spikes = {
            name: self._spool(f"spikes.{name}", np.empty((0, 2), int)) for name in spiking
        }
        real = simulation.real if self._folder else "f4"  # In memory, the rows set the type.
        self._values = [
            self._spool(f"values.{found.text}", np.empty((0, len(self._flat(found))), real))
            for found in self._addresses
        ]
        #: The steps that have been recorded, the step at which each trial ended, and its condition.
        self.steps = 0
        self._ends: list[int] = []
        self._conditions: list[Hashable] = []

    def _spool(self, name: str, empty: np.ndarray) -> Spool:
        return Spool(empty, self._folder / f"{name}.npy" if self._folder else None)

    def _locate(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Find what must be read of each array, and where in that each variable's values lie."""
        located = [found.locations(self._flat(found), arrays) for found in self._addresses]
        wanted = defaultdict(list)
        for key, at in (location for of_address in located for location in of_address.values()):
            wanted[key].append(at)
        self._probes = {key: np.unique(np.concatenate(indices)) for key, indices in wanted.items()}
        self._columns = [
            {
                name: (key, np.searchsorted(self._probes[key], at))
                for name, (key, at) in found.items()
            }
            for found in located
        ]

    def follow(self, simulation: Simulation) -> None:
        """Go on recording after a change, which may have given a parameter a value by neuron."""
        plan = simulation.plan
        for address in self._addresses:
            if address.text not in plan.addresses:
                raise InputError(f"The model no longer has {address.text}; make a new simulator.")
        self._plan, self._addresses = plan, [Address(plan, old.text) for old in self._addresses]
        self._locate(simulation.arrays)

    @property
    def every_step(self) -> Watch:
        """What a back end must read, if it reads at every step."""
        spiking = {f"{name}.s": self._spiking[name] for name in self._spikes}
        return Watch(probes=self._probes, spike_probes=spiking)

    @cached_property
    def for_trials(self) -> Watch:
        """What it must read of whole trials, each of which has a whole number of readings."""
        watch = self.every_step
        if not self._every and all(isinstance(found.owner, Group) for found in self._addresses):
            return Watch(tuple(watch.probes), spike_probes=watch.spike_probes)
        return replace(watch, stride=max(self._every, 1) if self._addresses else 1)

    @cached_property
    def for_samples(self) -> Watch:
        """What it must read of samples, across which the readings may run on."""
        return replace(self.for_trials, stride=math.gcd(self.for_trials.stride, self._sample_steps))

    def _shape(self, address: Address) -> tuple[int, ...]:
        return address.oriented(np.broadcast_to(0, self._plan.shape(address.key))).shape

    @property
    def _main_groups(self) -> list[str]:
        """The hidden layers, or if there are none the populations."""
        populations = (group for group in self._plan.groups if group.role == "population")
        return [group.name for group in self._plan.layers or populations]

    def _choose(self, units: Units | None, arrays: Mapping[str, np.ndarray]) -> None:
        if not isinstance(units, Mapping):
            units = {} if units is None else dict.fromkeys(self._main_groups, units)
        asked = {*units, *(address.owner.name for address in self._addresses)}
        for name in asked & {projection.name for projection in self._plan.projections}:
            self._units[name] = np.arange(len(arrays[f"{name}.i"]))
            if not len(self._units[name]):
                raise InputError(f"{name} has no synapses to record; leave it out.")
        matrices = [name for name in self._plan.addresses if Address(self._plan, name).is_matrix]
        for name, given in table("units", units, [*self._units, *matrices]).items():
            if name in self._units:
                self._units[name] = _indices(name, given, self._units[name].shape)
            else:
                address = Address(self._plan, name)
                self._pairs[address.owner.name] = _indices(name, given, self._shape(address))

    def _flat(self, address: Address) -> np.ndarray:
        """Where the chosen values of a variable lie in its array."""
        if not address.is_matrix:
            return self._units[address.owner.name]
        shape = self._plan.shape(address.key)
        places = address.oriented(np.arange(math.prod(shape)).reshape(shape))
        pairs = self._pairs.get(address.owner.name)
        return places.ravel() if pairs is None else places[tuple(pairs.T)]

    def require_room(self, trials: int, steps: int, real: np.dtype) -> None:
        """Refuse a recording of some trials, of at most so many steps, that would not fit."""
        columns = sum(len(self._flat(address)) for address in self._addresses)
        rows = 0 if self._folder else 2 * trials * steps / (self._every or steps)
        if self.for_samples.probes:
            rows += steps / self.for_samples.stride
        remedy = "choose fewer units or a longer time in every, or write it to disk with to="
        # Spikes are read as a value for each neuron in each step, a sample or more at a time.
        spikes = steps * sum(map(len, self.for_samples.spike_probes.values()))
        if 2 * spikes > rows * columns:
            remedy = "choose fewer units, give spikes=False, or use a Simulator"
        require_memory((rows * columns + 2 * spikes) * real.itemsize, "The recording", remedy)

    def _add_rows(self, found: Arrays, steps: np.ndarray, scalars: Scalars) -> None:
        for blocks, address, columns in zip(
            self._values, self._addresses, self._columns, strict=True
        ):
            values = {name: found[key][:, at] for name, (key, at) in columns.items()}
            blocks.append(address.worked_out(values, scalars, steps[:, None], self._flat(address)))

    def add_readings(
        self, probes: Arrays, steps: np.ndarray, offset: int, scalars: Scalars
    ) -> None:
        """Add what was read at some steps of a trial, which began at the recording's ``offset``."""
        kept = (offset + steps) % self._every == 0
        self._add_rows({key: rows[kept] for key, rows in probes.items()}, steps[kept], scalars)

    def add_spikes(self, spikes: Arrays, offset: int) -> None:
        """Add rows of a neuron and a step of such a trial, for each group."""
        for name in spikes.keys() & self._spikes.keys():
            is_chosen = np.isin(spikes[name][:, 0], self._units[name])
            self._spikes[name].append(spikes[name][is_chosen] + (0, offset))

    def end_trial(self, condition: Hashable) -> None:
        """Note that a trial has ended with the steps so far."""
        self._ends.append(self.steps)
        self._conditions.append(condition)

    def add_trials(
        self,
        outcome: Outcome,
        watch: Watch,
        stimulus_steps: np.ndarray,
        conditions: Sequence[Hashable],
        timetables: Sequence[Timetable],
        scalars: Scalars,
    ) -> None:
        """Add a job of whole trials."""
        offset, lengths = self.steps, stimulus_steps + self._interval
        for name, spool in self._spikes.items():
            step, column = np.nonzero(outcome.spike_probes[f"{name}.s"])
            spool.append(np.column_stack([self._units[name][column], offset + step]))
        ends = lengths.cumsum()
        read_at = np.arange(0, ends[-1], watch.stride)
        kept = (offset + read_at) % self._every == 0 if self._every else np.isin(read_at + 1, ends)
        found = {key: rows[kept] for key, rows in outcome.probes.items()}
        found |= {key: outcome.results[key][:, self._probes[key]] for key in watch.results}
        trials = np.searchsorted(ends, read_at[kept], side="right")
        steps = read_at[kept] - (ends - lengths)[trials]
        self._add_rows(found, steps, _as_changed(scalars, timetables, trials, steps))
        for length, condition in zip(lengths.tolist(), conditions, strict=False):
            self.steps += length
            self.end_trial(condition)

    def recording(self, shapes: Mapping[str, tuple[int, ...]]) -> Recording:
        """All that has been added. What follows the last trial's end is one more trial."""
        values, columns = {}, {}
        for address, spool in zip(self._addresses, self._values, strict=True):
            at, rows = (self._units | self._pairs).get(address.owner.name), spool.rows()
            values[address.text] = rows.reshape(-1, *self._shape(address)) if at is None else rows
            columns[address.text] = np.arange(rows.shape[1]) if at is None else at
        is_open = self.steps > max(self._ends, default=0)
        recording = Recording(
            self._plan.dt,
            self.steps,
            self._spiking,
            {name: spool.rows() for name, spool in self._spikes.items()},
            values,
            {found.text: unit_name(found.variable.dimensions) for found in self._addresses},
            columns,
            (0, self._every),
            self._main_groups[0],
            {name: np.array(shape) for name, shape in shapes.items()},
            (*self._ends, self.steps) if is_open else tuple(self._ends),
            (*self._conditions, None) if is_open else tuple(self._conditions),
        )
        if self._folder:
            recording._describe_in(self._folder)
        return recording
