"""CSV, TSV and text tables with a sample in each row: which column is what."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.data.spikes.text import NEURON_NAME, TIME_NAME
from spncn_brian.data.tables.cells import is_missing
from spncn_brian.data.tables.layout import LABEL_NAMES, counts_up
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note, suggestion

_ID_NAME = re.compile(r"#|no\.?|nr\.?|row|idx|index|unnamed: ?\d+|(.*[ _.-])?id", re.I)
_WHEN = re.compile(r"(t|time|timestamp|date|datetime|date.time)( ?[(\[].*|_(m?s|sec|min|h))?")
_DATES: tuple[dict[str, Any], ...] = ({"format": "ISO8601"}, {}, {"dayfirst": True})
_MOST_CATEGORIES = 100
_HOW_TO_NAME = "name the labels with --label (a name, first, last or a number), or say --label none"


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and not (values % 1).any())


def _named_column(label: str, table: Table) -> int | None:
    titles, width = table.header or [], table.width
    names = [title.lower() for title in titles]
    if label in titles:
        return titles.index(label)
    if (label := label.lower()) in names:
        return names.index(label)
    positions = {"first": 0, "last": width - 1, "none": None, "-1": width - 1}
    positions |= {str(number): number - 1 for number in range(1, width + 1)}
    if label not in positions:
        remedy = (
            suggestion(label, names[:12] + names[12:][-12:])
            if names
            else f"give first, last, or 1 to {width}."
        )
        raise InputError(f"{table.name} has no column {label!r}; {remedy}")
    return positions[label]


def _could_be_labels(values: np.ndarray) -> bool:
    return _is_whole(values) and 2 <= len(np.unique(values)) <= max(2, len(values) // 2)


def _guessed_column(table: Table, columns: list[int]) -> int | None:
    """The labels of a table with no header, if there is only one way to read it."""
    ends, values, words = {columns[0], columns[-1]}, table.values, table.words
    possible = words & ends or {c for c in ends if _could_be_labels(values[:, c])}
    if len(possible) == 1:
        return possible.pop()
    if not possible and not any(c in words or _could_be_labels(values[:, c]) for c in columns):
        return None
    raise InputError(f"{table.name} has no header, and its labels cannot be told; {_HOW_TO_NAME}.")


def _column_named_as_labels(table: Table, columns: list[int]) -> int | None:
    named = [c for c in columns if table.title(c).lower() in LABEL_NAMES]
    has_x = any(table.title(column).lower() == "x" for column in columns)
    for column in [c for c in named if table.title(c).lower() == "y"]:
        is_measured = column not in table.words and not _could_be_labels(table.values[:, column])
        if len(named) > 1 or (has_x and is_measured):  # y is then a coordinate
            named.remove(column)
    if len(named) > 1:
        raise InputError(f"{table.name} has several columns that could be labels; {_HOW_TO_NAME}.")
    for column in [] if named else columns[-1:] + columns[:1]:
        if _could_be_labels(table.values[:, column]):
            note(
                f"{table.name} was read without labels, though {table.title(column)!r} could be "
                f"them; {_HOW_TO_NAME}."
            )
            break
    return named[0] if named else None


def _is_index(table: Table, column: int) -> bool:
    """Whether a column only numbers or names the rows. If that is in doubt, the user is told."""
    title, values = table.title(column), table.values[:, column]
    if column == 0 and table.header and not title:
        return True
    is_named = bool(_ID_NAME.fullmatch(title))
    is_plain = (is_named or (column == 0 and len(values) > 4)) and counts_up(values)
    if is_named and not is_plain and column not in table.words:
        # NO is also a gas, and a row can be a place on a grid.
        is_id = title.lower().endswith("id") or title.lower().startswith("unnamed")
        if not (_is_whole(values) and (is_id or len(np.unique(values)) == len(values))):
            return False
    elif not (is_named or is_plain):
        return False
    if title and not (is_named and (is_plain or column in table.words)):
        note(f"{table.name}: the column {title!r} seems only to number the rows; left out.")
    return True


def _check_for_spikes(table: Table) -> None:
    """A list of spikes has a row for each spike, and so is not a table of samples."""
    if not 2 <= table.width <= 3 or table.words:
        return
    titles = [table.title(column).lower() for column in range(table.width)]
    is_named = any(map(NEURON_NAME.fullmatch, titles)) and any(map(TIME_NAME.fullmatch, titles))
    first, second = table.values.T[:2]
    has_shape = not table.header and len(first) > 20 and table.width == 2
    has_shape &= any(
        _could_be_labels(neurons)
        and times.min() >= 0
        and (np.diff(times)[np.diff(neurons) == 0] >= 0).all()
        and np.mean(np.diff(times) >= 0) > 0.8
        for neurons, times in ((first, second), (second, first))
    )
    if is_named or has_shape:
        note(
            f"{table.name} looks like a list of spikes, and was read with a sample in each row; to "
            "read it as spikes, give --time-unit."
        )


def _labels(table: Table, column: int) -> np.ndarray:
    values = table.values[:, column]
    if column not in table.text:
        if fault := table.first_fault(column):
            raise InputError(f"{table.where(fault[0], column)}: the label is missing; fill it in.")
        return values
    first_rows = table.spellings(column)
    spellings = {cell: float(values[row]) for cell, row in first_rows.items()}
    classes = {"none", "-"} if "+" in spellings else {"none"}
    for cell, row in first_rows.items():
        if is_missing(cell) and cell.lower() not in classes:
            raise InputError(f"{table.where(row, column)}: the label is missing; fill it in.")
    # Beyond 15 digits a float cannot tell numbers apart; and 1.1 and 1.10 are names, not numbers.
    is_numbers = bool((np.abs(values) < 1e15).all())
    if is_numbers and len(set(spellings.values())) == len(spellings):
        return values
    is_numbers &= _is_whole(values)
    seen: dict[object, str] = {}
    for cell, value in sorted(spellings.items()):
        other = seen.setdefault(value if abs(value) < 1e15 else cell.casefold().rstrip("."), cell)
        if other != cell and len(cell + other) > 2:
            count = "one" if is_numbers else "two"
            note(f"{table.name} has the labels {other!r} and {cell!r}, which count as {count}.")
    return values if is_numbers else np.array(table.cells(column))


def _features(table: Table, columns: list[int]) -> np.ndarray:
    faults = [(found[0], c, found[1]) for c in columns if (found := table.first_fault(c))]
    for row, column, cell in sorted(faults)[:1]:
        what = f"{cell!r} is not a number" if cell else "the cell is empty"
        remedy = (
            f"delete the column, or {_HOW_TO_NAME}"
            if column in table.words
            else "correct it, or delete the row"
        )
        raise InputError(f"{table.where(row, column)}: {what}; {remedy}.")
    if columns and columns == list(range(columns[0], columns[-1] + 1)):
        return table.values[:, columns[0] : columns[-1] + 1]  # A slice needs no copy.
    return table.values.take(columns, axis=1)


@dataclass
class Columns:
    """What was read of a table."""

    x: np.ndarray
    y: np.ndarray | None
    #: The names behind the codes of each column of categories.
    categories: dict[int, list[str]]
    #: The title of a column of times, if there is one.
    time: str


def _coded(table: Table, column: int) -> list[str] | None:
    """Put numbers in place of a column's words, if these repeat as categories do."""
    cells = table.cells(column)
    names, codes = np.unique(cells, return_inverse=True)
    if not (
        table.has_no_numbers(column) and 2 <= len(names) <= min(_MOST_CATEGORIES, len(cells) / 2)
    ):
        return None
    table.values[:, column] = codes
    return names.tolist()


