"""Recorded spikes as the samples of one input."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from spncn_brian.data.spikes.recorded_trials import RecordedTrial
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.simulation.feeds.intensities import SampleReader
from spncn_brian.simulation.feeds.spikes import (
    SLACK,
    SplitRecording,
    as_samples,
    steps_of_recording,
)

#: Spikes that have to move by more steps than this are worth a note.
_FEW_STEPS = 4


def is_labelled(item: Any) -> bool:
    """Whether something is a recording with its label, as Tonic's data sets give them."""
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and is_recording(item[0]) and not is_recording(item[1])


def _camera(part: Input, has_rows: bool) -> tuple[int, ...]:
    """The rows, columns and polarities for which an input has room."""
    shape = part._neurons
    if not has_rows:
        sides = [side for side in shape if side > 1]
        return (1, sides[0], 2) if len(sides) == 2 and sides[1] == 2 else (1, part.size, 1)
    if len(shape) == 2 or (len(shape) == 3 and shape[2] <= 2):
        return (*shape, 1)[:3]
    for polarities in (1, 2) if len(shape) == 1 else ():
        if (side := math.isqrt(part.size // polarities)) ** 2 * polarities == part.size:
            return side, side, polarities
    raise InputError(
        f"Events have rows and columns, and the input {part.name!r} has the shape {shape}; give it "
        "(rows, columns, 2), or (rows, columns) to merge the polarities."
    )


def inputs_of(neurons: np.ndarray, sensor: tuple[int, ...] | None, part: Input) -> np.ndarray:
    """The input neuron of each recorded one, or of each pixel and polarity of a camera."""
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
    """A (steps, inputs) raster that is silent and masked in each step that a gap reaches into."""
    if gaps is None:
        return raster
    mask = np.zeros(raster.shape, bool)
    for neuron, start, stop in gaps[gaps[:, 0] < raster.shape[1]].tolist():
        mask[int(start / dt + SLACK) : math.ceil(stop / dt - SLACK), int(neuron)] = True
    return np.ma.masked_array(raster * ~mask, mask)


def rates_of_rasters(rasters: Sequence[np.ndarray], seconds: np.ndarray) -> np.ndarray:
    """A row of rates for each raster, which is masked for an input that has a gap."""
    rates = np.array([np.asarray(raster).sum(axis=0) for raster in rasters]) / seconds[:, None]
    if not any(map(np.ma.is_masked, rasters)):
        return rates
    return np.ma.masked_array(rates, [np.ma.getmaskarray(raster).any(axis=0) for raster in rasters])


def steps_to_show(trial: RecordedTrial, timing: Timing) -> int:
    """The steps of the stimulus, or those of a recorded trial that is longer."""
    steps = steps_of_recording(trial, float(timing.dt))
    if steps <= timing.stimulus_steps:
        return timing.stimulus_steps
    return timing.steps_of("The length of a recorded trial", steps * timing.dt)


def rasters_of(
    trials: Sequence[RecordedTrial], stimulus_steps: np.ndarray, part: Input, timing: Timing
) -> list[np.ndarray]:
    """A (steps, inputs) raster for each trial, over its stimulus and the interval after it."""
    dt, interval = float(timing.dt), timing.steps - timing.stimulus_steps
    if (size := int((stimulus_steps + interval).sum()) * part.size) > 2**24:
        require_memory(3 * size, f"A sample of spikes for {part.name}", "shorten stimulus")
    rasters = []
    for trial, length in zip(trials, stimulus_steps.tolist(), strict=True):
        recorded, times = trial.read()
        neurons = inputs_of(recorded, trial.sensor, part)
        raster = np.zeros((length + interval, part.size), np.uint8)
        raster[spread_over_steps(part.name, neurons, times, dt, length), neurons] = 1
        rasters.append(with_gaps_masked(raster, trial.gaps, dt))
    return rasters


class SpikeReader(SampleReader):
    """Recorded spikes. If they are ``trials``, each should be one sample."""

    def __init__(
        self, recordings: Iterable[Any], part: Input, timing: Timing, trials: bool
    ) -> None:
        super().__init__()
        self._part, self._timing = part, timing
        samples: Iterable[Sequence[RecordedTrial] | SplitRecording] = map(
            self._samples_of, recordings
        )
        self._total = len(recordings) if isinstance(recordings, Sequence) else None
        if self._total is not None:
            self.labels = []
            samples = list(samples)
            self.length = sum(
                sample.count if isinstance(sample, SplitRecording) else len(sample)
                for sample in samples
            )
        self._samples = self._each(samples, trials)

    def _samples_of(self, item: Any) -> Sequence[RecordedTrial] | SplitRecording:
        if is_labelled(item):
            item, label = item
            self.labels.append(np.asarray(label).tolist())
        samples = as_samples(item, self._timing)
        if isinstance(
            samples, SplitRecording
        ):  # A neuron that does not fit is found before any is learned.
            inputs_of(samples.store.neurons, samples.sensor, self._part)
        return samples

    def _each(
        self, recordings: Iterable[Sequence[RecordedTrial] | SplitRecording], trials: bool
    ) -> Iterator[RecordedTrial]:
        for number, recording in enumerate(recordings):
            if trials and isinstance(recording, SplitRecording) and recording.count > 1:
                rows = (
                    f"{self._total} recordings give {self.length} rows"
                    if self._total
                    else "rows and recordings differ"
                )
                self._tell(
                    "cut",
                    f"Recording {number} is longer than the stimulus and was cut into "
                    f"{recording.count} samples, so {rows}; for one row each, lengthen stimulus or "
                    "crop them.",
                )
            yield from recording

    def take(self, count: int) -> list[RecordedTrial]:
        """The next samples."""
        return list(itertools.islice(self._samples, count))

    def remaining(self) -> list[RecordedTrial]:
        """A trial for each sample."""
        return list(self._samples)
