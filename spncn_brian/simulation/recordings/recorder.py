"""Chooses what a back end must read for a recording, and assembles the recording.

A back end reads at the end of a step. What it reads in step n is therefore the value at the time
(n + 1) * dt, which is the time that a ``StateMonitor`` gives it.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spncn_brian.backends.base import Arrays, Job, Outcome, Scalars, Timetable
from spncn_brian.errors import InputError, TooLarge, note
from spncn_brian.files import PathLike
from spncn_brian.language.values import QuantityLike, number, unit_name
from spncn_brian.machine import memory_limit, require_memory
from spncn_brian.plan.groups import Group
from spncn_brian.simulation.addresses import Address
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.recordings.selection import (
    Probes,
    Spiking,
    Units,
    chosen_traces,
    main_groups,
    spiking_neurons,
)
from spncn_brian.simulation.recordings.stores import EndedTrial, InFolder, InMemory
from spncn_brian.simulation.simulation import Simulation

#: The most values that a back end reads in one stretch of an open trial.
_STRETCH_VALUES = 2**21
#: The most memory that a spike takes while it is gathered, sorted and stored.
_SPIKE_BYTES = 80
_KEEP_LESS = "choose fewer units or a longer time in every, or write it to disk with to="
_SO_FAR = (
    "This exception's attribute `recording` has what was recorded until then. In a notebook or at "
    "a prompt, that is sys.last_value.recording."
)


def attach_recording(error: BaseException, recording: Recording) -> None:
    """Attach what was recorded to the exception that has ended a run, with a note that says so."""
    error.recording = recording  # type: ignore[attr-defined]
    error.add_note(_SO_FAR)


def _scalars_at_readings(
    scalars: Scalars, timetables: Sequence[Timetable], trials: np.ndarray, steps: np.ndarray
) -> dict[str, Any]:
    """Return the scalar parameters. One that a cue changes becomes a column, by reading."""
    values: dict[str, Any] = dict(scalars)
    for trial, timetable in enumerate(timetables):
        for cue in timetable.cues:
            if cue.key in scalars:
                is_on = (trials == trial) & (cue.start <= steps) & (steps < cue.stop)
                values[cue.key] = np.where(is_on[:, None], cue.rows, values[cue.key])
    return values


class Recorder:
    """Gathers a recording. The arguments are those of ``model.record``.

    A caller adds what has run and then calls `commit`, all within one `uninterrupted` block.
    """

    def __init__(
        self,
        simulation: Simulation,
        variables: str | Iterable[str],
        units: Units | None,
        every: QuantityLike | None,
        spikes: Spiking,
        to: PathLike | None,
    ) -> None:
        plan, timing = simulation.plan, simulation.graph.timing
        self._dt, self._itemsize = plan.dt, simulation.real.itemsize
        #: The steps from one reading to the next, or 0 for one at the end of each trial.
        self._every = 1
        if isinstance(every, str) and every == "sample":
            self._every = 0
        elif every is not None:
            self._every = timing.steps_of("every", number("every", every, "ms", positive=True))
        #: The steps between the back end's readings in whole trials. Some of these are dropped.
        self._stride = self._every
        #: Whether the trials are plain samples, across which the readings run on.
        self._has_plain_samples = False
        self._spiking = spiking_neurons(plan, spikes)
        self._is_kept = {
            group.name: np.isin(np.arange(group.size), self._spiking[group.name])
            for group in plan.groups
            if group.name in self._spiking
        }
        traces = chosen_traces(plan, variables, units, simulation.arrays)
        self._probes = Probes(traces, simulation.arrays)
        self._columns = sum(len(trace.flat) for trace in traces)
        #: The steps that have been recorded, and the step at which the last trial ended.
        self.steps = self._last_end = 0
        #: The bytes that are known to fit in memory. Asking the system at each call is too slow.
        self._room = 2.0**24
        empty = self._empty_recording(simulation).to_arrays()
        with uninterrupted():
            self.store = InMemory(empty) if to is None else InFolder(empty, to)

    def _empty_recording(self, simulation: Simulation) -> Recording:
        plan = simulation.plan
        traces = {trace.address.text: trace for trace in self._probes.traces}
        populations = self._spiking or spiking_neurons(plan, True)
        candidates = (*main_groups(plan), *populations)
        return Recording(
            _dt=plan.dt,
            _steps=0,
            _units=populations,
            _spikes={name: np.empty((0, 2), int) for name in self._spiking},
            _values={name: np.empty((0, *traces[name].shape), simulation.real) for name in traces},
            _unit_names={
                name: unit_name(traces[name].address.variable.dimensions) for name in traces
            },
            _columns={name: traces[name].columns for name in traces},
            _readings=(1, self._every),
            _first_layer=next(name for name in candidates if name in populations),
            _shapes={
                name: np.array(grid) for name, grid in simulation.graph.geometry.grids.items()
            },
        )

    def _require_memory(self, size: float, remedy: str) -> None:
        if size > self._room:
            require_memory(size, "The recording", remedy)
            self._room = 1.05 * size

    def _add_readings(self, rows: Arrays, steps: np.ndarray, scalars: Scalars) -> None:
        """Add the rows that were read at the ends of some steps of their trials."""
        if len(steps):
            for name, values in self._probes.values(rows, steps + 1, scalars).items():
                self.store.add_rows(f"values/{name}", values)

    def end_trial(self, condition: Hashable) -> None:
        """Mark the end of a trial at the present step."""
        if self.steps > self._last_end:
            self.store.add_trial(EndedTrial(self.steps, condition))
            self._last_end = self.steps

    def commit(self) -> None:
        """Make everything that has been added part of the recording."""
        self.store.commit(self.steps)
        # How many spikes there will be is not known beforehand.
        self._require_memory(
            2 * self.store.size, "name fewer populations in spikes, or write it to disk with to="
        )

    def recording(self) -> Recording:
        """Return the recording so far. Any steps after the last trial's end are one more trial."""
        try:
            with uninterrupted():
                self.store.commit(self.steps)
        except InputError as error:
            note(f"The end of the recording is missing. {error}")
        return Recording.from_arrays(self.store.arrays())

    # Whole trials

    @property
    def _reads_trial_ends(self) -> bool:
        """Whether a job's ``results`` suffice: only neurons are read, and only as trials end."""
        owners = (trace.address.owner for trace in self._probes.traces)
        return not self._every and all(isinstance(owner, Group) for owner in owners)

    def expect(self, trials: int, longest: int, sample_steps: int) -> None:
        """Get ready for trials of at most ``longest`` steps, or refuse if they would not fit.

        ``sample_steps`` is the length of plain samples, or 0 for `Trial` objects.
        """
        self._has_plain_samples = bool(sample_steps)
        self._stride = math.gcd(self._every, sample_steps) if self._every else 0
        rows = 0 if self.store.is_on_disk else 2 * trials * longest / (self._every or longest)
        if not self._reads_trial_ends:
            rows += longest / (self._stride or longest)
        self._require_memory(rows * self._columns * self._itemsize, _KEEP_LESS)

    def values_per_step(self, longest: int) -> int:
        """Return the most values that a back end keeps for each step, if every neuron fires."""
        probes = 0 if self._reads_trial_ends else self._probes.count // (self._stride or longest)
        return probes + sum(map(len, self._spiking.values()))

    def with_trial_readings(self, job: Job) -> Job:
        """Return a job of whole trials that also reads what the recording needs."""
        job = replace(job, spikes=self._spiking, most_spikes=self._most_spikes)
        if not self._probes.traces:
            return job
        if self._reads_trial_ends:
            return replace(job, results=tuple(self._probes.indices))
        stride = math.gcd(self._stride, *job.lengths) if self._stride else 0
        if stride != self._stride and not self._has_plain_samples:
            raise InputError(
                "A trial is no whole number of times every; choose an every that fits all trials."
            )
        return replace(job, probes=self._probes.indices, stride=stride)

    @cached_property
    def _most_spikes(self) -> int:
        return int(memory_limit() / _SPIKE_BYTES)

    def add_trials(self, outcome: Outcome, scalars: Scalars) -> None:
        """Add and commit the trials that a job has run."""
        job = outcome.job
        offset, edges = self.steps, job.edges[: outcome.samples + 1]
        if outcome.lacks_spikes:
            raise TooLarge(
                f"A trial has more than {job.most_spikes:,} spikes, which do not fit in "
                "memory; name fewer neurons in spikes, or use a Simulator with to=."
            )
        self.add_spikes(outcome.spikes, offset)
        if self._columns and self._every:
            read_at = np.arange(0, edges[-1], job.stride)
            kept = (offset + read_at) % self._every == 0
        else:
            read_at, kept = edges[1:] - 1, np.full(outcome.samples, True)
        found = {
            key: outcome.probes[key][kept] if job.probes else outcome.results[key][:, at]
            for key, at in self._probes.indices.items()
        }
        trials = np.searchsorted(edges, read_at[kept], side="right") - 1
        steps = read_at[kept] - edges[trials]
        self._add_readings(
            found, steps, _scalars_at_readings(scalars, job.timetables, trials, steps)
        )
        for trial, end in enumerate(edges[1:].tolist()):
            self.steps = offset + end
            self.end_trial(job.timetables[trial].condition if job.timetables else None)
        self.commit()

    # Stretches of an open trial

    def refresh(self, simulation: Simulation) -> None:
        """Find the recorded variables again in a simulation whose plan may have changed."""
        plan, traces = simulation.plan, []
        if plan.dt != self._dt:
            raise InputError("The model's dt has changed; make a new simulator.")
        for trace in self._probes.traces:
            name, dimensions = trace.address.text, trace.address.variable.dimensions
            address = Address(plan, name)
            if name not in plan.addresses or address.variable.dimensions is not dimensions:
                raise InputError(
                    f"The model no longer has {name} in the same unit; make a new simulator."
                )
            traces.append(trace._replace(address=address))
        for group in plan.groups:
            if group.relay and group.name in self._spiking:
                raise InputError(f"{group.name} only repeats spikes; leave it out of spikes.")
        self._probes, self._itemsize = Probes(traces, simulation.arrays), simulation.real.itemsize

    @property
    def _reads_between_stretches(self) -> bool:
        """Whether stretches end at the readings, as probing every step would be too large."""
        return self._every * self._probes.count > _STRETCH_VALUES

    def with_stretch_readings(self, job: Job) -> Job:
        """Return the job of an open trial that also reads, in every step, what is recorded."""
        indices = {} if self._reads_between_stretches else self._probes.indices
        return replace(job, probes=indices, spikes=self._spiking)

    def require_memory_for_steps(self, steps: int) -> None:
        """Refuse to go on for so many steps if their readings would not fit."""
        if self._columns and not self.store.is_on_disk:
            more = math.ceil(steps / self._every) * self._columns * self._itemsize
            self._require_memory(2 * (self.store.size + more), _KEEP_LESS)

    def limit_stretch(self, steps: int) -> int:
        """Return how many of ``steps`` the next stretch may have, so that its readings fit."""
        if self._reads_between_stretches:
            return min(steps, -self.steps % self._every + 1)
        widest = max(self._probes.count, self._columns // self._every, 1)
        return min(steps, max(_STRETCH_VALUES // widest, 1))

    def add_stretch(self, steps: range, probes: Arrays, simulation: Simulation) -> None:
        """Add some steps of a trial that have just run, with the rows that the back end read."""
        if self._columns:
            kept = slice(-self.steps % self._every, None, self._every)
            if read_in := steps[kept]:
                if self._reads_between_stretches:
                    rows = self._probes.read(simulation.arrays)
                else:
                    rows = {key: table[kept] for key, table in probes.items()}
                self._add_readings(rows, np.array(read_in), simulation.parameters())
        self.steps += len(steps)

    def add_spikes(self, spikes: Mapping[str, np.ndarray], offset: int) -> None:
        """Add rows of (neuron, step), whose steps count from the recording's step ``offset``."""
        for name, is_kept in self._is_kept.items():
            if name not in spikes:
                continue
            neurons = spikes[name][:, 0]
            rows = spikes[name][is_kept[neurons]]
            if len(rows):
                self.store.add_rows(f"spikes/{name}", np.add(rows, (0, offset)))
