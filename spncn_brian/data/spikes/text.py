"""Text files with a spike or an event in each row, as NEST and laboratories write them."""

import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from functools import partial
from pathlib import Path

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
from spncn_brian.data.spikes.store import BLOCK, Block, SpikeStore
from spncn_brian.data.spikes.text_layout import TIME_NAME, Head, head_of, opened
from spncn_brian.data.tables.cells import DecimalMarks, is_missing, is_number, to_number
from spncn_brian.data.tables.layout import LABEL_NAMES
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import reading

_LABELS = (*LABEL_NAMES, "condition", "stimulus")


def _numbers(cells: pd.Series, name: str, above: int, is_neuron: bool) -> np.ndarray:
    is_text, marks = cells.dtype.kind not in "iuf", DecimalMarks(name)
    for row, cell in cells.items() if is_text else ():
        marks.note(above + row + 1, [str(cell).strip()])
        if not marks.is_open(","):
            break
    marks.check()
    values = np.array([to_number(str(cell).strip()) for cell in cells] if is_text else cells, float)
    for row in np.flatnonzero(
        ~(np.isfinite(values) & (values >= 0)) | (values % 1 > 0) * is_neuron
    )[:1]:
        cell, where = str(cells.iloc[row]), f"{name}, row {above + cells.index[row] + 1}"
        if is_missing(cell):
            raise InputError(
                f"{where}: a value is missing, or the file is cut off; correct the row."
            )
        wanted = "a neuron's number, which is whole" if is_neuron else "a time"
        raise InputError(f"{where}: {cell!r} is not {wanted} and at least 0; correct or shift it.")
    return values


def _frames(path: Path, head: Head) -> Iterator[pd.DataFrame]:
    """The rows in blocks, without those that are empty, comments, or the header once more."""
    is_spaced = head.delimiter == " " or (head.delimiter == "\t" and len(head.rows[0]) == 2)
    starts = [
        r"[#%](?![A-Z][A-Z/0]+[!?]|N/A|NV\b)",
        *(rf"(?i:{re.escape(t)})\W" for t in head.titles[:1] if t),
    ]
    is_no_data = re.compile(rf"\s*({'|'.join(starts)}|$)").match
    with reading(path, "a list of spikes"), opened(path) as file:
        rows, above = itertools.islice(file, head.above, None), 0
        while lines := list(itertools.islice(rows, BLOCK)):
            kept = [n for n, line in enumerate(lines) if line[0].isdigit() or not is_no_data(line)]
            if kept:
                frame = pd.read_csv(
                    io.StringIO("".join(lines[n] for n in kept)),
                    sep=r"\s+" if is_spaced else head.delimiter,
                    header=None,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                )
                # There are fewer rows than lines if a quoted cell holds a line break.
                frame.index = above + np.array(kept[: len(frame)])
                frame = frame.reindex(columns=range(len(head.rows[0])))
                yield frame[frame.notna().any(axis=1)]
            above += len(lines)


def _names(cells: pd.Series, name: str, above: int) -> np.ndarray:
    """Trials or labels, as numbers if all are numbers, and otherwise as words."""
    if len(faulty := cells.index[cells.isna()]):
        row = faulty[0]
        raise InputError(f"{name}, row {above + row + 1}: a value is missing; correct the row.")
    places, distinct = pd.factorize(cells)
    words = [unicodedata.normalize("NFC", str(cell)).strip() for cell in distinct]
    if not all(map(is_number, words)):
        return np.array(words)[places]
    numbers = np.array([*map(to_number, words)])
    return (numbers if (numbers % 1).any() else numbers.astype(int))[places]


def _label_column(head: Head, label: str | None, name: str) -> int | None:
    if label is None:
        return head.column(re.compile("|".join(_LABELS)))
    if label.lower() not in (*head.titles, "none"):
        raise InputError(
            f"{name} has no column {label!r}; {suggestion(label, [*head.titles, 'none'])}"
        )
    return head.column(re.compile(re.escape(label.lower())))


def _seconds(head: Head, time: int, name: str, options: ReadOptions) -> float:
    title = head.titles[time] if head.titles else ""
    if title == "time_step" and options.time_unit is None:
        raise InputError(
            f"{name} counts time in steps, whose length it does not state; give the simulation's "
            "resolution, as in --time-unit '0.1 ms', or in Python time_unit='0.1 ms'."
        )
    is_sonata = {"timestamps", "population", "node_ids"} <= {*head.titles}
    stated = unit_in(title) or unit_in(head.comments) or (1e-3 if is_sonata else None)
    return unit_of_times(name, stated, options)


