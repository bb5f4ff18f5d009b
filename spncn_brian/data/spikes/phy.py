"""Reads the folder that Kilosort writes and Phy edits."""

import re
from pathlib import Path

import numpy as np

from spncn_brian.data.guesses.units import unit_of_times
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import SpikeFile, checked_spikes
from spncn_brian.data.spikes.store import BLOCK, SpikeArrays, SpikeStore
from spncn_brian.data.tables.cells import to_number
from spncn_brian.data.text import read_text
from spncn_brian.errors import InputError, note
from spncn_brian.files import reading

_TIMES = "spike_times.npy"
#: Phy writes the first as clusters are merged and split, and starts from the second.
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
#: Kilosort 4 may place a few spikes before the start. Up to this many samples are allowed for.
_PADDING = 200


def is_phy(path: Path) -> bool:
    """Return whether a path is a folder of Phy's, or the file of spike times in one."""
    return (path / _TIMES).is_file() or path.name == _TIMES


def _sample_length(folder: Path, options: ReadOptions) -> float:
    """Return the seconds for each sample. ``params.py`` is searched as text, and never run."""
    path, stated = folder / "params.py", None
    text = read_text(path) if path.exists() else ""
    if lines := re.findall(r"(?m)^sample_rate\s*=\s*(?:[\w.]+\()?([\d.eE+]+)\)?\s*(?:#.*)?$", text):
        rate = to_number(lines[-1])
        stated = 1 / rate if rate > 0 else None
    if not stated and options.time_unit is None:
        raise InputError(
            f"{folder.name} has no params.py that states its sample_rate; give the length of a "
            "sample, as in --time-unit '33.3333 us' for 30 kHz, or in Python time_unit."
        )
    return unit_of_times(folder.name, stated, options)


def _column(path: Path) -> np.ndarray:
    with reading(path, "an .npy file"):
        return np.load(path, "r", allow_pickle=False).reshape(-1)


def _is_in_padding(samples: np.ndarray) -> np.ndarray:
    return (samples < 0) & (samples >= -_PADDING)


def _warn_of_noise(folder: Path) -> None:
    path = folder / "cluster_group.tsv"
    if path.exists() and (noise := re.findall(r"(?m)^(\d+)\W+noise\b", read_text(path))):
        note(
            f"{len(noise)} cluster(s) of {folder.name} are marked as noise, such as {noise[0]}, "
            "and were read with the others; leave them out with Spikes(indices, times)."
        )


def read_phy(path: Path, options: ReadOptions) -> SpikeFile:
    """Read the spikes of all clusters, under the numbers that Phy gives them."""
    folder = (path if path.is_dir() else path.parent).absolute()
    if not (found := [folder / name for name in _CLUSTERS if (folder / name).exists()]):
        raise InputError(
            f"{_TIMES} has the times of spikes, but not their units; put {_CLUSTERS[0]} beside it."
        )
    samples, clusters = _column(folder / _TIMES), _column(found[0])
    seconds = _sample_length(folder, options)
    if not len(samples):
        raise InputError(f"{folder.name} has no spikes; give a folder that has some.")
    numbers, in_order = np.unique(clusters), options.numbering == "order"
    if early := np.count_nonzero(_is_in_padding(samples)):
        note(f"{early} spike(s) of {folder.name} lie just before its start, and were left out.")

    def block(first: int) -> SpikeArrays:
        units, at = clusters[first : first + BLOCK], samples[first : first + BLOCK]
        if len(units) == len(at):
            units, at = units[~_is_in_padding(at)], at[~_is_in_padding(at)]
        units = np.searchsorted(numbers, units) if in_order else units
        return checked_spikes(folder.name, units, at * seconds)

    store = SpikeStore(map(block, range(0, max(len(samples), len(clusters)), BLOCK)))
    _warn_of_noise(folder)
    names = list(map(str, numbers)) if in_order else []
    return SpikeFile(store, (int(store.neurons.max()) + 1,), names=names)
