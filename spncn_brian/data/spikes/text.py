"""Text files with a neuron and a time in each row, as NEST and laboratories write them."""

import gzip
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from spncn_brian.data.spikes.recorded_trials import SpikeFile, held
from spncn_brian.data.spikes.store import BLOCK, Block, SpikeStore
from spncn_brian.data.tables.cells import (
    is_commented,
    is_missing,
    is_number,
    rows_of,
    to_number,
    with_delimiter,
)
from spncn_brian.data.tables.layout import LABEL_NAMES
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.files import encoding_of, reading

NEURON_NAME = re.compile(
    r"(senders?|neurons?|units?|cells?|clusters?|channel|gid|id|i)(.?[in]\w*)?"
)
TIME_NAME = re.compile(r"(spike.?)?(t|times?|timestamps?)(\W.*|_.*)?")
SUFFIXES = (".gdf", ".spikes", ".spk")
_TRIAL_NAME = re.compile(r"(trial|sweep)s?(.?[in]\w*)?")
_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msecs?|milliseconds?",
    1e-6: "[uµμ]s|[uµμ]secs?|microseconds?",
    1e-9: "ns|nanoseconds?",
}
_LABELS = (*LABEL_NAMES, "condition", "stimulus")
_HEAD = 200


def _opened(path: Path) -> IO[str]:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    raw = io.BufferedReader(gzip.open(path) if is_packed else path.open("rb"))  # noqa: SIM115
    return io.TextIOWrapper(
        raw, encoding_of(raw.peek(200)).replace("utf-8", "utf-8-sig"), "replace"
    )


def _unit_in(text: str) -> float | None:
    words = re.findall(r"[^\W\d_]+", text.lower())
    found = {size for size, names in _UNITS.items() for word in words if re.fullmatch(names, word)}
    return found.pop() if len(found) == 1 else None


def in_seconds(time: Any, what: str = "time_unit") -> float | None:
    """A time such as ``"ms"``, ``"0.1 ms"`` or Brian2's ``ms``; None stays None."""
    if time is None:
        return None
    parts = re.fullmatch(r"\s*([-+.\deE]*[\d.])?[\s*]*([^\W\d]+)\s*", str(time))
    size = parts and _unit_in(parts[2]) and to_number(parts[1] or "1") * (_unit_in(parts[2]) or 0)
    if not (size and size > 0):
        raise InputError(f"{what} is {time!r}; give a time such as 's', 'ms' or '0.05 ms'.")
    # A quantity's text is rounded.
    return float(time) if hasattr(time, "dim") else float(size)


@dataclass(frozen=True)
class _Head:
    """What the top of a file says."""

    delimiter: str
    #: The lines above the data, the names of the columns if they have any, and the comments.
    above: int
    titles: list[str]
    comments: str
    rows: list[list[str]]

    def column(self, pattern: re.Pattern[str]) -> int | None:
        """The first column with such a name."""
        return next((n for n, title in enumerate(self.titles) if pattern.fullmatch(title)), None)


def _is_comment(line: str) -> bool:
    return is_commented(re.split(r"[\s,;|]", line.strip())[0], "#%")


def _titles(line: str, delimiter: str, first: list[str], name: str) -> list[str]:
    """The names of the columns, if this line has them for a first row of data."""
    filled = max(n for n, cell in enumerate(first, 1) if cell)
    # A unit in brackets belongs to the name before it.
    text = re.sub(r" +(?=[(\[])", "", line.strip("#% \n").lower())
    cells = [cell for _, row in rows_of(text, delimiter, name) for cell in row]
    # A comment may be a sentence, so it cannot name a column that the row leaves empty.
    widest = filled if _is_comment(line) else len(first)
    cells = cells if len(cells) >= filled else text.replace(",", " ").split()
    width = max((n for n, cell in enumerate(cells, 1) if cell), default=0)
    fits = filled <= width <= widest and any(map(TIME_NAME.fullmatch, cells))
    return cells[:width] if fits else []


