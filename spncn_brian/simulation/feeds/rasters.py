"""Turns recorded spikes into rasters: arrays of 0 and 1, with a row for each step."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, MutableSequence, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spncn_brian.data.spikes.recorded_trials import RecordedTrial
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.errors import InputError, Notes, note
from spncn_brian.language.values import plain
from spncn_brian.machine import require_memory
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.simulation.feeds.intensities import Samples
from spncn_brian.simulation.feeds.spikes import (
    SLACK,
    SplitRecording,
    as_samples,
    steps_of_recording,
)

#: Warn if a spike has to be moved by more steps than this.
_FEW_STEPS = 4


def is_labelled(item: Any) -> bool:
    """Return whether an item is a (recording, label) pair, as Tonic's data sets give them."""
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and is_recording(item[0]) and not is_recording(item[1])


def _camera(part: Input, has_rows: bool) -> tuple[int, ...]:
    """Return the rows, columns and polarities of the event camera that an input has room for."""
    shape = part._neurons
    if not has_rows:
        sides = [side for side in shape if side > 1]
        return (1, sides[0], 2) if len(sides) == 2 and sides[1] == 2 else (1, part.size, 1)
    if len(shape) == 2 or (len(shape) == 3 and shape[2] <= 2):
        return (*shape, 1)[:3]
    if len(shape) == 1:  # A flat input is taken for a square camera.
        for polarities in (1, 2):
            side = math.isqrt(part.size // polarities)
            if side**2 * polarities == part.size:
                return side, side, polarities
    raise InputError(
        f"Events have rows and columns, and the input {part.name!r} has the shape {shape}; give it "
        "(rows, columns, 2), or (rows, columns) to merge the polarities."
    )


def inputs_of(neurons: np.ndarray, sensor: tuple[int, ...] | None, part: Input) -> np.ndarray:
    """Return the input neuron for each spike of a recorded neuron, or of a camera's pixel."""
    if sensor is None:
        if neurons.max(initial=0) >= part.size:
            raise InputError(
                f"A spike has the index {neurons.max()}, and the model has {part.size} inputs, "
                "counted from 0; make the model with more inputs."
            )
        return neurons
    rows, columns, polarities = _camera(part, len(sensor) == 3)
    y, x, on = np.unravel_index(neurons, (1, *sensor)[-3:])
    if y.max(initial=0) >= rows or x.max(initial=0) >= columns:
        raise InputError(
            f"Events reach row {y.max()} and column {x.max()}, counted from 0, and the input "
            f"{part.name!r} has {rows} x {columns} pixels; give it a larger shape."
        )
    return (y * columns + x) * polarities + on * (polarities - 1)


def spread_over_steps(
    name: str, neurons: np.ndarray, times: np.ndarray, dt: float, length: int
) -> np.ndarray:
    """Give each spike of an input its own step, as a neuron fires at most once in a step.

    A spike whose step is taken goes to the next free one. Where the ``length`` steps end too soon
    for that, the spikes before it move forward to make room.
    """
    steps = np.minimum(np.floor(times / dt + SLACK).astype(np.int64), length - 1)
    neurons = neurons.astype(np.int64)
    order = np.argsort(neurons * length + steps)
    cells, wanted = neurons[order], steps[order]
    if np.diff(cells * length + wanted).all():
        return steps
    counts = np.bincount(cells)
    if counts.max() > length:
        raise InputError(
            f"Neuron {counts.argmax()} of {name} has {counts.max()} spikes in {length} step(s), "
            "and can fire once in each; shorten dt."
        )
    rank = np.arange(len(cells)) - np.searchsorted(cells, cells)
    # The offset keeps the running maximum from reaching into the next neuron's spikes.
    offset = 2 * length * cells - rank
    earliest_free = np.maximum.accumulate(wanted + offset) - offset
    steps[order] = np.minimum(earliest_free, length - counts[cells] + rank)
    if np.abs(steps[order] - wanted).max() > _FEW_STEPS:
        note(
            f"A neuron of {name} has bursts of more than one spike a step, which are spread over "
            f"more than {_FEW_STEPS} further steps; shorten dt to keep their times."
        )
    return steps


def with_gaps_masked(raster: np.ndarray, gaps: np.ndarray | None, dt: float) -> np.ndarray:
    """Mask and silence each step of a raster that overlaps a gap of (neuron, start, stop)."""
    if gaps is None:
        return raster
    mask = np.zeros(raster.shape, bool)
    for neuron, start, stop in gaps[gaps[:, 0] < raster.shape[1]].tolist():
        mask[int(start / dt + SLACK) : math.ceil(stop / dt - SLACK), int(neuron)] = True
    return np.ma.masked_array(raster * ~mask, mask)


def rates_of_rasters(rasters: Sequence[np.ndarray], seconds: np.ndarray) -> np.ndarray:
    """Return a row of mean rates for each raster. A neuron that has a gap is masked."""
    rates = np.array([np.asarray(raster).sum(axis=0) for raster in rasters]) / seconds[:, None]
    if not any(map(np.ma.is_masked, rasters)):
        return rates
    return np.ma.masked_array(rates, [np.ma.getmaskarray(raster).any(axis=0) for raster in rasters])


def steps_to_show(trial: RecordedTrial, timing: Timing) -> int:
    """Return the steps of the stimulus, or those of the recorded trial if it is longer."""
    steps = steps_of_recording(trial, float(timing.dt))
    if steps <= timing.stimulus_steps:
        return timing.stimulus_steps
    return timing.steps_of("The length of a recorded trial", steps * timing.dt)


def rasters_of(
    trials: Sequence[RecordedTrial], stimulus_steps: np.ndarray, part: Input, timing: Timing
) -> list[np.ndarray]:
    """Return a (steps, inputs) raster for each trial, over its stimulus and its interval."""
    dt, interval = float(timing.dt), timing.steps - timing.stimulus_steps
    size = int((stimulus_steps + interval).sum()) * part.size
    if size > 2**24:
        require_memory(3 * size, f"A sample of spikes for {part.name}", "shorten stimulus")
    rasters = []
    for trial, length in zip(trials, stimulus_steps.tolist(), strict=True):
        recorded, times = trial.read()
        neurons = inputs_of(recorded, trial.sensor, part)
        raster = np.zeros((length + interval, part.size), np.uint8)
        raster[spread_over_steps(part.name, neurons, times, dt, length), neurons] = 1
        rasters.append(with_gaps_masked(raster, trial.gaps, dt))
    return rasters


class SpikeReader:
    """Reads recordings of spikes as samples. With ``are_trials``, each should give one sample."""

    def __init__(
        self, recordings: Iterable[Any], part: Input, timing: Timing, are_trials: bool
    ) -> None:
        self._part, self._timing = part, timing
        #: The labels that came paired with the recordings. An iterator's are dropped by default.
        self.labels: MutableSequence[Any] = deque(maxlen=0)
        #: The number of samples, if it is known.
        self.length: int | None = None
        self._consequence_of_split = "rows and recordings differ"
        samples: Iterable[Sequence[RecordedTrial] | SplitRecording]
        samples = map(self._samples_of, recordings)
        if isinstance(recordings, Sequence):
            self.labels = []
            samples = list(samples)
            self.length = sum(map(len, samples))
            self._consequence_of_split = f"{len(recordings)} recordings give {self.length} rows"
        self._samples = self._flattened(samples, are_trials)

    def _samples_of(self, item: Any) -> Sequence[RecordedTrial] | SplitRecording:
        if is_labelled(item):
            item, label = item
            self.labels.append(np.asarray(label).tolist())
        samples = as_samples(item, self._timing)
        if isinstance(samples, SplitRecording):  # Refuse a bad index before anything is learned.
            inputs_of(samples.store.neurons, samples.sensor, self._part)
        return samples

    def _flattened(
        self, recordings: Iterable[Sequence[RecordedTrial] | SplitRecording], are_trials: bool
    ) -> Iterator[RecordedTrial]:
        notes = Notes()
        for number, recording in enumerate(recordings):
            if are_trials and isinstance(recording, SplitRecording) and len(recording) > 1:
                notes.once(
                    f"Recording {number} is longer than the stimulus and was cut into "
                    f"{len(recording)} samples, so {self._consequence_of_split}; for one row each, "
                    "lengthen stimulus or crop them.",
                    kind="cut",
                )
            yield from recording

    def take(self, count: int) -> list[RecordedTrial]:
        """Return up to ``count`` more samples."""
        return list(itertools.islice(self._samples, count))

    def remaining(self) -> list[RecordedTrial]:
        """Return all samples that are left."""
        return list(self._samples)


class SpikeTrains:
    """One input's recorded spikes for a trial or a simulator's call, timed from its start."""

    def __init__(self, recording: Samples, part: Input, timing: Timing, steps: int) -> None:
        whole = replace(timing, stimulus=steps * timing.dt, interval=0 * timing.dt)
        samples = as_samples(recording, whole)
        if len(samples) > 1:
            raise InputError(
                f"The spikes for {part.name} go on for longer than the {plain(whole.stimulus)} of "
                "this call, or have several trials; time them from the call's start, or run longer."
            )
        (trial,) = samples
        neurons, times = trial.read()
        late = times / float(timing.dt) > steps + SLACK
        if late.any():
            raise InputError(
                f"A spike for {part.name} comes after the {plain(whole.stimulus)} of this call; "
                "run longer."
            )
        self._size, self.gaps = part.size, trial.gaps
        self._neurons = inputs_of(neurons, trial.sensor, part)
        self._steps = spread_over_steps(part.name, self._neurons, times, float(timing.dt), steps)

    def raster(self, first: int, steps: int) -> np.ndarray:
        """Return the raster of ``steps`` steps, from the step ``first`` on."""
        raster = np.zeros((steps, self._size), np.uint8)
        within = (first <= self._steps) & (self._steps < first + steps)
        raster[self._steps[within] - first, self._neurons[within]] = 1
        return raster
