"""Makes a data set from a file of spikes: its trials, or pieces of its one recording."""

import dataclasses
from functools import partial

import numpy as np

from spncn_brian.data.dataset import Dataset, assemble_trials
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import (
    RecordedTrial,
    RecordedTrials,
    SpikeFile,
    observed_rows,
    separate_trials,
    windows,
)
from spncn_brian.data.spikes.store import SpikeArrays
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory

#: An input has a neuron for each index up to the highest, unless more than this many never fire.
_MOST_SILENT = 2000


def _read_renumbered(trial: RecordedTrial, neurons: np.ndarray) -> SpikeArrays:
    indices, times = trial.read()
    return np.searchsorted(neurons, indices), times


def _renumbered(trial: RecordedTrial, neurons: np.ndarray) -> RecordedTrial:
    """Return the trial with each neuron's index replaced by its position in ``neurons``."""
    gaps = trial.gaps
    if gaps is not None:
        gaps = gaps[np.isin(gaps[:, 0], neurons)]
        gaps[:, 0] = np.searchsorted(neurons, gaps[:, 0])
    return RecordedTrial(partial(_read_renumbered, trial, neurons), trial.seconds, gaps=gaps)


def _cut(name: str, file: SpikeFile, seconds: float) -> list[RecordedTrial]:
    """Cut a recording into samples of equal length, and leave out the unobserved ones."""
    store = file.store
    if not (store and store.count):
        raise InputError(f"{name} has no spikes; give a file that has some.")
    first = int(store.first / seconds)
    last = int(max(store.last, file.seconds or 0) / seconds - 1e-9)
    require_memory(600 * (last - first), f"Cutting {name} into samples", "check its time unit")
    edges = np.arange(first, max(last, first) + 2) * seconds
    rows = observed_rows(name, "samples", edges[:-1], edges[1:], file.observed)
    trials = windows(store, edges[:-1].tolist(), edges[1:].tolist(), file.gaps)
    return [trials[row] for row in rows]


def spike_dataset(
    name: str, file: SpikeFile, seconds: float, seed: int, options: ReadOptions
) -> Dataset:
    """Make a data set of a file's trials, or of pieces ``seconds`` long if it has no trials."""
    trials = separate_trials(name, file, options.guesses) or _cut(name, file, seconds)
    if len(trials) < 2:
        raise InputError(
            f"{name} makes only one sample; give a longer recording, or a folder of them."
        )
    inputs, store = file.inputs, file.store
    if store and not file.sensor and inputs[0] > len(store.neurons) + _MOST_SILENT:
        note(
            f"The numbers of the neurons in {name} reach {inputs[0] - 1:,}, so the inputs stand "
            f"for the {len(store.neurons):,} that fire, in order."
        )
        trials = [_renumbered(trial, store.neurons) for trial in trials]
        inputs = (len(store.neurons),)
    parts = file.parts or ["train"] * len(trials)
    data = assemble_trials(name, RecordedTrials(trials, inputs), file.labels, parts, seed, options)
    return dataclasses.replace(data, image_shape=file.sensor)