def _tell_unused(head: Head, name: str, *used: int | None) -> None:
    if others := [repr(title) for n, title in enumerate(head.titles) if title and n not in used]:
        note(f"{name}: the column {' and '.join(others)} is not used.")


class SpikeList:
    """A text file whose rows have a neuron and a time."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self.head = path, head_of(path)
        self.columns = self._neuron, self._time = neuron_and_time(self.head, path.name)
        self._seconds = _seconds(self.head, self._time, path.name, options)
        #: NEST writes how many ms before the end of its step a spike came.
        self.offset = self.head.column(re.compile("time_offset"))

    def frames(self) -> Iterator[pd.DataFrame]:
        """Its rows in blocks."""
        return _frames(self._path, self.head)

    def block(self, frame: pd.DataFrame) -> Block:
        """The spikes of some rows."""
        numbers = partial(_numbers, name=self._path.name, above=self.head.above)
        times = numbers(frame[self._time], is_neuron=False) * self._seconds
        if self.offset is not None:
            times = np.maximum(times - numbers(frame[self.offset], is_neuron=False) / 1000, 0)
        return numbers(frame[self._neuron], is_neuron=True).astype(int), times


def _event_file(path: Path, head: Head, options: ReadOptions) -> SpikeFile:
    columns = [head.column(name) for name in (TIME_NAME, *map(re.compile, "xy"), POLARITY_NAME)]
    _tell_unused(head, path.name, *columns)
    seconds = _seconds(head, columns[0] or 0, path.name, options)
    whole = pd.concat(list(_frames(path, head)))
    whole[columns[3]] = whole[columns[3]].replace(-1, 0)
    fields = [_numbers(whole[n], path.name, head.above, n != columns[0]) for n in columns]
    return event_file(np.rec.fromarrays(fields, [(name, float) for name in "txyp"]), seconds)


def read_spike_text(path: Path, options: ReadOptions) -> SpikeFile:
    """The spikes or the events of a file."""
    if lists_events(head := head_of(path)):
        return _event_file(path, head, options)
    file, name = SpikeList(path, options), path.name
    trial, labelled = head.column(TRIAL_NAME), _label_column(head, options.label, name)
    if trial is not None:
        _tell_unused(head, name, *file.columns, file.offset, trial, labelled)
        return _by_trial(file, name, trial, labelled, options)
    population = head.column(re.compile("population"))
    _tell_unused(head, name, *file.columns, file.offset, population)
    if population is None:
        store = SpikeStore(map(file.block, file.frames()))
        return SpikeFile(store, (int(store.neurons.max()) + 1,))
    whole = pd.concat(list(file.frames()))
    groups = whole.groupby(_names(whole[population], name, head.above))
    return of_populations(name, {str(key): file.block(rows) for key, rows in groups})


def _by_trial(
    file: SpikeList, name: str, trial: int, labelled: int | None, options: ReadOptions
) -> SpikeFile:
    head, block = file.head, file.block
    whole = pd.concat(list(file.frames()))
    for column in {trial, labelled} - {None}:
        whole[column] = _names(whole[column], name, head.above)
    groups = [rows for _, rows in whole.groupby(trial, sort=False)]
    for rows in groups:
        if labelled is not None and len(found := rows[labelled].unique()) > 1:
            raise InputError(
                f"Trial {rows[trial].iloc[0]} of {name} has the labels {str(found[0])!r} and "
                f"{str(found[1])!r}; correct one, or give each trial its own number."
            )
    store, trials = SpikeStore([block(whole)]), [held(block(rows)) for rows in groups]
    # Trials that never overlap share one clock, and each then begins with its first spike.
    if (
        all(later.read()[1].min() >= trial.seconds for trial, later in itertools.pairwise(trials))
        and len(trials) > 3
    ):
        note(f"The trials of {name} follow one another, so each is timed from its first spike.")
        trials = [
            held((neurons, times - times.min())) for neurons, times in (k.read() for k in trials)
        ]
    if labelled is not None and options.label is None:
        options.guesses.append(
            f"The labels are the column {head.titles[labelled]!r}; --label overrules that."
        )
    labels = None if labelled is None else np.array([rows[labelled].iloc[0] for rows in groups])
    return SpikeFile(store, (int(store.neurons.max()) + 1,), trials, labels)
