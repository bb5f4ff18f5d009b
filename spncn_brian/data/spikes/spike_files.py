"""Chooses the reader for a file of spikes, and makes a data set of what it holds."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from spncn_brian.data.containers import WORKBOOKS
from spncn_brian.data.guesses.spike_lists import SUFFIXES, lists_spikes
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.events import contains_events, read_events
from spncn_brian.data.spikes.hdf5 import is_hdf5_of_spikes, read_hdf5_spikes
from spncn_brian.data.spikes.neo_files import is_neo_file, read_neo
from spncn_brian.data.spikes.nest import is_nest_folder, read_nest_folder, tell_of_other_processes
from spncn_brian.data.spikes.nwb import read_nwb
from spncn_brian.data.spikes.phy import is_phy, read_phy
from spncn_brian.data.spikes.recorded_trials import (
    SpikeFile,
)
from spncn_brian.data.spikes.text import read_spike_text
from spncn_brian.errors import note
from spncn_brian.files import existing, is_archive, refuse_media

_TEXT = {"", ".txt", ".csv", ".tsv", ".dat", ".gz", *SUFFIXES, *WORKBOOKS}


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
    Format(contains_events, read_events),
    Format(is_neo_file, read_neo, ("numbering", "unobserved")),
)
_OTHERS = (
    Format(_is_text, _read_text, ("time_unit",)),
    Format(Path.exists, read_neo, ("numbering", "unobserved")),
)


def contains_spikes(path: Path, options: ReadOptions) -> bool:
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
