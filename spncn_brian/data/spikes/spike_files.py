"""Chooses the reader for a file of spikes."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from spncn_brian.data.containers import WORKBOOKS
from spncn_brian.data.folders import is_archive
from spncn_brian.data.guesses.spike_lists import SUFFIXES, lists_spikes
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.events import contains_events, read_events
from spncn_brian.data.spikes.hdf5 import is_hdf5_of_spikes, read_hdf5_spikes
from spncn_brian.data.spikes.neo_files import is_neo_file, read_neo
from spncn_brian.data.spikes.nest import is_nest_folder, read_nest_folder, warn_of_other_processes
from spncn_brian.data.spikes.nwb import is_nwb, read_nwb
from spncn_brian.data.spikes.phy import is_phy, read_phy
from spncn_brian.data.spikes.recorded_trials import SpikeFile
from spncn_brian.data.spikes.text import read_spike_text
from spncn_brian.data.unread import refuse_unread_kind

_TEXT = {"", ".txt", ".csv", ".tsv", ".dat", ".gz", *SUFFIXES, *WORKBOOKS}


class SpikeFormat(NamedTuple):
    """How to recognise and read a kind of file, and the options that its reader uses."""

    fits: Callable[[Path], bool]
    read: Callable[[Path, ReadOptions], SpikeFile]
    options: tuple[str, ...] = ()


def _is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT and path.is_file() and not is_archive(path)


def _read_text(path: Path, options: ReadOptions) -> SpikeFile:
    warn_of_other_processes(path)
    return read_spike_text(path, options)


#: The formats that can only be spikes.
_FORMATS = (
    SpikeFormat(is_nwb, read_nwb, ("intervals", "numbering", "unobserved")),
    SpikeFormat(is_phy, read_phy, ("time_unit", "numbering")),
    SpikeFormat(is_nest_folder, read_nest_folder, ("time_unit",)),
    SpikeFormat(is_hdf5_of_spikes, read_hdf5_spikes, ("time_unit",)),
    SpikeFormat(contains_events, read_events),
    SpikeFormat(is_neo_file, read_neo, ("numbering", "unobserved")),
)
#: Text may be a table of samples instead. Neo is tried on any other file.
_OTHERS = (
    SpikeFormat(_is_text, _read_text, ("time_unit",)),
    SpikeFormat(Path.exists, read_neo, ("numbering", "unobserved")),
)


def contains_spikes(path: Path, options: ReadOptions) -> bool:
    """Decide whether to read a source as spikes. Giving ``time_unit`` says that a table is."""
    if path.suffix.lower() in WORKBOOKS:  # Looking at its header means reading all of it.
        return options.time_unit is not None
    if _is_text(path):
        return options.time_unit is not None or lists_spikes(path, options)
    return any(kind.fits(path) for kind in _FORMATS)


def read_spikes(path: Path, options: ReadOptions) -> SpikeFile:
    """Read any file or folder of spikes."""
    refuse_unread_kind(path)
    kind = next(kind for kind in (*_FORMATS, *_OTHERS) if kind.fits(path))
    options.warn_unused(path.name, kind.options)
    file = kind.read(path, options)
    if not file.trials:
        options.warn_unused_label(f"{path.name} has no trials")
    return file
