"""Guesses whether the rows of a text file are samples, spikes, or a camera's events."""

import re
from pathlib import Path

import numpy as np

from spncn_brian.data.guesses.columns import could_be_labels, is_whole
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.tables.layout import LABEL_NAMES, TIME_NAME
from spncn_brian.data.tables.reader import TableFile
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note

NEURON_NAME = re.compile(
    r"(senders?|neurons?|units?|cells?|clusters?|nodes?|channel|gids?|id|i)(.?[in]\w*)?"
)
TRIAL_NAME = re.compile(r"(trial|sweep)s?(.?[in]\w*)?")
POLARITY_NAME = re.compile(r"p|pol|polarity|on|is_on|on_off")
SUFFIXES = (".gdf", ".spikes", ".spk")
#: Names for neurons that tables of samples use too.
_VAGUE_NAME = re.compile(r"(id|i|channel|cells?)(.?[in]\w*)?")


def lists_events(head: Table) -> bool:
    """Return whether the columns are a time, a pixel and a polarity."""
    columns = [head.column(name) for name in (TIME_NAME, "x", "y", POLARITY_NAME)]
    if None in columns:
        return False
    _, x, y, polarity = head.values.T[np.array(columns)]
    return is_whole(x) and is_whole(y) and bool(np.isin(polarity, (-1, 0, 1)).all())


def _are_spikes(neurons: np.ndarray, times: np.ndarray) -> bool:
    """Return whether neurons recur at uneven intervals. Measurements come at even ones."""
    has_repeats = len(np.unique(neurons)) < len(neurons)
    if not (has_repeats and is_whole(neurons) and np.isfinite(times).all()):
        return False
    order = np.lexsort((times, neurons))
    intervals = np.diff(times[order])[np.diff(neurons[order]) == 0]
    return bool(np.mean(np.isclose(intervals, np.median(intervals))) < 0.6)


def lists_spikes(path: Path, options: ReadOptions) -> bool:
    """Guess whether a text file lists spikes or events, by its name, header and first rows."""
    try:
        head = TableFile(path).head
    except InputError:
        head = None
    has_trials = bool(head and head.column(TRIAL_NAME) is not None)
    if options.label and not has_trials:  # Naming the labels says that it is a table.
        return False
    if set(SUFFIXES) & {suffix.lower() for suffix in path.suffixes}:
        return True
    if not head or not (_has_spike_columns(head, has_trials) or lists_events(head)):
        return False
    if not has_trials:
        options.guesses.append("Each row is a spike; to read a sample in each, say --label none.")
    return True


def _has_spike_columns(head: Table, has_trials: bool) -> bool:
    neuron, time = head.column(NEURON_NAME), head.column(TIME_NAME)
    if neuron is None or time is None:
        return False
    others = {title for n, title in enumerate(head.names) if n not in (neuron, time)}
    if not others or (has_trials and len(others) < 3):
        return True
    if _VAGUE_NAME.fullmatch(head.names[neuron]):
        return False
    if others in ({"population"}, {"time_offset"}):  # SONATA's, and NEST's in steps
        return True
    is_labelled = not has_trials and others & set(LABEL_NAMES)
    return not is_labelled and _are_spikes(head.values[:, neuron], head.values[:, time])


def neuron_and_time(head: Table) -> tuple[int, int]:
    """Find the column of neurons and the column of times in a list of spikes."""
    neuron, time = head.column(NEURON_NAME), head.column(TIME_NAME)
    if head.width == 2 and time is not None:
        return 1 - time, time
    if neuron is not None and time is not None:
        return neuron, time
    if head.width != 2:
        raise InputError(
            f"{head.name} has {head.width} column(s); give it a header that names one of them "
            "neuron and one time, or keep only those two."
        )
    columns = head.values[np.isfinite(head.values).all(axis=1)].T
    if is_whole(columns[0]) != is_whole(columns[1]):
        return (0, 1) if is_whole(columns[0]) else (1, 0)
    distinct = [len(np.unique(column)) for column in columns]
    rises = [(np.diff(column) >= 0).all() for column in columns]
    if rises[0] and not rises[1] and distinct[0] > distinct[1]:
        note(f"{head.name} was read with its times first; to settle that, give it a header.")
        return 1, 0
    return 0, 1


def _could_be_sorted_spikes(neurons: np.ndarray, times: np.ndarray) -> bool:
    """Return whether two columns could be spikes in the order of their times, or neurons."""
    if not (could_be_labels(neurons) and times.min() >= 0):
        return False
    rises = np.diff(times) >= 0
    return bool(rises[np.diff(neurons) == 0].all() and rises.mean() > 0.8)


def warn_if_spikes(table: Table) -> None:
    """Warn of a table that was read as samples, and could be a list of spikes."""
    neuron, time, values = table.column(NEURON_NAME), table.column(TIME_NAME), table.values
    if neuron is not None and time is not None:
        is_likely = table.width <= 3 or _are_spikes(values[:1000, neuron], values[:1000, time])
    elif not table.header and not table.words and table.width == 2 and len(values) > 20:
        is_likely = _could_be_sorted_spikes(*values.T) or _could_be_sorted_spikes(*values.T[::-1])
    else:
        return
    if is_likely:
        note(
            f"{table.name} looks like a list of spikes, and was read with a sample in each row; to "
            "read it as spikes, give --time-unit."
        )
