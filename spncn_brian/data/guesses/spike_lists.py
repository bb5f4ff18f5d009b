"""Whether the rows of a text file are samples, spikes, or a camera's events."""

import re
from pathlib import Path

import numpy as np

from spncn_brian.data.guesses.columns import could_be_labels
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.text_layout import TIME_NAME, Head, head_of
from spncn_brian.data.tables.cells import to_number
from spncn_brian.data.tables.layout import LABEL_NAMES
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note

NEURON_NAME = re.compile(
    r"(senders?|neurons?|units?|cells?|clusters?|nodes?|channel|gids?|id|i)(.?[in]\w*)?"
)
TRIAL_NAME = re.compile(r"(trial|sweep)s?(.?[in]\w*)?")
POLARITY_NAME = re.compile(r"p|pol|polarity|on|is_on|on_off")
SUFFIXES = (".gdf", ".spikes", ".spk")
#: Tables of samples have such columns too.
_VAGUE_NAME = re.compile(r"(id|i|channel|cells?)(.?[in]\w*)?")


def _values(head: Head, column: int) -> np.ndarray:
    return np.array([to_number(row[column]) for row in head.rows if len(row) > column])


def lists_events(head: Head) -> bool:
    """Whether the columns are a time, a pixel and a polarity."""
    time, polarity = head.column(TIME_NAME), head.column(POLARITY_NAME)
    if time is None or polarity is None or not {"x", "y"} <= {*head.titles}:
        return False
    pixels = np.append(*(_values(head, head.titles.index(side)) for side in "xy"))
    return not (pixels % 1).any() and bool(np.isin(_values(head, polarity), (-1, 0, 1)).all())


def _are_spikes(neurons: np.ndarray, times: np.ndarray) -> bool:
    """Neurons come again and again, and not at even intervals as measurements do."""
    if (
        not np.isfinite(times).all()
        or (neurons % 1).any()
        or len(np.unique(neurons)) == len(neurons)
    ):
        return False
    order = np.lexsort((times, neurons))
    gaps = np.diff(times[order])[np.diff(neurons[order]) == 0]
    return bool(np.mean(np.isclose(gaps, np.median(gaps))) < 0.6)


def lists_spikes(path: Path, options: ReadOptions) -> bool:
    """Whether a text file lists spikes or events, by its name, its header and its first rows."""
    try:
        head = head_of(path)
    except InputError:
        head = None
    is_by_trial = bool(head and head.column(TRIAL_NAME) is not None)
    if options.label and not is_by_trial:  # Naming the labels says that it is a table.
        return False
    if {*SUFFIXES} & {suffix.lower() for suffix in path.suffixes}:
        return True
    if not head or not (_has_spike_columns(head, is_by_trial) or lists_events(head)):
        return False
    if not is_by_trial:
        options.guesses.append("Each row is a spike; to read a sample in each, say --label none.")
    return True


def _has_spike_columns(head: Head, is_by_trial: bool) -> bool:
    neuron, time = head.column(NEURON_NAME), head.column(TIME_NAME)
    if neuron is None or time is None:
        return False
    others = {title for n, title in enumerate(head.titles) if n not in (neuron, time)}
    if not others or (is_by_trial and len(others) < 3):
        return True
    if _VAGUE_NAME.fullmatch(head.titles[neuron]):
        return False
    if others in ({"population"}, {"time_offset"}):  # SONATA's, and NEST's in steps
        return True
    is_labelled = not is_by_trial and others & {*LABEL_NAMES}
    return not is_labelled and _are_spikes(_values(head, neuron), _values(head, time))


def neuron_and_time(head: Head, name: str) -> tuple[int, int]:
    """The columns of a list of spikes."""
    neuron, time = head.column(NEURON_NAME), head.column(TIME_NAME)
    if len(head.rows[0]) == 2 and time is not None:
        return 1 - time, time
    if neuron is not None and time is not None:
        return neuron, time
    if len(head.rows[0]) != 2:
        raise InputError(
            f"{name} has {len(head.rows[0])} columns; give it a header that names one of them "
            "neuron and one time, or keep only those two."
        )
    values = np.array([[*map(to_number, row)] for row in head.rows if len(row) == 2])
    is_whole, distinct = (
        [not (column % 1).any() for column in values.T],
        [len(np.unique(column)) for column in values.T],
    )
    rises = [(np.diff(column) >= 0).all() for column in values.T]
    if is_whole[0] != is_whole[1]:
        return (0, 1) if is_whole[0] else (1, 0)
    if rises[0] and not rises[1] and distinct[0] > distinct[1]:
        note(f"{name} has no header, and was read with its times first; a header would settle it.")
        return 1, 0
    return 0, 1


def tell_if_spikes(table: Table) -> None:
    """Warn of a table that was read as samples, and could be a list of spikes."""
    titles = [table.title(column).lower() for column in range(table.width)]
    named = [
        next((n for n, t in enumerate(titles) if name.fullmatch(t)), None)
        for name in (NEURON_NAME, TIME_NAME)
    ]
    is_named = None not in named
    is_likely = is_named and (
        table.width <= 3 or _are_spikes(*table.values[:1000].T[np.array(named)])
    )
    if not table.header and not table.words and table.width == 2 and len(table.values) > 20:
        is_likely = any(
            could_be_labels(neurons)
            and times.min() >= 0
            and (np.diff(times)[np.diff(neurons) == 0] >= 0).all()
            and np.mean(np.diff(times) >= 0) > 0.8
            for neurons, times in (table.values.T, table.values.T[::-1])
        )
    if is_likely:
        note(
            f"{table.name} looks like a list of spikes, and was read with a sample in each row; to "
            "read it as spikes, give --time-unit."
        )
