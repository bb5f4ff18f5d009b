"""Reads the samples and the labels of a table."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spncn_brian.data.guesses.columns import (
    HOW_TO_NAME,
    guess_labels,
    is_whole,
    named_column,
    only_numbers_the_rows,
)
from spncn_brian.data.guesses.spike_lists import warn_if_spikes
from spncn_brian.data.guesses.times import time_columns, time_order
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.tables.cells import is_missing, is_number, to_number
from spncn_brian.data.tables.reader import TableFile
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note

_MOST_CATEGORIES = 100
#: Above this, two whole numbers may be the same float.
_EXACT = 1e15
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.I)
#: Numbers with a currency or a unit, an accountant's negatives, and limits such as "<0.5".
_DECORATED_NUMBER = re.compile(
    r"-?[$€£¥] ?-?[\d.,]+|[-+]?[\d.,]+( ?[%°$€£]\w?| \D{1,6})|[-+]?\d*[.,]\d+\D{1,6}"
    r"|\([\d.,]+\)|[\d.,]+-|[<>≤≥]=? ?[\d.,]+"
)


def _warn_of_look_alikes(name: str, what: str, values: Mapping[str, float], merged: bool) -> None:
    """Warn of two cells that have the same value, or that differ only in case, as cat and Cat."""
    seen: dict[object, str] = {}
    for cell, value in sorted(values.items()):
        plain = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
        other = seen.setdefault(value if abs(value) < _EXACT else plain, cell)
        if other != cell and len(cell + other) > 2:
            count = "one" if merged else "two"
            note(f"{name} has the {what} {other!r} and {cell!r}, which count as {count}.")


def _missing_labels(table: Table, column: int) -> np.ndarray:
    """Mark the rows that lack a label. "none" is a class, and so is "-" beside "+"."""
    distinct = table.distinct_cells(column)
    classes = {"none", "-"} if "+" in distinct else {"none"}
    gaps = [cell for cell in distinct if is_missing(cell) and cell.lower() not in classes]
    return np.isin(table.cells(column), gaps) if gaps else np.zeros(len(table.values), bool)


def _labels(table: Table, column: int) -> np.ndarray:
    """Return the labels as numbers, or as text if numbers would merge some, as 1.1 and 1.10."""
    values = table.values[:, column]
    value_of = {cell: to_number(cell) for cell in table.distinct_cells(column)}
    are_numbers = bool((np.abs(values) < _EXACT).all())
    if are_numbers and len(set(value_of.values())) == len(value_of):
        return values
    are_numbers &= is_whole(values)
    _warn_of_look_alikes(table.name, "labels", value_of, merged=are_numbers)
    return values if are_numbers else np.array(table.cells(column))


def _refuse_summaries(table: Table) -> None:
    """Refuse a row such as "Total", which a spreadsheet adds below the samples."""
    cells = [] if np.isfinite(table.values[:, 0]).all() else table.cells(0)
    for cell in filter(_SUMMARY.fullmatch, dict.fromkeys(cells)):
        # A word that many rows have, among other words, is a class.
        if 0 not in table.words or cells.count(cell) == 1:
            line = table.lines[cells.index(cell)]
            raise InputError(f"{table.name}, row {line}: {cell!r} is not a sample; delete the row.")


def _refuse_decorated_numbers(table: Table, column: int) -> None:
    """Refuse a column of measurements such as "12 kg", which would be left out as words."""
    cells = table.cells(column, 50)
    rows = [row for row, cell in enumerate(cells) if _DECORATED_NUMBER.fullmatch(cell)]
    if rows and 2 * (len(rows) + sum(map(is_number, cells))) > len(cells):
        raise InputError(
            f"{table.where(rows[0], column)}: {cells[rows[0]]!r} is not a plain number; write it "
            "as one, with any unit in the header, or leave the column out with "
            f"ignore={table.title(column)!r}."
        )


def _handle_gaps(
    table: Table, columns: list[int], labels: int | None, missing: str | None
) -> Table:
    """Refuse, drop or mask the cells that lack a number or a label, as ``missing`` says."""
    is_full = np.isfinite(table.values).all(axis=0)
    gaps = {c: ~np.isfinite(table.values[:, c]) for c in columns if not is_full[c]}
    if labels is not None and (unlabelled := _missing_labels(table, labels)).any():
        gaps[labels] = unlabelled
    if not gaps:
        return table
    # The message names the first column of words, or else the first gap.
    of_words = [column for column in gaps if column in table.words and column != labels]
    column = min(of_words or gaps, key=lambda c: gaps[c].argmax())
    row = int(gaps[column].argmax())
    cell, where = table.text[column][row].as_py(), table.where(row, column)
    if column == labels:
        what = "the label is missing"
    else:
        what = f"{cell!r} is not a number" if cell else "the cell is empty"
    ignore = f"ignore={table.title(column) or str(column + 1)!r}"
    if of_words:
        raise InputError(f"{where}: {what}; leave the column out with {ignore}, or {HOW_TO_NAME}.")
    has_gap, cells = np.any(list(gaps.values()), axis=0), np.sum(list(gaps.values()))
    count = f"{cells:,} cell(s) in {has_gap.sum():,} of the {len(has_gap):,} rows"
    if missing == "mask":
        note(f"{table.name}: {count} lack a value; those are masked, and unlabelled rows left out.")
        return table.only(~gaps[labels]) if labels in gaps else table
    if has_gap.all():
        raise InputError(
            f"{where}: {what}, and every row has such a cell; leave the column out with {ignore}, "
            "or mask the cells with missing='mask'."
        )
    if missing != "drop":
        raise InputError(
            f"{where}: {what}. In all, {count} lack a value; correct them, mask them with "
            "missing='mask', or leave those rows out with missing='drop' (--set missing=drop)."
        )
    note(f"{table.name}: {count} lack a value, and those rows were left out.")
    return table.only(~has_gap)


def _features(table: Table, columns: list[int]) -> np.ndarray:
    if columns and columns == list(range(columns[0], columns[-1] + 1)):
        return table.values[:, columns[0] : columns[-1] + 1]  # A slice needs no copy.
    return table.values.take(columns, axis=1)


@dataclass
class TableSamples:
    """The samples of a table, and its labels if it has any."""

    x: np.ndarray
    y: np.ndarray | None
    #: The names behind the codes of each column of categories.
    categories: dict[int, list[str]]
    #: The name of the column of times, or "" if there is none.
    time_column: str


def _encode_categories(table: Table, columns: list[int]) -> dict[int, list[str]]:
    """Number the words of each column in which they repeat. Return those columns' words."""
    categories = {}
    for column in filter(table.has_no_numbers, columns):
        names, codes = np.unique(table.cells(column), return_inverse=True)
        if 2 <= len(names) <= min(_MOST_CATEGORIES, len(codes) / 2):
            table.values[:, column], categories[column] = codes, names.tolist()
            values = dict.fromkeys(categories[column], np.nan)
            _warn_of_look_alikes(table.name, "categories", values, merged=False)
    return categories


