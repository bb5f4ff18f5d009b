"""Splits a recording of spikes into samples of the length of the stimulus."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from brian2 import second

from spncn_brian.data.spikes.neo_files import inputs_of_trains, neo_spikes
from spncn_brian.data.spikes.recorded_trials import (
    RecordedTrial,
    SpikeFile,
    gaps_within,
    observed_rows,
)
from spncn_brian.data.spikes.spikes import Spikes, as_recorded, is_recording
from spncn_brian.data.spikes.store import SpikeStore
from spncn_brian.errors import note
from spncn_brian.parts.timing import Timing

#: A spike time that is early by at most this share of a step, from rounding, counts for that step.
SLACK = 1e-3
#: If more than this many samples are empty at the start, and they are the majority, then the
#: recording's clock started long before the recording did.
_MANY_EMPTY = 100


def _samples_to_use(file: SpikeFile, store: SpikeStore, end: int, seconds: float) -> Sequence[int]:
    """Return the numbers of the samples, without any before the start or in unobserved time."""
    first = int(file.start / seconds + 1e-9)
    before = int(min(store.first / seconds, end - 1))  # the samples before the first spike
    if store.count and before - first > max(_MANY_EMPTY, end - before):
        found = f"The first spike comes {store.first:g} s after zero"
        if file.inputs:
            note(
                f"{found}, so the samples start there; Spikes(indices, times) keeps the empty ones."
            )
            first = before
        else:
            note(f"{found}, so the first {before:,} samples are empty; shift the times.")
    elif first:
        note(f"The recording began at {file.start:g} s, so the samples start there.")
    if file.observed is None:
        return range(first, end)
    starts = np.arange(first, end) * seconds
    observed = observed_rows("the recording", "samples", starts, starts + seconds, file.observed)
    return (first + observed).tolist()


class SplitRecording:
    """A recording of spikes as a sequence of consecutive samples."""

    def __init__(self, spikes: Spikes, timing: Timing) -> None:
        self.store, self.sensor, self._timing = spikes._store(), spikes._file.sensor, timing
        self._gaps = spikes._file.gaps
        # A duration is rounded to whole steps, but the step of the last spike must be included.
        steps = 0 if spikes.duration is None else round(float(spikes.duration / timing.dt))
        needed = max(steps, math.ceil(self.store.last / float(timing.dt) - SLACK), 1)
        self._end = math.ceil(needed / timing.stimulus_steps)
        self._samples = _samples_to_use(spikes._file, self.store, self._end, float(timing.stimulus))

    def __len__(self) -> int:
        return len(self._samples)

    def _read(self, sample: int) -> tuple[np.ndarray, np.ndarray]:
        dt, length = float(self._timing.dt), self._timing.stimulus_steps
        first = sample * length
        indices, times = self.store.between((first - 1) * dt, (first + length + 1) * dt)
        steps = np.minimum(np.floor(times / dt + SLACK), self._end * length - 1) - first
        within = (steps >= 0) & (steps < length)
        return indices[within], steps[within] * dt

    def __iter__(self) -> Iterator[RecordedTrial]:
        seconds = float(self._timing.stimulus)
        for sample in self._samples:
            gaps = gaps_within(self._gaps, sample * seconds, (sample + 1) * seconds)
            yield RecordedTrial(partial(self._read, sample), seconds, self.sensor, gaps)


def with_units_aligned(recordings: Sequence[Any]) -> Sequence[Any]:
    """If the recordings are Neo segments, give each unit the same input neuron in all of them."""
    trains = [getattr(recording, "spiketrains", recording) for recording in recordings]
    if not all(
        is_recording(row) and hasattr(row, "__len__") and len(row) and hasattr(row[0], "t_stop")
        for row in trains
    ):
        return recordings
    trains = list(map(list, trains))
    inputs = inputs_of_trains("the samples", trains, own_numbers=False)[0]
    blocks = itertools.starmap(neo_spikes, zip(trains, inputs, strict=True))
    return [Spikes(units, times * second, length * second) for (units, times), length in blocks]


def as_samples(value: object, timing: Timing) -> Sequence[RecordedTrial] | SplitRecording:
    """Return the samples of a recording: its own trials, or else consecutive pieces."""
    recorded = as_recorded(value)
    if isinstance(recorded, RecordedTrial):
        return [recorded]
    return recorded._file.trials or SplitRecording(recorded, timing)


def steps_of_recording(value: object, dt: float) -> int:
    """Return the number of steps that a recording needs, or 0 if it has no length."""
    recorded = as_recorded(value)
    if isinstance(recorded, RecordedTrial):
        return math.ceil(recorded.seconds / dt - SLACK)
    if recorded.duration is not None:
        return math.ceil(float(recorded.duration) / dt - SLACK)
    return int(float(recorded.times.max()) / dt + SLACK) + 1 if len(recorded.times) else 0
