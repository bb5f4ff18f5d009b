"""Chooses the reader for a file of spikes, and makes a data set of what it holds."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spncn_brian.data.containers import WORKBOOKS
from spncn_brian.data.dataset import Dataset, assemble_trials
from spncn_brian.data.guesses.spike_lists import SUFFIXES, lists_spikes
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.events import holds_events, read_events
from spncn_brian.data.spikes.hdf5 import is_hdf5_of_spikes, read_hdf5_spikes
from spncn_brian.data.spikes.neo_files import is_neo_file, read_neo
from spncn_brian.data.spikes.nest import is_nest_folder, read_nest_folder, tell_of_other_processes
from spncn_brian.data.spikes.nwb import read_nwb
from spncn_brian.data.spikes.phy import is_phy, read_phy
from spncn_brian.data.spikes.recorded_trials import (
    RecordedTrial,
    SpikeFile,
    Trials,
    observed_rows,
    separate_trials,
    windows,
)
from spncn_brian.data.spikes.store import Block
from spncn_brian.data.spikes.text import read_spike_text
from spncn_brian.errors import InputError, note
from spncn_brian.files import existing, is_archive, refuse_media
from spncn_brian.machine import require_memory

_TEXT = {"", ".txt", ".csv", ".tsv", ".dat", ".gz", *SUFFIXES, *WORKBOOKS}
#: An input has a neuron for each number up to the highest, unless that would be mostly waste.
_SPARE_NEURONS = 2000


class Format(NamedTuple):
    """How a kind of file is told and read, and the options that it has a use for."""

    fits: Callable[[Path], bool]
    read: Callable[[Path, ReadOptions], SpikeFile]
    options: tuple[str, ...] = ()


def _is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT and path.is_file() and not is_archive(path)


def _read_text(path: Path, options: ReadOptions) -> SpikeFile:
    tell_of_other_processes(path)
    return read_spike_text(path, options)


#: These hold spikes and nothing else. Text may be a table, and Neo is asked about all the rest.
_FORMATS = (
    Format(
        lambda path: path.suffix.lower() == ".nwb",
        read_nwb,
        ("intervals", "numbering", "unobserved"),
    ),
    Format(is_phy, read_phy, ("time_unit", "numbering")),
    Format(is_nest_folder, read_nest_folder, ("time_unit",)),
    Format(is_hdf5_of_spikes, read_hdf5_spikes, ("time_unit",)),
    Format(holds_events, read_events),
    Format(is_neo_file, read_neo, ("numbering", "unobserved")),
)
_OTHERS = (
    Format(_is_text, _read_text, ("time_unit",)),
    Format(Path.exists, read_neo, ("numbering", "unobserved")),
)


def holds_spikes(path: Path, options: ReadOptions) -> bool:
    """Whether a source of data is to be read as spikes. A unit of time says so of a text file."""
    if path.suffix.lower() in WORKBOOKS:  # A look at one takes as long as reading it.
        return options.time_unit is not None
    if _is_text(path):
        return options.time_unit is not None or lists_spikes(path, options)
    return any(kind.fits(path) for kind in _FORMATS)


def read_spikes(path: Path, options: ReadOptions) -> SpikeFile:
    """Any file or folder of spikes."""
    if existing(path).is_file():
        refuse_media(path)
    kind = next(kind for kind in (*_FORMATS, *_OTHERS) if kind.fits(path))
    options.tell_unused(path.name, kind.options)
    file = kind.read(path, options)
    if not file.trials and options.label not in (None, "none"):
        note(f"The label {options.label!r} is not used, as {path.name} has no trials.")
    return file


def _read_renumbered(trial: RecordedTrial, neurons: np.ndarray) -> Block:
    numbers, times = trial.read()
    return np.searchsorted(neurons, numbers), times


def _renumbered(trial: RecordedTrial, neurons: np.ndarray) -> RecordedTrial:
    """A trial whose inputs are the places of its neurons among some."""
    gaps = trial.gaps
    if gaps is not None:
        gaps = gaps[np.isin(gaps[:, 0], neurons)]
        gaps[:, 0] = np.searchsorted(neurons, gaps[:, 0])
    return RecordedTrial(partial(_read_renumbered, trial, neurons), trial.seconds, gaps=gaps)


def spike_dataset(
    name: str, file: SpikeFile, seconds: float, seed: int, options: ReadOptions
) -> Dataset:
    """The trials of a file as samples; or if it has none, its pieces of so many seconds."""
    trials, inputs, store = separate_trials(name, file, options.guesses), file.inputs, file.store
    if not trials:
        if not (store and store.count):
            raise InputError(f"{name} has no spikes; give a file that has some.")
        first, last = (
            int(store.first / seconds),
            int(max(store.last, file.seconds or 0) / seconds - 1e-9),
        )
        require_memory(600 * (last - first), f"Cutting {name} into samples", "check its time unit")
        edges = np.arange(first, max(last, first) + 2) * seconds
        rows = observed_rows(name, "samples", edges[:-1], edges[1:], file.observed)
        trials = windows(store, edges[:-1].tolist(), edges[1:].tolist(), file.gaps)
        trials = [trials[row] for row in rows]
    if len(trials) < 2:
        raise InputError(
            f"{name} makes only one sample; give a longer recording, or a folder of them."
        )
    if store and not file.sensor and inputs[0] > len(store.neurons) + _SPARE_NEURONS:
        note(
            f"The numbers of the neurons in {name} reach {inputs[0] - 1:,}, so the inputs stand "
            f"for the {len(store.neurons):,} that fire, in order."
        )
        trials = [_renumbered(trial, store.neurons) for trial in trials]
        inputs = (len(store.neurons),)
    of_part = file.parts or ["train"] * len(trials)
    data = assemble_trials(name, Trials(trials, inputs), file.labels, of_part, seed, options)
    return dataclasses.replace(data, image_shape=file.sensor)
