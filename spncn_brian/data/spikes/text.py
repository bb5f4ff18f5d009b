"""Tables with a spike or an event in each row, as NEST and laboratories write them."""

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
from spncn_brian.data.spikes.recorded_trials import SpikeFile, held, of_populations
from spncn_brian.data.spikes.store import Block, SpikeStore
from spncn_brian.data.tables.cells import is_missing
from spncn_brian.data.tables.layout import TIME_NAME, TRIAL_LABEL_NAMES
from spncn_brian.data.tables.reader import TableFile
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note, suggestion


def _numbers(table: Table, column: int, what: str = "a time", is_whole: bool = False) -> np.ndarray:
    """A column of numbers from 0 up."""
    values = table.values[:, column]
    is_right = np.isfinite(values) & (values >= 0) & ((values == values.round()) | (not is_whole))
    if is_right.all():
        return values
    row = int(is_right.argmin())
    cell, where = table.text[column][row].as_py(), table.where(row, column)
    if is_missing(cell):
        raise InputError(f"{where}: a value is missing ({cell!r}); correct or delete the row.")
    remedy = "shift the column to start from 0" if values[row] < 0 else "correct it"
    raise InputError(f"{where}: {cell!r} is not {what}; {remedy}.")


def _names(table: Table, column: int) -> np.ndarray:
    """Trials, labels or populations, as numbers if all are numbers, and otherwise as words."""
    if np.isfinite(values := table.values[:, column]).all():
        return values if (values % 1).any() else values.astype(int)
    if "" in (cells := table.cells(column)):
        where = table.where(cells.index(""), column)
        raise InputError(f"{where}: a value is missing; correct the row.")
    return np.array(cells)


def _groups(names: np.ndarray) -> dict[Any, np.ndarray]:
    """The rows that have each name, in the order in which the names first come."""
    rows = pd.Series(names).groupby(names).indices
    return {name: rows[name] for name in pd.unique(names)}


def _label_column(head: Table, label: str | None) -> int | None:
    if label is not None and label.lower() not in (choices := [*head.names, "none"]):
        raise InputError(f"{head.name} has no column {label!r}; {suggestion(label, choices)}")
    return head.column("|".join(TRIAL_LABEL_NAMES) if label is None else re.escape(label.lower()))


def _seconds(head: Table, time: int, options: ReadOptions) -> float:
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


def _tell_unused(head: Table, *used: int | None) -> None:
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

    def spikes(self, table: Table) -> Block:
        """The spikes of some rows."""
        neurons = _numbers(table, self._neuron, "a neuron's number", is_whole=True)
        times = _numbers(table, self._time) * self._seconds
        if self._offset is not None:
            times = np.maximum(times - _numbers(table, self._offset) / 1000, 0)
        return neurons.astype(int), times


def _event_file(table: Table, options: ReadOptions) -> SpikeFile:
    t, x, y, p = (table.column(name) or 0 for name in (TIME_NAME, "x", "y", POLARITY_NAME))
    _tell_unused(table, t, x, y, p)
    table.values[table.values[:, p] == -1, p] = 0
    fields = [_numbers(table, column, "a whole number", is_whole=True) for column in (x, y, p)]
    events = np.rec.fromarrays([_numbers(table, t), *fields], [(name, float) for name in "txyp"])
    return event_file(events, _seconds(table, t, options))


def read_spike_text(path: Path, options: ReadOptions) -> SpikeFile:
    """The spikes or the events of a file."""
    file = TableFile(path, options.label, options.guesses)
    if lists_events(head := file.head):
        return _event_file(file.whole(), options)
    columns = SpikeColumns(head, options)
    trial, labelled = head.column(TRIAL_NAME), _label_column(head, options.label)
    if trial is not None:
        _tell_unused(head, *columns.used, trial, labelled)
        return _by_trial(file.whole(), columns, trial, labelled, options)
    population = head.column("population")
    _tell_unused(head, *columns.used, population)
    if population is None:
        store = SpikeStore(map(columns.spikes, file.blocks()))
        return SpikeFile(store, (int(store.neurons.max(initial=0)) + 1,))
    neurons, times = columns.spikes(table := file.whole())
    groups = sorted(_groups(_names(table, population)).items())
    return of_populations(path.name, {str(key): (neurons[at], times[at]) for key, at in groups})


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
    table: Table, columns: SpikeColumns, trial: int, labelled: int | None, options: ReadOptions
) -> SpikeFile:
    (neurons, times), groups = columns.spikes(table), _groups(_names(table, trial))
    labels = None if labelled is None else _trial_labels(table, labelled, groups)
    if labelled is not None and options.label is None:
        options.guesses.append(
            f"The labels are the column {table.names[labelled]!r}; --label overrules that."
        )
    blocks = [(neurons[rows], times[rows]) for rows in groups.values()]
    # A few trials, or trials of one or two spikes, may follow one another by chance.
    pairs = itertools.pairwise(at for _, at in blocks)
    is_telling = len(blocks) > 3 and len(times) > 2 * len(blocks)
    if is_telling and all(later.min() >= earlier.max() for earlier, later in pairs):
        raise InputError(
            f"The trials of {table.name} follow one another on one clock, and their starts are "
            "unknown; subtract each trial's start from its times, or delete the column "
            f"{table.title(trial)!r} to read one recording."
        )
    store = SpikeStore([(neurons, times)])
    return SpikeFile(store, (int(neurons.max()) + 1,), list(map(held, blocks)), labels)