def _time_order(table: Table, column: int) -> np.ndarray:
    times = table.values[:, column]
    if column in table.words:
        cells = pd.Series(table.cells(column))
        # Of the ways to read a date, one that puts the rows in order is the right one.
        with warnings.catch_warnings(action="ignore"):
            readings = [pd.to_datetime(cells, errors="coerce", utc=True, **how) for how in _DATES]
        best = max(
            readings,
            key=lambda dates: (
                dates.count(),
                dates.is_monotonic_increasing or dates.is_monotonic_decreasing,
            ),
        )
        times = (best - best.min()).dt.total_seconds().to_numpy()
    if len(faulty := np.flatnonzero(~np.isfinite(times))):
        row = faulty[0]
        raise InputError(f"{table.where(row, column)}: this is not a time; correct it.")
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if len(gaps) and (gaps.min() < np.median(gaps) / 2 or gaps.max() > 1.5 * np.median(gaps)):
        note(
            f"The times of {table.name} are not evenly spaced; its rows are shown as if they were."
        )
    return order


def read_table(
    path: Path, label: str | None = None, categories: bool = False, in_order: bool = False
) -> Columns:
    """The samples of a table, and its labels if it has any.

    With ``categories``, columns of words are numbered and kept. With ``in_order``, a column of
    times orders the rows and is left out.
    """
    label = label and label.strip()
    table = Table(path, label and label.lower())
    _check_for_spikes(table)
    time = next((c for c in range(table.width) if _WHEN.fullmatch(table.title(c).lower())), None)
    labels = _named_column(label, table) if label else None
    is_first = str(label).lower() == "first" and "first" not in map(str.lower, table.header or ())
    columns = [
        column
        for column in range(table.width)
        if (column == labels and not is_first)
        or not ((in_order and column == time) or table.is_blank(column) or _is_index(table, column))
    ]
    if is_first and columns:
        labels = columns[0]
    elif not label and any(title and not title.isdigit() for title in table.header or ()):
        labels = _column_named_as_labels(table, columns)
    elif not label:
        labels = _guessed_column(table, columns or [0])
    coded = {
        c: names for c in columns if categories and c != labels and (names := _coded(table, c))
    }
    if table.header and (labels is not None or categories or in_order):
        for column in [c for c in columns if c != labels and table.has_no_numbers(c)]:
            note(f"{table.name}: the column {table.title(column)!r} has no numbers; left out.")
            columns.remove(column)
    columns = [column for column in columns if column != labels]
    features = _features(table, columns)
    return Columns(
        features[_time_order(table, time)] if in_order and time is not None else features,
        None if labels is None else _labels(table, labels),
        {columns.index(column): names for column, names in coded.items()},
        "" if time is None else table.title(time),
    )
