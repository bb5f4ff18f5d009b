"""Neo's spike trains, and the files that Neo reads."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.io

from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import (
    RecordedTrial,
    SpikeFile,
    trial_in_memory,
    without_padding,
)
from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.data.tables.layout import LABEL_NAMES
from spncn_brian.errors import InputError, note
from spncn_brian.files import from_extra, reading
from spncn_brian.language.values import choice

if TYPE_CHECKING:  # Those extras may be missing.
    from neo import Block as NeoBlock
    from quantities import Quantity

#: The suffixes of Neo's formats that no table or file of arrays has.
SUFFIXES = (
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
)
#: The annotations by which Neo's readers and its users name a unit.
_IDS = ("unit_id", "cluster_id", "id")

Train: TypeAlias = Any


def _seconds(time: "Quantity") -> float:
    return float(time.rescale("s"))


def neo_trial(trains: Sequence[Train], inputs: Sequence[int] | None = None) -> RecordedTrial:
    """Make a trial of spike trains, timed from their earliest start.

    Each train is masked outside its own time. ``inputs`` has each one's input; by default 0, 1, ...
    """
    starts, stops = ([_seconds(getattr(t, end)) for t in trains] for end in ("t_start", "t_stop"))
    start, stop, inputs = min(starts), max(stops), inputs or range(len(trains))
    times = np.concatenate([np.asarray(train.times.rescale("s")) - start for train in trains])
    neurons = np.repeat(inputs, [len(train) for train in trains])
    gaps = [
        (unit, since - start, until - start)
        for unit, first, last in zip(inputs, starts, stops, strict=True)
        for since, until in ((start, first), (last, stop))
        if until - since > 1e-6 * (stop - start)  # Neo's times may have single precision.
    ]
    trial = trial_in_memory(without_padding(neurons, times, []), stop - start)
    return replace(trial, gaps=np.array(gaps) if gaps else None)


def neo_spikes(
    trains: Sequence[Train], inputs: Sequence[int] | None = None
) -> tuple[SpikeArrays, float]:
    """Return the spikes and the duration of trains that start and stop together."""
    trial = neo_trial(trains, inputs)
    if trial.gaps is not None and np.diff(trial.gaps[:, 1:]).max() > 0.05 * trial.seconds:
        raise InputError(
            "The spike trains of a sample do not start and stop together; give each sample as "
            "Spikes.from_neo(trains), which masks each train outside its own time."
        )
    return trial.read(), trial.seconds


def _unit_name(train: Train, keys: tuple[str, ...]) -> str | None:
    annotations = {"name": train.name} | train.annotations
    values = [annotations.get(key) for key in keys]
    return None if None in values else " ".join(map(str, values))


def _unit_names(segments: Sequence[Sequence[Train]]) -> list[list[str]] | None:
    """Name each train by annotations that differ within a segment and recur between segments."""
    for keys in (*((key,) for key in _IDS), ("channel_id", "unit_id"), ("name",)):
        names: Any = [[_unit_name(train, keys) for train in trains] for trains in segments]
        every_name = list(itertools.chain(*names))
        are_distinct = all(len(set(row)) == len(row) for row in names)
        recur = len(segments) == 1 or len(set(every_name)) < len(every_name)
        if None not in every_name and are_distinct and recur:
            return names
    return None


def inputs_of_trains(
    name: str, segments: Sequence[Sequence[Train]], own_numbers: bool
) -> tuple[list[list[int]], list[str]]:
    """Return each segment's input for each train, and the inputs' names if they have any."""
    identities = _unit_names(segments)
    if identities is None:
        if len({len(trains) for trains in segments}) != 1:
            raise InputError(
                f"The segments of {name} differ in their number of spike trains, which have "
                "nothing to tell their units by; give each train a name, or read a file with "
                "numbering='order'."
            )
        return [list(range(len(trains))) for trains in segments], []
    fullest = max(identities, key=len)
    units = list(dict.fromkeys(itertools.chain(fullest, *identities)))
    if any(len(row) < len(units) for row in identities):
        note(
            f"Some segments of {name} have no spike train for a unit, which counts as silent there."
        )
    if own_numbers and all(unit.isdecimal() and len(unit) < 10 for unit in units):
        return [list(map(int, row)) for row in identities], []
    places = {unit: place for place, unit in enumerate(units)}
    return [[places[unit] for unit in row] for row in identities], units


def is_neo_file(path: Path) -> bool:
    """Return whether a file has one of Neo's suffixes, or is a MATLAB file that Neo wrote."""
    if path.suffix.lower() != ".mat":
        return path.suffix.lower() in SUFFIXES
    try:
        return [(name, kind) for name, _, kind in scipy.io.whosmat(path)] == [("block", "struct")]
    except Exception:  # The reader of arrays will say what is wrong.
        return False


