"""Files of spikes that other libraries read: NWB's units tables, and Neo's formats."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian.data.spikes.recorded_trials import SpikeFile, held, windows
from spncn_brian.data.spikes.store import BLOCK, Block, SpikeStore
from spncn_brian.data.tables.layout import LABEL_NAMES
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import from_extra, reading

_TIMES = ("start_time", "stop_time", "tags", "timeseries")


def _checked(name: str, neurons: np.ndarray, times: np.ndarray) -> Block:
    if not (np.isfinite(times) & (times >= 0) & (neurons >= 0)).all():
        raise InputError(
            f"{name} has spike times or units that are not numbers from 0 up; shift them."
        )
    return neurons, times


def _unit_blocks(name: str, units: Any) -> Iterator[Block]:
    column, numbers = units["spike_times"], np.array(units.id[:], int)
    ends, times = np.array(column.data[:], int), column.target.data
    for first in range(0, len(times), BLOCK):
        block = np.array(times[first : first + BLOCK], float)
        yield _checked(
            name, numbers[np.searchsorted(ends, first + np.arange(len(block)), "right")], block
        )


def _trial_labels(name: str, trials: Any, label: str | None) -> np.ndarray | None:
    columns = [column for column in trials.colnames if column not in _TIMES]
    if label not in (None, "none", *columns):
        raise InputError(
            f"The trials of {name} have no {label!r}; {suggestion(label, [*columns, 'none'])}"
        )
    usual = [
        column for column in columns if column.lower() in (*LABEL_NAMES, "condition", "stimulus")
    ] or columns
    if label is None and len(usual) > 1:
        note(f"{name} was read without labels; name one of {', '.join(usual)} with --label.")
    chosen = label or (usual[0] if len(usual) == 1 else "none")
    return (
        None
        if chosen == "none"
        else np.array(
            trials[chosen][:].tolist()
            if hasattr(trials[chosen][:], "tolist")
            else trials[chosen][:]
        )
    )


def read_nwb(path: Path, label: str | None) -> SpikeFile:
    """The units of an NWB file under their own numbers, with its trials if it has any."""
    pynwb, name = from_extra("pynwb", "nwb", f"Reading {path.name}"), path.name
    with reading(path, "an NWB file"), pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
        file = io.read()
        if file.units is None or "spike_times" not in file.units.colnames or not len(file.units):
            raise InputError(f"{name} has no table of units with spike times; give one that has.")
        store, inputs = (
            SpikeStore(_unit_blocks(name, file.units)),
            (int(max(file.units.id[:])) + 1,),
        )
        if file.trials is None or not len(file.trials):
            if label not in (None, "none"):
                raise InputError(f"{name} has no trials, and so no labels; leave --label out.")
            return SpikeFile(store, inputs)
        starts, stops = (np.array(file.trials[column][:], float) for column in _TIMES[:2])
        if len(faulty := np.flatnonzero(~(starts <= stops))):
            row = faulty[0]
            raise InputError(
                f"Trial {row + 1} of {name} does not stop after its start; correct it."
            )
        trials = windows(store, starts.tolist(), stops.tolist())
        return SpikeFile(store, inputs, trials, _trial_labels(name, file.trials, label))


def neo_spikes(trains: Any) -> tuple[Block, float]:
    """Some Neo spike trains, timed from their earliest start, and their duration."""
    start = min(float(train.t_start.rescale("s")) for train in trains)
    stop = max(float(train.t_stop.rescale("s")) for train in trains)
    times = np.concatenate([np.asarray(train.times.rescale("s")) - start for train in trains])
    neurons = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return (neurons, times), max(stop - start, times.max(initial=0))


def read_neo(path: Path, label: str | None) -> SpikeFile:
    """The spike trains of any file that Neo reads. Several segments are trials."""
    neo = from_extra("neo", "neo", f"Reading {path.name}")
    with reading(path, "a file of spikes that Neo reads"):
        kinds = [
            reader for reader in neo.io.list_candidate_ios(path) if "Pickle" not in reader.__name__
        ]
        blocks, failure = [], ValueError("pickle")
        for kind in kinds:
            try:
                # Some of Neo's classes open a file for writing unless they are told otherwise.
                options = {"mode": "ro"} if kind.__name__ == "NixIO" else {}
                blocks = kind(str(path), **options).read()
                break
            except Exception as error:
                failure = error  # type: ignore[assignment]
        else:
            raise failure
        segments = [
            segment for block in blocks for segment in block.segments if len(segment.spiketrains)
        ]
        if not segments:
            raise InputError(f"{path.name} has no spike trains; give a file of sorted spikes.")
        trials = [held(*neo_spikes(list(segment.spiketrains))) for segment in segments]
    inputs = (max(len(segment.spiketrains) for segment in segments),)
    names = [
        n
        for n in ([label] if label else (*LABEL_NAMES, "condition"))
        if all(n in segment.annotations for segment in segments)
    ]
    if label not in (None, "none") and not names:
        raise InputError(
            f"Not every segment of {path.name} has the annotation {label!r}; name another."
        )
    if len(trials) > 1:
        return SpikeFile(
            None,
            inputs,
            trials,
            np.array([segment.annotations[names[0]] for segment in segments]) if names else None,
        )
    start = min(float(train.t_start.rescale("s")) for train in segments[0].spiketrains)
    (neurons, times), start = trials[0].read(), max(start, 0)
    return SpikeFile(
        SpikeStore([(neurons, times + start)]), inputs, seconds=trials[0].seconds + start
    )
