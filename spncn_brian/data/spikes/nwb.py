"""NWB files: their tables of units, their trials, and the times at which they were observed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import (
    SpikeFile,
    checked_spikes,
    observed_rows,
    windows,
    without_padding,
)
from spncn_brian.data.spikes.store import BLOCK, SpikeArrays, SpikeStore
from spncn_brian.data.tables.layout import TRIAL_LABEL_NAMES
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import from_extra, reading
from spncn_brian.language.values import choice

if TYPE_CHECKING:  # Those extras may be missing.
    from hdmf.common import DynamicTable
    from pynwb import NWBFile

_START_AND_STOP = ("start_time", "stop_time")
_NOT_LABELS = (*_START_AND_STOP, "tags", "timeseries")
_NOT_TRIALS = ("invalid_times", "epochs")


def is_nwb(path: Path) -> bool:
    """Return whether a file is named as an NWB file."""
    return path.suffix.lower() == ".nwb"


def _unit_tables(name: str, file: "NWBFile") -> list["DynamicTable"]:
    """Find the file's own table of units, or else all those in its processing modules."""
    candidates = [file.units]
    for module in file.processing.values():
        candidates += module.data_interfaces.values()
    tables = [t for t in candidates if "spike_times" in getattr(t, "colnames", ()) and len(t)]
    if not tables:
        raise InputError(f"{name} has no table of units with spike times; give one that has.")
    if tables[0] is file.units and tables[1:]:
        note(
            f"The units of {name} were read, and not the further ones in its module "
            f"{tables[1].parent.name!r}."
        )
        return tables[:1]
    return tables


def _inputs_of_units(
    name: str, tables: list["DynamicTable"], options: ReadOptions
) -> tuple[np.ndarray, list[str]]:
    """Return the input of each unit, and the units' ids as names if they are not the inputs."""
    ids = np.concatenate([np.array(table.id[:], int) for table in tables])
    if len(np.unique(ids)) < len(ids):
        note(
            f"Some units of {name} share an id, so all are numbered by their rows; Spikes.names "
            "has the ids."
        )
    elif options.numbering != "order":
        return ids, []
    return np.arange(len(ids)), list(map(str, ids))


def _blocks(
    name: str, tables: list["DynamicTable"], numbers: np.ndarray, guesses: list[str]
) -> Iterator[SpikeArrays]:
    for table in tables:
        own, numbers = np.split(numbers, [len(table)])
        column = table["spike_times"]
        ends, times = np.array(column.data[:], int), column.target.data
        for first in range(0, len(times), BLOCK):
            block = np.array(times[first : first + BLOCK], float)
            rows = np.searchsorted(ends, first + np.arange(len(block)), "right")
            yield checked_spikes(name, *without_padding(own[rows], block, guesses))


def _spans(table: "DynamicTable") -> np.ndarray:
    return np.column_stack([np.array(table[column][:], float) for column in _START_AND_STOP])


def _observed_spans(tables: list["DynamicTable"]) -> Iterator[np.ndarray]:
    """Yield the spans in which each unit was observed. One that lists none always was."""
    for table in tables:
        has_lists = "obs_intervals" in table.colnames
        for spans in table["obs_intervals"][:] if has_lists else [()] * len(table):
            spans = np.reshape(spans, (-1, 2))
            spans = spans[~np.isnan(spans).all(axis=1)]  # These may be padded too.
            yield spans if len(spans) else np.array([[0, np.inf]])


def _times_covered(wanted: Sequence[np.ndarray], unwanted: np.ndarray) -> np.ndarray:
    """Intersect the ``wanted`` lists of spans, and subtract the ``unwanted`` spans."""
    edges = np.unique(np.concatenate([[[0, np.inf]], unwanted, *wanted]))

    def covered(spans: np.ndarray) -> np.ndarray:
        begun, ended = (np.searchsorted(np.sort(side), edges[:-1], "right") for side in spans.T)
        return begun > ended

    is_kept = np.all([~covered(unwanted), *map(covered, wanted)], axis=0)
    return edges[np.flatnonzero(np.diff(is_kept, prepend=False, append=False))].reshape(-1, 2)


def _with_unobserved(
    whole: SpikeFile, file: "NWBFile", tables: list["DynamicTable"], numbers: np.ndarray, how: str
) -> SpikeFile:
    """Add the times at which all units were observed, for "drop", or else each unit's gaps."""
    invalid = _spans(file.invalid_times) if file.invalid_times else np.empty((0, 2))
    of_units = list(_observed_spans(tables))
    if how == "drop":
        distinct = {spans.tobytes(): spans for spans in of_units}
        observed = _times_covered(list(distinct.values()), invalid)
        return whole if observed.tolist() == [[0, np.inf]] else replace(whole, observed=observed)
    gaps = [
        (number, *gap)
        for number, spans in zip(numbers, of_units, strict=True)
        for gap in _times_covered([], _times_covered([spans], invalid))
    ]
    return replace(whole, gaps=np.array(gaps)) if gaps else whole


