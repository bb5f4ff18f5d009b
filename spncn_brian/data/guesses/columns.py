"""Guesses which column of a table has the labels, and which only number its rows."""

import re

import numpy as np

from spncn_brian.data.options import ReadOptions
from spncn_brian.data.tables.layout import LABEL_NAMES, counts_up
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note, suggestion

_ID_NAME = re.compile(r"#|no\.?|nr\.?|row|idx|index|unnamed: ?\d+|(.*[ _.-])?id", re.I)
HOW_TO_NAME = "name the labels with --label (a name, first, last or a number), or say --label none"


def is_whole(values: np.ndarray) -> bool:
    """Return whether all values are whole numbers."""
    return bool(np.isfinite(values).all() and not (values % 1).any())


def named_column(label: str, table: Table) -> int | None:
    """Find the column that a user means by a name, a number, "first", "last" or "none"."""
    if table.header and label in table.header:
        return table.header.index(label)
    label, names, width = label.lower(), table.names, table.width
    if label in names:
        return names.index(label)
    positions = {"first": 0, "last": width - 1, "none": None, "-1": width - 1}
    positions |= {str(number): number - 1 for number in range(1, width + 1)}
    if label in positions:
        return positions[label]
    outermost = names[:12] + names[12:][-12:]
    remedy = suggestion(label, outermost) if names else f"give first, last, or 1 to {width}."
    raise InputError(f"{table.name} has no column {label!r}; {remedy}")


def could_be_labels(values: np.ndarray) -> bool:
    """Return whether the values are whole numbers that repeat."""
    return is_whole(values) and 2 <= len(np.unique(values)) <= max(2, len(values) // 2)


def _labels_without_header(table: Table, columns: list[int]) -> int | None:
    """Find the labels in the first or the last column, and refuse a table that is ambiguous."""
    first, last, values, words = columns[0], columns[-1], table.values, table.words
    possible = words & {first, last} or {c for c in (first, last) if could_be_labels(values[:, c])}
    # Words in the first column are as often a feature, such as an animal's sex.
    if first in words and last not in words and could_be_labels(values[:, last]):
        note(
            f"The labels of {table.name} could be its first or its last column, and the first was "
            f"taken; {HOW_TO_NAME}."
        )
    if len(possible) == 1:
        return possible.pop()
    if not possible and not any(c in words or could_be_labels(values[:, c]) for c in columns):
        return None
    raise InputError(f"{table.name} has no header, and its labels cannot be told; {HOW_TO_NAME}.")


def _labels_by_header(table: Table, columns: list[int]) -> int | None:
    """Find the column that is named as labels are. Warn if an unnamed one could be them."""
    named = [c for c in columns if table.title(c).lower() in LABEL_NAMES]
    has_x = any(table.title(column).lower() == "x" for column in columns)
    for column in [c for c in named if table.title(c).lower() == "y"]:
        is_measured = column not in table.words and not could_be_labels(table.values[:, column])
        if len(named) > 1 or (has_x and is_measured):  # y is then a coordinate
            named.remove(column)
    if len(named) > 1:
        raise InputError(f"{table.name} has several columns that could be labels; {HOW_TO_NAME}.")
    if named:
        return named[0]
    for column in columns[-1:] + columns[:1]:
        if could_be_labels(table.values[:, column]):
            note(
                f"{table.name} was read without labels, though {table.title(column)!r} could be "
                f"them; {HOW_TO_NAME}."
            )
            break
    return None


def guess_labels(table: Table, columns: list[int], options: ReadOptions) -> int | None:
    """Guess which of some columns has the labels; None if there are no labels."""
    if any(title and not title.isdigit() for title in table.header or ()):
        found = _labels_by_header(table, columns)
    else:
        found = _labels_without_header(table, columns or [0])
    if found is not None:
        options.guessed_labels(table.describe(found))
    return found


def _is_index(table: Table, column: int) -> bool:
    """Return whether a column's name or position says that it numbers or names the rows."""
    title, values = table.title(column), table.values[:, column]
    if column == 0 and table.header and not title:
        return True
    if not _ID_NAME.fullmatch(title):
        return column == 0 and len(values) > 4 and counts_up(values)
    # NO is also a gas, and a row can be a place on a grid.
    is_id = title.lower().endswith("id") or title.lower().startswith("unnamed")
    is_unique = len(np.unique(values)) == len(values)
    return column in table.words or (is_whole(values) and (is_id or is_unique))


def _is_counter(values: np.ndarray) -> bool:
    """Return whether ten values or more go up, or down, by one in every row."""
    if len(values) < 10 or abs(values[1] - values[0]) != 1:
        return False
    return is_whole(values) and not np.diff(values, 2).any()


def only_numbers_the_rows(table: Table, column: int, options: ReadOptions) -> bool:
    """Detect and report an index or a counter, which could give sorted labels away."""
    title, values = table.title(column), table.values[:, column]
    is_label = title.lower() in LABEL_NAMES
    if not (_is_index(table, column) or (_is_counter(values) and not is_label)):
        return False
    found = f"{table.describe(column)} seems only to number the rows, and was left out"
    remedy = f"to use it, set keep={title or str(column + 1)!r}"
    is_certain = _ID_NAME.fullmatch(title) and (counts_up(values) or column in table.words)
    if is_certain or (column == 0 and not title):
        options.guesses.append(f"In the table, {found}; {remedy}.")
    else:
        note(f"{table.name}: {found}; {remedy}.")
    return True
