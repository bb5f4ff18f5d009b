"""Chooses the reader for a file of spikes, and makes a data set of what it holds."""

import dataclasses
from functools import partial
from pathlib import Path

import numpy as np

from spncn_brian.data.dataset import Dataset, Parts, assemble
from spncn_brian.data.spikes import text as spike_text
from spncn_brian.data.spikes.events import holds_events, read_events
from spncn_brian.data.spikes.libraries import read_neo, read_nwb
from spncn_brian.data.spikes.recorded_trials import SpikeFile, Trial, Trials, windows
from spncn_brian.data.spikes.store import Block
from spncn_brian.errors import InputError, note
from spncn_brian.files import ARCHIVES
from spncn_brian.machine import require_memory

_TEXT = {"", ".txt", ".csv", ".tsv", ".dat", ".gz", *spike_text.SUFFIXES}
#: Of Neo's formats, those that are no kind of table or array.
_OF_NEO = {
    ".nix",
    ".nev",
    ".plx",
    ".pl2",
    ".nex",
    ".smr",
    ".smrx",
    ".ntt",
    ".nse",
    ".kwik",
    ".f32",
    ".src",
}
#: An input has a neuron for each number up to the highest, unless that would be mostly waste.
_SPARE_NEURONS = 2000


def _is_archive(path: Path) -> bool:
    return bool(ARCHIVES & {suffix.lower() for suffix in path.suffixes[-2:]})


def holds_spikes(path: Path) -> bool:
    """Whether a source of data is to be read as spikes."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return holds_events(path)
    if suffix in (".nwb", ".bin", *_OF_NEO) or _is_archive(path):
        return True
    return suffix in _TEXT and spike_text.is_spike_list(path)


def read_spikes(path: Path, label: str | None = None, unit: float | None = None) -> SpikeFile:
    """Any file or folder of spikes. ``unit`` is that of a text file's times, in seconds."""
    if not path.exists():
        raise InputError(f"There is no file or folder {str(path)!r}; check the path.")
    suffix = path.suffix.lower()
    if suffix in _TEXT and path.is_file() and not _is_archive(path):
        return spike_text.read_spike_text(path, label, unit)
    if unit is not None:
        note(f"time_unit is not used, as {path.name} has its own.")
    if suffix == ".bin" or _is_archive(path) or (path.is_dir() and holds_events(path)):
        return read_events(path, label)
    return read_nwb(path, label) if suffix == ".nwb" else read_neo(path, label)


def _renumbered(trial: Trial, neurons: np.ndarray) -> Block:
    numbers, times = trial.read()
    return np.searchsorted(neurons, numbers), times


def spike_dataset(
    name: str, file: SpikeFile, seconds: float, seed: int, targets: str | None = None
) -> Dataset:
    """The trials of a file as samples; or if it has none, its pieces of so many seconds."""
    trials, inputs, store = file.trials, file.inputs, file.store
    if not trials:
        if not (store and store.count):
            raise InputError(f"{name} has no spikes; give a file that has some.")
        first, last = (
            int(store.first / seconds),
            int(max(store.last, file.seconds or 0) / seconds - 1e-9),
        )
        require_memory(600 * (last - first), f"Cutting {name} into samples", "check its time unit")
        edges = (np.arange(first, max(last, first) + 2) * seconds).tolist()
        trials = windows(store, edges[:-1], edges[1:])
    if len(trials) < 2:
        raise InputError(
            f"{name} makes only one sample; give a longer recording, or a folder of them."
        )
    if store and not file.sensor and inputs[0] > len(store.neurons) + _SPARE_NEURONS:
        note(
            f"The numbers of the neurons in {name} reach {inputs[0] - 1:,}, so the inputs stand "
            f"for the {len(store.neurons):,} that fire, in order."
        )
        trials = [
            Trial(partial(_renumbered, trial, store.neurons), trial.seconds) for trial in trials
        ]
        inputs = (len(store.neurons),)
    # The numbers of the trials are shuffled and split as any samples are.
    of_part, parts = np.array(file.parts or ["train"] * len(trials)), Parts()
    for part in dict.fromkeys(of_part.tolist()):
        rows = np.flatnonzero(of_part == part)
        parts[part] = rows[:, None], None if file.labels is None else file.labels[rows]
    data, whole = assemble(name, parts, seed, targets), Trials(trials, inputs)
    train, test = (whole[np.ravel(x)] for x in (data.x_train, data.x_test))
    return dataclasses.replace(data, x_train=train, x_test=test, image_shape=file.sensor)
