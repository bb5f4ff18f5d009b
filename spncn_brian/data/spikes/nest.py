"""NEST's recordings, which have a file for each virtual process: ``label-recorder-process.dat``."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import SpikeFile
from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.data.spikes.text import SpikeColumns
from spncn_brian.data.tables.layout import NoRows
from spncn_brian.data.tables.reader import TableFile
from spncn_brian.errors import InputError, note

_NAME = re.compile(r"(?P<recorder>.*-\d+)-(?P<process>\d+)\.(dat|gdf|spikes|spk)(\.gz)?")
_SPIKE_HEADERS = (list[str](), ["sender", "time_ms"], ["sender", "time_step", "time_offset"])


def _has_spikes(path: Path) -> bool:
    """Return whether a file lists spikes. A multimeter's has more columns, and some are empty."""
    try:
        head = TableFile(path).head
    except NoRows:
        return False
    return head.names in _SPIKE_HEADERS and head.width == (len(head.names) or 2)


def _recorders(folder: Path) -> dict[str, dict[int, Path]]:
    """Find the files of each spike recorder in a folder, by their virtual process."""
    found: dict[str, dict[int, Path]] = {}
    for path in sorted(folder.iterdir()):
        if parts := _NAME.fullmatch(path.name):
            found.setdefault(parts["recorder"], {})[int(parts["process"])] = path
    return {name: files for name, files in found.items() if any(map(_has_spikes, files.values()))}


def is_nest_folder(path: Path) -> bool:
    """Return whether a folder has the files of a spike recorder."""
    return path.is_dir() and bool(_recorders(path))


def warn_of_other_processes(path: Path) -> None:
    """Warn if a file is only a part of its recording."""
    if parts := _NAME.fullmatch(path.name):
        files = _recorders(path.parent).get(parts["recorder"], {})
        if len(files) > 1:
            note(
                f"{path.name} has the neurons of only one of {len(files)} processes; to read the "
                "whole recording, give its folder."
            )


def read_nest_folder(path: Path, options: ReadOptions) -> SpikeFile:
    """Read the spikes of all processes. Recorders are joined, unless they share a neuron."""
    recorders, recorder_of = _recorders(path), dict[int, str]()

    def blocks(recorder: str) -> Iterator[SpikeArrays]:
        files = recorders[recorder]
        if absent := set(range(max(files))) - files.keys():
            raise InputError(
                f"{path.name} lacks the file of process {min(absent)} of {recorder}, and so some "
                "of its neurons; copy all its files."
            )
        for name in filter(_has_spikes, files.values()):
            file = TableFile(name, guesses=options.guesses)
            for neurons, times in map(SpikeColumns(file.head, options).spikes, file.blocks()):
                for neuron in np.unique(neurons).tolist():
                    other = recorder_of.setdefault(neuron, recorder)
                    if other != recorder:
                        raise InputError(
                            f"{other} and {recorder} in {path.name} both have neuron {neuron}; put "
                            "the files of one recorder in a folder of their own."
                        )
                yield neurons, times

    store = SpikeStore(itertools.chain.from_iterable(map(blocks, recorders)))
    if len(recorders) > 1:
        note(f"The recorders {', '.join(recorders)} in {path.name} were read as one recording.")
    return SpikeFile(store, (int(store.neurons.max()) + 1,))
