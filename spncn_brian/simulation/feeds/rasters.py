"""Recorded spikes as the samples of one input."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from spncn_brian.data.spikes.recorded_trials import RecordedTrial
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.errors import InputError
from spncn_brian.machine import require_memory
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.simulation.feeds.intensities import Reader
from spncn_brian.simulation.feeds.spikes import SLACK, Cut, as_samples

MERGED = "Spikes of one input that fall in one time step count as one; shorten dt."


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


class Recordings(Reader):
    """Recorded spikes. If they are ``trials``, each should be one sample."""

    def __init__(
        self, recordings: Iterable[Any], part: Input, timing: Timing, trials: bool
    ) -> None:
        super().__init__()
        self._part, self._timing = part, timing
        samples: Iterable[Sequence[RecordedTrial] | Cut] = map(self._samples_of, recordings)
        self._total = len(recordings) if isinstance(recordings, Sequence) else None
        if self._total is not None:
            self.labels = []
            samples = list(samples)
            self.length = sum(
                sample.count if isinstance(sample, Cut) else len(sample) for sample in samples
            )
        self._samples = self._each(samples, trials)

    def _samples_of(self, item: Any) -> Sequence[RecordedTrial] | Cut:
        if is_labelled(item):
            item, label = item
            self.labels.append(np.asarray(label).tolist())
        samples = as_samples(item, self._timing)
        if isinstance(samples, Cut):  # A neuron that does not fit is found before any is learned.
            inputs_of(samples.store.neurons, samples.sensor, self._part)
        return samples

    def _each(
        self, recordings: Iterable[Sequence[RecordedTrial] | Cut], trials: bool
    ) -> Iterator[RecordedTrial]:
        for number, recording in enumerate(recordings):
            if trials and isinstance(recording, Cut) and recording.count > 1:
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

    def _fill(self, raster: np.ndarray, trial: RecordedTrial) -> None:
        (neurons, times), length = trial.read(), self._timing.stimulus_steps
        steps = times / float(self._timing.dt)
        if not (shown := steps <= length + SLACK).all():
            self._tell(
                "late",
                "A trial is longer than the stimulus, and its later spikes are not shown; "
                "lengthen stimulus to show all.",
            )
        steps = np.minimum(np.floor(steps[shown] + SLACK).astype(int), length - 1)
        raster[steps, inputs_of(neurons[shown], trial.sensor, self._part)] = 1
        if np.count_nonzero(raster) < len(steps):
            self._tell("merged", MERGED)

    def take(self, count: int) -> np.ndarray:
        """The (steps, inputs) rasters of the next samples."""
        trials = list(itertools.islice(self._samples, count))
        # A back end may hold a copy.
        size = len(trials) * self._timing.steps * self._part.size
        if size > 2**24:
            require_memory(
                2 * size, f"A sample of spikes for {self._part.name}", "shorten stimulus"
            )
        rasters = np.zeros((len(trials), self._timing.steps, self._part.size), np.uint8)
        for raster, trial in zip(rasters, trials, strict=True):
            self._fill(raster, trial)
        if all(trial.gaps is None for trial in trials):
            return rasters
        pairs, dt = zip(rasters, trials, strict=True), float(self._timing.dt)
        return np.ma.stack([with_gaps_masked(raster, trial.gaps, dt) for raster, trial in pairs])

    def held(self) -> list[RecordedTrial]:
        """A trial for each sample."""
        return list(self._samples)
