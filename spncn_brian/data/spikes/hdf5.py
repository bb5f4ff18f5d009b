"""HDF5 files with a group ``spikes``: SONATA's, and those laid out as the Heidelberg digits are."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spncn_brian.data.containers import HDF5_SUFFIXES, open_hdf5
from spncn_brian.data.guesses.units import unit_in, unit_of_times
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import (
    SpikeFile,
    checked_spikes,
    join_populations,
    trial_in_memory,
    without_padding,
)
from spncn_brian.errors import InputError, suggestion
from spncn_brian.machine import require_memory

if TYPE_CHECKING:  # Those extras may be missing.
    from h5py import File, Group


def _populations(spikes: "Group") -> dict[str, "Group"]:
    """Find SONATA's group for each population. Its first version had no such groups."""
    groups = {"": spikes, **spikes}.items()
    return {
        name: group for name, group in groups if hasattr(group, "keys") and "timestamps" in group
    }


def is_hdf5_of_spikes(path: Path) -> bool:
    """Return whether a file has SONATA's layout or that of the Heidelberg digits."""
    if path.suffix.lower() not in HDF5_SUFFIXES or path.is_dir():
        return False
    with open_hdf5(path) as file:
        spikes = file.get("spikes")
        is_group = hasattr(spikes, "keys")
        return is_group and bool({"times", "units"} <= set(spikes) or _populations(spikes))


def _sonata(name: str, spikes: "Group", options: ReadOptions) -> SpikeFile:
    blocks = {}
    for population, group in _populations(spikes).items():
        times, nodes = group["timestamps"], group["node_ids" if "node_ids" in group else "gids"]
        require_memory(60 * times.size, f"Reading {name}", "save a part of it")
        stated = times.attrs.get("units", "ms")  # The format's default.
        seconds = unit_of_times(name, unit_in(str(np.array(stated).astype(str))), options)
        blocks[population] = checked_spikes(name, nodes[()], times[()].astype(float) * seconds)
    return join_populations(name, blocks)


def _heidelberg(name: str, file: "File", options: ReadOptions) -> SpikeFile:
    """Read a trial from each row of ``times`` and ``units``. The times are in seconds."""
    times, units = file["spikes/times"], file["spikes/units"]
    seconds = unit_of_times(name, 1.0, options)
    if times.ndim == 1 and times.dtype != object:  # One recording, and no trials.
        spikes = checked_spikes(name, units[()], times[()].astype(float) * seconds)
        return join_populations(name, {"": spikes})
    require_memory(6 * file.id.get_filesize(), f"Reading {name}", "save a part of it")
    trials = [
        checked_spikes(name, *without_padding(row, at.astype(float) * seconds, options.guesses))
        for row, at in zip(units[()], times[()], strict=True)
    ]
    arrays = {"labels": file.get("labels"), **file.get("extra", {})}
    labels = {key: a for key, a in arrays.items() if getattr(a, "shape", ()) == times.shape[:1]}
    if options.label not in (None, "none", *labels):
        remedy = suggestion(options.label, [*labels, "none"])
        raise InputError(f"{name} has no labels {options.label!r}; {remedy}")
    label = options.label or "labels"
    y = labels[label][()] if label in labels else None
    inputs = max((int(neurons.max(initial=0)) for neurons, _ in trials), default=0) + 1
    return SpikeFile(None, (inputs,), list(map(trial_in_memory, trials)), y)


def read_hdf5_spikes(path: Path, options: ReadOptions) -> SpikeFile:
    """Read a file with SONATA's layout or that of the Heidelberg digits."""
    with open_hdf5(path) as file:
        if _populations(file["spikes"]):
            return _sonata(path.name, file["spikes"], options)
        return _heidelberg(path.name, file, options)
