"""Reads tables with a spike or an event in each row, as NEST and laboratories write them."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.data.guesses.spike_lists import (
    POLARITY_NAME,
    TRIAL_NAME,
    lists_events,
    neuron_and_time,
)
from spncn_brian.data.guesses.units import unit_in, unit_of_times
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.events import event_file
from spncn_brian.data.spikes.recorded_trials import SpikeFile, join_populations, trial_in_memory
from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.data.tables.cells import is_missing
from spncn_brian.data.tables.layout import TIME_NAME, TRIAL_LABEL_NAMES
from spncn_brian.data.tables.reader import TableFile
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note, suggestion


def _numbers(table: Table, column: int, what: str = "a time", is_whole: bool = False) -> np.ndarray:
    """Return a column's numbers, and refuse a cell that is not ``what`` from 0 up."""
    values = table.values[:, column]
    is_right = np.isfinite(values) & (values >= 0)
    if is_whole:
        is_right &= values == values.round()
    if is_right.all():
        return values
    row = int(is_right.argmin())
    cell, where = table.text[column][row].as_py(), table.where(row, column)
    if is_missing(cell):
        raise InputError(f"{where}: a value is missing ({cell!r}); correct or delete the row.")
    remedy = "shift the column to start from 0" if values[row] < 0 else "correct it"
    raise InputError(f"{where}: {cell!r} is not {what}; {remedy}.")


def _names(table: Table, column: int) -> np.ndarray:
    """Return a column of trials, labels or populations, as numbers if all are, or as text."""
    values = table.values[:, column]
    if np.isfinite(values).all():
        return values if (values % 1).any() else values.astype(int)
    cells = table.cells(column)
    if "" in cells:
        where = table.where(cells.index(""), column)
        raise InputError(f"{where}: a value is missing; correct the row.")
    return np.array(cells)


def _groups(names: np.ndarray) -> dict[Any, np.ndarray]:
    """Return the rows that have each name, in the order in which the names first occur."""
    rows = pd.Series(names).groupby(names).indices
    return {name: rows[name] for name in pd.unique(names)}


def _label_column(head: Table, label: str | None) -> int | None:
    choices = [*head.names, "none"]
    if label is not None and label.lower() not in choices:
        raise InputError(f"{head.name} has no column {label!r}; {suggestion(label, choices)}")
    return head.column("|".join(TRIAL_LABEL_NAMES) if label is None else re.escape(label.lower()))


def _seconds(head: Table, time: int, options: ReadOptions) -> float:
    """Return the unit of the times in seconds, from the header, a comment or the user."""
    title, above = head.title(time).lower(), head.layout.above
    if title == "time_step" and options.time_unit is None:
        raise InputError(
            f"{head.name} counts time in steps, whose length it does not state; give the "
            "simulation's resolution, as in --time-unit '0.1 ms', or in Python time_unit='0.1 ms'."
        )
    comments = [line for line in map(" ".join, above) if re.search("time|unit", line.lower())]
    units = above[-1][time] if above and len(above[-1]) == head.width else ""
    is_sonata = {"timestamps", "population", "node_ids"} <= {*head.names}
    stated = unit_in(title) or unit_in(" ".join(comments)) or (title and unit_in(units))
    return unit_of_times(head.name, stated or (1e-3 if is_sonata else None), options)


def _warn_unused(head: Table, *used: int | None) -> None:
    if others := [repr(name) for n, name in enumerate(head.names) if name and n not in used]:
        note(f"{head.name}: the column {' and '.join(others)} is not used.")


class SpikeColumns:
    """Takes the neurons and the times from the rows of a table that begins with ``head``."""

    def __init__(self, head: Table, options: ReadOptions) -> None:
        self._neuron, self._time = neuron_and_time(head)
        self._seconds = _seconds(head, self._time, options)
        # NEST writes how many ms before the end of its step a spike came.
        self._offset = head.column("time_offset")
        self.used = self._neuron, self._time, self._offset

    def spikes(self, table: Table) -> SpikeArrays:
        """Return the spikes in some rows of the table."""
        neurons = _numbers(table, self._neuron, "a neuron's number", is_whole=True)
        times = _numbers(table, self._time) * self._seconds
        if self._offset is not None:
            times = np.maximum(times - _numbers(table, self._offset) / 1000, 0)
        return neurons.astype(int), times


def _event_file(table: Table, options: ReadOptions) -> SpikeFile:
    t, x, y, p = (table.column(name) or 0 for name in (TIME_NAME, "x", "y", POLARITY_NAME))
    _warn_unused(table, t, x, y, p)
    table.values[table.values[:, p] == -1, p] = 0
    fields = [_numbers(table, column, "a whole number", is_whole=True) for column in (x, y, p)]
    events = np.rec.fromarrays([_numbers(table, t), *fields], [(name, float) for name in "txyp"])
    return event_file(events, _seconds(table, t, options))


def read_spike_text(path: Path, options: ReadOptions) -> SpikeFile:
    """Read the spikes or the events of a table."""
    file = TableFile(path, options.label, options.guesses)
    head = file.head
    if lists_events(head):
        return _event_file(file.whole(), options)
    columns = SpikeColumns(head, options)
    trial, label = head.column(TRIAL_NAME), _label_column(head, options.label)
    if trial is not None:
        _warn_unused(head, *columns.used, trial, label)
        return _by_trial(file.whole(), columns, trial, label, options)
    population = head.column("population")
    _warn_unused(head, *columns.used, population)
    if population is None:
        store = SpikeStore(map(columns.spikes, file.blocks()))
        return SpikeFile(store, (int(store.neurons.max(initial=0)) + 1,))
    table = file.whole()
    neurons, times = columns.spikes(table)
    groups = sorted(_groups(_names(table, population)).items())
    return join_populations(path.name, {str(key): (neurons[at], times[at]) for key, at in groups})


def _trial_labels(table: Table, column: int, groups: dict[Any, np.ndarray]) -> np.ndarray:
    labels = _names(table, column)
    for trial, rows in groups.items():
        if len(found := pd.unique(labels[rows])) > 1:
            raise InputError(
                f"Trial {trial} of {table.name} has the labels {str(found[0])!r} and "
                f"{str(found[1])!r}; correct one, or give each trial its own number."
            )
    return labels[[rows[0] for rows in groups.values()]]


def _by_trial(
    table: Table, columns: SpikeColumns, trial: int, label: int | None, options: ReadOptions
) -> SpikeFile:
    """Make a trial of the rows that share a value in the column ``trial``."""
    neurons, times = columns.spikes(table)
    groups, labels = _groups(_names(table, trial)), None
    if label is not None:
        labels = _trial_labels(table, label, groups)
        options.guessed_labels(f"the column {table.names[label]!r}")
    blocks = [(neurons[rows], times[rows]) for rows in groups.values()]
    # A few trials, or trials of one or two spikes, may follow one another by chance.
    pairs = itertools.pairwise(at for _, at in blocks)
    is_conclusive = len(blocks) > 3 and len(times) > 2 * len(blocks)
    if is_conclusive and all(later.min() >= earlier.max() for earlier, later in pairs):
        raise InputError(
            f"The trials of {table.name} follow one another on one clock, and their starts are "
            "unknown; subtract each trial's start from its times, or delete the column "
            f"{table.title(trial)!r} to read one recording."
        )
    store = SpikeStore([(neurons, times)])
    return SpikeFile(store, (int(neurons.max()) + 1,), list(map(trial_in_memory, blocks)), labels)