def _blocks(path: Path) -> list["NeoBlock"]:
    """Read a file with the first of Neo's classes that can. Its class for pickles is left out."""
    neo = from_extra("neo", "neo", f"Reading {path.name}")
    if path.suffix.lower() == ".nix":
        from_extra("nixio", "neo", f"Reading {path.name}")
    try:
        kinds = [kind for kind in neo.io.list_candidate_ios(path) if "Pickle" not in kind.__name__]
    except ValueError:
        kinds = []
    failures = []
    for kind in kinds:
        try:
            # Some of Neo's classes open a file for writing unless they are told otherwise.
            return kind(str(path), **({"mode": "ro"} if kind.__name__ == "NixIO" else {})).read()
        except Exception as error:
            failures.append(error)
    if failures and all(isinstance(error, ImportError) for error in failures):
        raise InputError(
            f"Neo needs another package to read {path.name} ({failures[0]}); install it."
        )
    if failures and path.suffix.lower() in SUFFIXES:
        with reading(path, "a file of spikes that Neo reads"):
            raise failures[0]
    raise InputError(
        f"{path.name} is no kind of spike file that is read; export its spikes as NWB, or as text "
        "with a neuron and a time in each row."
    )


def _labels(name: str, segments: Sequence[Any], options: ReadOptions) -> np.ndarray | None:
    """Take the labels from an annotation that every segment has."""
    label = options.label
    for key in [label] if label else [*LABEL_NAMES, "condition"]:
        if all(key in segment.annotations for segment in segments):
            if len(segments) > 1:
                options.guessed_labels(f"the annotation {key!r}")
            return np.array([segment.annotations[key] for segment in segments])
    if label not in (None, "none"):
        raise InputError(f"Not every segment of {name} has the annotation {label!r}; name another.")
    return None


def read_neo(path: Path, options: ReadOptions) -> SpikeFile:
    """Read the spike trains of any file that Neo reads. Several segments become trials."""
    everything = [segment for block in _blocks(path) for segment in block.segments]
    segments = [segment for segment in everything if len(segment.spiketrains)]
    if not segments:
        raise InputError(f"{path.name} has no spike trains; give a file of sorted spikes.")
    if len(segments) < len(everything):
        note(
            f"{len(everything) - len(segments)} segment(s) of {path.name} have no spike trains, "
            "and were left out."
        )
    trains = [list(segment.spiketrains) for segment in segments]
    inputs, names = [list(range(len(row))) for row in trains], list[str]()
    if options.numbering != "order":
        inputs, names = inputs_of_trains(path.name, trains, own_numbers=True)
    trials = list(map(neo_trial, trains, inputs))
    if choice("unobserved", options.unobserved or "mask", ("mask", "silence")) == "silence":
        trials = [replace(trial, gaps=None) for trial in trials]
    elif any(trial.gaps is not None for trial in trials):
        options.guesses.append(
            "Each spike train is masked outside its own time; unobserved='silence' overrules that."
        )
    file = SpikeFile(None, (max(map(max, inputs)) + 1,), names=names)
    labels = _labels(path.name, segments, options)
    if len(trials) > 1:
        return replace(file, trials=trials, labels=labels)
    # One segment is one recording, which keeps the trains' own clock.
    trial, start = trials[0], max(0, min(_seconds(train.t_start) for train in trains[0]))
    neurons, times = trial.read()
    store = SpikeStore([(neurons, times + start)])
    gaps = None if trial.gaps is None else trial.gaps + np.array([0, start, start])
    return replace(file, store=store, seconds=trial.seconds + start, start=start, gaps=gaps)