def _head(path: Path) -> _Head:
    with reading(path, "a text file"), _opened(path) as file:
        lines = [file.readline(2000) for _ in range(_HEAD)]
    data = [n for n, line in enumerate(lines) if re.search(r"\d", line) and not _is_comment(line)]
    delimiter = with_delimiter("".join(lines[n] for n in data[-50:]))[1]
    rows = dict(rows_of("".join(lines).replace("\0", "?"), delimiter, path.name))
    body = [n for n in data if sum(map(is_number, rows.get(n + 1, ()))) > 1]
    if not body:
        raise InputError(f"{path.name} has no rows of a neuron and a time; give a file of spikes.")
    first = rows[body[0] + 1]
    titles, title_line = [], body[0]
    for n, line in enumerate(lines[: body[0]]):
        if found := _titles(line, delimiter, first, path.name):
            titles, title_line = found, n
    # A damaged first row belongs to the data, where it is refused, and not to the header.
    damaged = [
        n
        for n in data
        if n > title_line or (not titles and re.match(r"\s*\d+(\.\d*)?([\s,;|]\S*)?\s*$", lines[n]))
    ]
    above = min([body[0], *damaged])
    width = len(titles) or max(n for n, cell in enumerate(first, 1) if cell)
    comments = " ".join(line for line in lines[:above] if re.search("time|unit", line.lower()))
    return _Head(delimiter, above, titles, comments, [rows[n + 1][:width] for n in body])


def is_spike_list(path: Path) -> bool:
    """Whether a text file says, by its name or by those of its columns, that it lists spikes."""
    if {*SUFFIXES} & {suffix.lower() for suffix in path.suffixes}:
        return True
    try:
        head = _head(path)
    except InputError:
        return False
    found = {head.column(pattern) for pattern in (NEURON_NAME, TIME_NAME)}
    others = [title for n, title in enumerate(head.titles) if n not in found]
    is_by_trial = any(map(_TRIAL_NAME.fullmatch, others))
    is_plain = not others or (is_by_trial and len(others) < 3)
    return None not in found and is_plain


def has_trials(path: Path) -> bool:
    """Whether a text file lists spikes by trial."""
    try:
        return _head(path).column(_TRIAL_NAME) is not None
    except InputError:
        return False


def _neuron_and_time(head: _Head, name: str) -> tuple[int, int]:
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


def _numbers(cells: pd.Series, name: str, above: int, is_neuron: bool) -> np.ndarray:
    is_text = cells.dtype.kind not in "iuf"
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


def _frames(path: Path, head: _Head) -> Iterator[pd.DataFrame]:
    """The rows in blocks, without those that are empty or comments."""
    spaced = head.delimiter in " \t" and len(head.rows[0]) == 2
    with reading(path, "a list of spikes"), _opened(path) as file:
        for _ in itertools.islice(file, head.above):
            pass
        for frame in pd.read_csv(
            file,
            sep=r"\s+" if spaced or head.delimiter == " " else head.delimiter,
            header=None,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            chunksize=BLOCK,
        ):
            is_used = frame.notna().any(axis=1)
            if frame[0].dtype.kind not in "iuf":
                is_used &= ~frame[0].map(lambda cell: is_commented(str(cell), "#%"))
            yield frame[is_used]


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


def _label_column(head: _Head, label: str | None, name: str) -> int | None:
    if label is None:
        return head.column(re.compile("|".join(_LABELS)))
    if label.lower() not in (*head.titles, "none"):
        raise InputError(
            f"{name} has no column {label!r}; {suggestion(label, [*head.titles, 'none'])}"
        )
    return head.column(re.compile(re.escape(label.lower())))


def read_spike_text(path: Path, label: str | None, unit: float | None) -> SpikeFile:
    """The spikes of a file, whose times are so many seconds each unless its header says so."""
    head, name = _head(path), path.name
    neuron, time = _neuron_and_time(head, name)
    stated = _unit_in(head.titles[time] if head.titles else "") or _unit_in(head.comments)
    if not (seconds := unit or stated):
        raise InputError(
            f"{name} is a list of spikes that does not state the unit of its times; give it with "
            "--time-unit ms, or in Python with time_unit='ms'."
        )
    if stated and not np.isclose(stated, seconds, atol=0):
        note(f"The header of {name} has times of {stated:g} s, and they are read as {seconds:g} s.")
    trial, labelled = head.column(_TRIAL_NAME), _label_column(head, label, name)
    if used := [
        title
        for n, title in enumerate(head.titles)
        if n not in (neuron, time, trial, trial is not None and labelled)
    ]:
        note(f"{name}: the column {used[0]!r} is not used.")

    def block(frame: pd.DataFrame) -> Block:
        neurons, times = (_numbers(frame[n], name, head.above, n == neuron) for n in (neuron, time))
        return neurons.astype(int), times * seconds

    if trial is None:
        store = SpikeStore(map(block, _frames(path, head)))
        return SpikeFile(store, (int(store.neurons.max()) + 1,))
    whole = pd.concat(list(_frames(path, head)))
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
    labels = None if labelled is None else np.array([rows[labelled].iloc[0] for rows in groups])
    return SpikeFile(store, (int(store.neurons.max()) + 1,), trials, labels)
