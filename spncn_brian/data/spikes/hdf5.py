"""HDF5 files with a group ``spikes``: SONATA's, and those laid out as the Heidelberg digits are."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spncn_brian.data.guesses.units import unit_in, unit_of_times
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import (
    SpikeFile,
    checked_block,
    held,
    of_populations,
    without_padding,
)
from spncn_brian.errors import InputError, suggestion
from spncn_brian.files import from_extra, reading
from spncn_brian.machine import require_memory

if TYPE_CHECKING:  # Those extras may be missing.
    from h5py import File, Group

SUFFIXES = (".h5", ".hdf5", ".hdf")


def _populations(spikes: "Group") -> dict[str, "Group"]:
    """SONATA has a group for each population; its first version had the two arrays alone."""
    groups = {"": spikes, **spikes}.items()
    return {
        name: group for name, group in groups if hasattr(group, "keys") and "timestamps" in group
    }


def is_hdf5_of_spikes(path: Path) -> bool:
    """Whether a file has one of the two layouts."""
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        return False
    h5py = from_extra("h5py", "hdf5", f"Reading {path.name}")
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        spikes = file.get("spikes")
        return isinstance(spikes, h5py.Group) and bool(
            {"times", "units"} <= {*spikes} or _populations(spikes)
        )


def _sonata(name: str, spikes: "Group", options: ReadOptions) -> SpikeFile:
    blocks = {}
    for population, group in _populations(spikes).items():
        times, nodes = group["timestamps"], group["node_ids" if "node_ids" in group else "gids"]
        require_memory(60 * times.size, f"Reading {name}", "save a part of it")
        stated = times.attrs.get("units", "ms")  # The format's default.
        seconds = unit_of_times(name, unit_in(str(np.array(stated).astype(str))), options)
        blocks[population] = checked_block(name, nodes[()], times[()].astype(float) * seconds)
    return of_populations(name, blocks)


def _heidelberg(name: str, file: "File", options: ReadOptions) -> SpikeFile:
    """Each row of ``times`` and ``units`` is a trial, timed in seconds."""
    times, units = file["spikes/times"], file["spikes/units"]
    seconds = unit_of_times(name, 1.0, options)
    if times.ndim == 1 and times.dtype != object:  # One recording, and no trials.
        return of_populations(
            name, {"": checked_block(name, units[()], times[()].astype(float) * seconds)}
        )
    require_memory(6 * file.id.get_filesize(), f"Reading {name}", "save a part of it")
    pairs = zip(units[()], times[()], strict=True)
    blocks = [
        checked_block(name, *without_padding(row, at.astype(float) * seconds, options.guesses))
        for row, at in pairs
    ]
    labels = {
        key.rpartition("/")[2]: key
        for key in ("labels", *(f"extra/{k}" for k in file.get("extra", ())))
    }
    labels = {
        short: key
        for short, key in labels.items()
        if getattr(file.get(key), "shape", ()) == times.shape[:1]
    }
    if options.label not in (None, "none", *labels):
        raise InputError(
            f"{name} has no labels {options.label!r}; "
            f"{suggestion(options.label, [*labels, 'none'])}"
        )
    key = labels.get(options.label or "labels")
    inputs = max((int(row.max(initial=0)) for row, _ in blocks), default=0) + 1
    return SpikeFile(None, (inputs,), list(map(held, blocks)), file[key][()] if key else None)


def read_hdf5_spikes(path: Path, options: ReadOptions) -> SpikeFile:
    """The spikes of a file with one of the two layouts."""
    h5py = from_extra("h5py", "hdf5", f"Reading {path.name}")
    with reading(path, "an HDF5 file of spikes"), h5py.File(path, "r") as file:
        if _populations(file["spikes"]):
            return _sonata(path.name, file["spikes"], options)
        return _heidelberg(path.name, file, options)