def _label_columns(table: "DynamicTable") -> list[str]:
    """List the columns of a table of trials that have one value in each row."""
    columns = (table[name] for name in table.colnames if name not in _NOT_LABELS)
    return [
        c.name
        for c in columns
        if not hasattr(c, "target") and len(c.data.shape) == 1 and not c.data.dtype.names
    ]


def _trial_table(name: str, file: "NWBFile", options: ReadOptions) -> "DynamicTable | None":
    """Choose the table of intervals that has the trials, if there is one."""
    tables = {key: table for key, table in file.intervals.items() if len(table)}
    if options.intervals:
        return tables.get(choice("intervals", options.intervals, [*tables, "none"]))
    others = [key for key in tables if key not in ("trials", *_NOT_TRIALS)]
    having = [key for key in tables if options.label in _label_columns(tables[key])]
    if having and "trials" not in having:
        if len(having) > 1:
            raise InputError(
                f"{' and '.join(having)} in {name} have {options.label!r}; name one with "
                f"intervals={having[0]!r}."
            )
        return tables[having[0]]
    if others:
        line = f"{name} has the intervals {', '.join(others)}; to make some its trials, set "
        line += f"intervals={others[0]!r}."
        if "trials" in tables:
            options.guesses.append(line)
        else:
            note(line)
    return tables.get("trials")


def _trial_labels(name: str, table: "DynamicTable", options: ReadOptions) -> np.ndarray | None:
    columns, label = _label_columns(table), options.label
    if label not in (None, "none", *columns):
        what = "several values each in" if label in table.colnames else "no"
        raise InputError(
            f"The trials of {name} have {what} {label!r}; {suggestion(label, [*columns, 'none'])}"
        )
    usual = [c for c in columns if c.lower() in TRIAL_LABEL_NAMES] or columns
    if label is None and len(usual) > 1:
        note(f"{name} was read without labels; name one of {', '.join(usual)} with --label.")
    elif label is None and usual:
        label = usual[0]
        options.guessed_labels(f"the column {label!r}")
    return None if label in (None, "none") else np.array(list(table[label].data[:]))


def _check_trials(name: str, spans: np.ndarray) -> None:
    if len(faulty := np.flatnonzero(~np.isfinite(spans).all(axis=1))):
        raise InputError(
            f"Trial {faulty[0] + 1} of {name} has NaN or infinity as its start or stop; correct "
            "it, or do without the trials by intervals='none'."
        )
    if len(faulty := np.flatnonzero(spans[:, 0] > spans[:, 1])):
        raise InputError(
            f"Trial {faulty[0] + 1} of {name} does not stop after its start; correct it."
        )
    if len(spans) > 1 and len(np.unique(spans, axis=0)) == 1:
        raise InputError(
            f"All trials of {name} have the same start and stop, and so the same spikes; put them "
            "on the clock of the session, or do without them by intervals='none'."
        )


def read_nwb(path: Path, options: ReadOptions) -> SpikeFile:
    """Read the units of an NWB file, and its trials if it has any."""
    pynwb, name = from_extra("pynwb", "nwb", f"Reading {path.name}"), path.name
    with reading(path, "an NWB file"), pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
        file = io.read()
        tables = _unit_tables(name, file)
        numbers, names = _inputs_of_units(name, tables, options)
        store = SpikeStore(_blocks(name, tables, numbers, options.guesses))
        whole = SpikeFile(store, (int(numbers.max()) + 1,), names=names)
        if options.unobserved != "silence":
            whole = _with_unobserved(whole, file, tables, numbers, options.unobserved or "drop")
        if (table := _trial_table(name, file, options)) is None:
            if options.label not in (None, "none"):
                raise InputError(f"{name} has no trials with {options.label!r}; leave --label out.")
            return whole
        spans, labels = _spans(table), _trial_labels(name, table, options)
    _check_trials(name, spans)
    kept = observed_rows(name, "trials", spans[:, 0], spans[:, 1], whole.observed)
    trials = windows(store, spans[kept, 0].tolist(), spans[kept, 1].tolist(), whole.gaps)
    if empty := sum(not len(trial.read()[0]) for trial in trials):
        note(
            f"{empty} of the {len(trials)} trials of {name} have no spike; check that they were "
            "recorded."
        )
    labels = None if labels is None else labels[kept]
    return replace(whole, trials=trials, labels=labels, spans=spans[kept])