def _choose_columns(
    table: Table, left_out: list[int], options: ReadOptions
) -> tuple[list[int], int | None]:
    """Return the columns of features, and the column of labels if there is one."""
    label = options.label
    labels = named_column(label, table) if label else None
    # "first" means the first column that is used, and so not a column of row numbers.
    is_first = str(label).lower() == "first" and "first" not in table.names
    kept = {named_column(name, table) for name in options.keep} | {None if is_first else labels}
    ignored = {*left_out, *(named_column(name, table) for name in options.ignore)}

    def is_unused(column: int) -> bool:
        if column in ignored or table.is_blank(column):
            return True
        return only_numbers_the_rows(table, column, options)

    columns = [column for column in range(table.width) if column in kept or not is_unused(column)]
    if is_first and columns:
        labels = columns[0]
    elif not label:
        labels = guess_labels(table, columns, options)
    return [column for column in columns if column != labels], labels


def read_table(path: Path, options: ReadOptions, in_order: bool = False) -> TableSamples:
    """Read the samples of a table, and its labels if it has any.

    With ``in_order``, a column of times orders the rows and is left out.
    """
    table = TableFile(path, options.label, options.guesses).whole()
    _refuse_summaries(table)
    if not options.label:
        warn_if_spikes(table)
    times = time_columns(table, options, is_needed=in_order)
    columns, labels = _choose_columns(table, times if in_order else [], options)
    categories = _encode_categories(table, columns) if options.categories else {}
    if table.header and (labels is not None or options.categories or in_order):
        for column in [c for c in columns if table.has_no_numbers(c)]:
            _refuse_decorated_numbers(table, column)
            note(f"{table.name}: the column {table.title(column)!r} has no numbers; left out.")
            columns.remove(column)
    table = _handle_gaps(table, columns, labels, options.missing)
    features = _features(table, columns)
    if options.missing == "mask" and not np.isfinite(features).all():
        features = np.ma.masked_invalid(features)
    return TableSamples(
        x=features[time_order(table, times, options)] if in_order else features,
        y=None if labels is None else _labels(table, labels),
        categories={columns.index(column): names for column, names in categories.items()},
        time_column=table.title(times[0]) if times else "",
    )
