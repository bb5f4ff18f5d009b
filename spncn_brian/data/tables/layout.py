"""Finds a table's header, and the kind of each column, from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spncn_brian.data.tables.cells import is_commented, is_missing, is_number, is_word, to_number
from spncn_brian.errors import InputError

LABEL_NAMES = ("label", "class", "target", "y", "labels")
TRIAL_LABEL_NAMES = (*LABEL_NAMES, "condition", "stimulus")
TIME_NAME = re.compile(r"(spike.?)?(t|ts|times?|timestamps?)(\W.*|_.*)?")

Row = list[str]


class NoRows(InputError):
    """A file is empty, or has only a header and comments."""


@dataclass
class Layout:
    """Where the data of a table begin, and what its columns are."""

    width: int
    #: The number of cells in a usual row. Those past ``width`` are empty.
    length: int
    #: The columns that hold mostly words.
    words: set[int]
    header: Row | None = None
    #: The rows above the data: titles, comments, the header and any units.
    above: list[Row] = field(default_factory=list)
    #: A warning, if the first row could be a header as well as a sample.
    warning: str = ""


def counts_up(values: Sequence[float] | np.ndarray) -> bool:
    """Return whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def typical_rows(rows: list[Row]) -> list[Row]:
    """Return the later half of the rows with numbers, in which there is no title or header."""
    rows = [row for row in rows if any(map(is_number, row))]
    rows = rows[max(0, min(len(rows) // 2, len(rows) - 3)) :]
    return [row for row in rows if not is_commented(row)] or rows


def _filled_width(row: Row) -> int:
    """Count the cells of a row up to the last that is not empty."""
    return next((place for place in range(len(row), 0, -1) if row[place - 1]), 0)


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


class _RowClassifier:
    """Classifies the rows at the top of a table, by comparing them with its typical rows."""

    def __init__(self, rows: list[Row], typical: list[Row], label: str | None) -> None:
        self._rows, self._label_names = rows, (*LABEL_NAMES, label)
        self.length = Counter(map(len, typical)).most_common(1)[0][0]
        typical = [row for row in typical if len(row) == self.length]
        self.width = max(map(_filled_width, typical))
        # For a wide table a few dozen rows are enough, and take less time.
        columns = list(zip(*typical[: max(30, 2_000 // self.width)], strict=True))[: self.width]
        numbers = [sum(map(is_number, cells)) for cells in columns]
        mixed = (n for n, cells in enumerate(columns) if numbers[n] < len(cells))
        self.words = {n for n in mixed if sum(map(is_word, columns[n])) > numbers[n]}
        self._numeric = {n for n, count in enumerate(numbers) if count} - self.words
        has_ids = all(map(str.isdecimal, columns[0])) and len(set(columns[0])) == len(columns[0])
        self._may_name_rows = 0 in self.words or has_ids
        self._is_whole = all(cell.isdecimal() for n in self._numeric for cell in columns[n])

    def _numeric_cells(self, row: Row) -> Row:
        return [cell for column, cell in enumerate(row) if column in self._numeric]

    def _recurs(self, row: Row, column: int) -> bool:
        """Return whether a sample in another row has the same cell in this column."""
        others = (other for other in self._rows if other is not row and len(other) > column)
        return any(other[column] == row[column] and self.is_sample(other) for other in others)

    def _has_class(self, row: Row) -> bool:
        """Return whether the row shares a word with a sample, other than a name for labels."""
        cells = ((n, cell) for n, cell in enumerate(row) if cell and n in self.words)
        return any(
            cell.lower() not in self._label_names and self._recurs(row, n) for n, cell in cells
        )

    def has_numbers(self, row: Row) -> bool:
        """Return whether the row has a number in most of the numeric columns."""
        return 2 * sum(map(is_number, self._numeric_cells(row))) > len(self._numeric)

    def is_sample(self, row: Row) -> bool:
        """Return whether the row has the numbers of a sample, and is not a comment."""
        return self.has_numbers(row) and not self.is_comment(row)

    def names_labels(self, row: Row) -> bool:
        """Return whether a cell names the labels. "target" may be a class instead."""
        named = (n for n, cell in enumerate(row) if cell.lower() in self._label_names)
        return any(
            is_word(row[n]) and not (self.has_numbers(row) and self._recurs(row, n)) for n in named
        )

    def _has_known_name(self, row: Row) -> bool:
        return self.names_labels(row) or any(TIME_NAME.fullmatch(cell.lower()) for cell in row)

    def as_header(self, row: Row, is_spaced: bool) -> Row | None:
        """Return the names of the columns if this row could be the header, or else None."""
        names, is_comment = row, is_commented(row)
        if is_comment and (first := row[0].lstrip("#% ")):  # as numpy.savetxt writes its header
            names = [first, *row[1:]]
        elif is_comment and len(row) != self.length:
            names = row[1:]
        # A unit in brackets belongs to the name before it. The names may have another delimiter.
        split = re.sub(r" +(?=[(\[])", "", " ".join(names)).replace(",", " ").split()
        if len(split) == self.width != len(_filled(names)) and self._has_known_name(split):
            names = split if is_spaced or len(names) == 1 else names
        is_sentence = (is_comment or is_spaced) and _filled_width(names) > self.length
        if is_sentence or row[0].endswith(":"):
            return None
        if len(names) == self.width - 1 > 1 and self._may_name_rows and not is_comment:
            names = ["", *names]  # R has no name for the column of row names.
        cells, used = self._numeric_cells(names), len(self._numeric | self.words)
        is_full = len(_filled(names)) >= max(used - 1, 1 if row[0] == "" else 2)
        if len(_filled(names)) > 1 and len(names) >= self.width and self._has_known_name(names):
            return names
        is_words = 2 * sum(map(is_word, cells)) > len(cells)
        return names if is_full and is_words and not self._has_class(names) else None

    def header_score(self, names: Row, row: Row) -> tuple[bool, int, bool, bool]:
        """Return a sort key that puts the header above a title or a row of units."""
        count = len(_filled(names)) if _filled_width(names) <= self.length else 0
        has_labels = self.names_labels(names) and count >= self.width - 1
        return has_labels, count, self._has_known_name(names), not is_commented(row)

    def is_comment(self, row: Row) -> bool:
        """Return whether the row is a comment, and not a sample whose name begins with #."""
        return is_commented(row) and not (0 in self.words and self.has_numbers(row))

    def is_title(self, row: Row) -> bool:
        """Return whether the row is text about the table, such as its title or units."""
        # A line such as "Subject,12" has a number too, but is too short for a sample.
        is_short = len(row) != self.length or (
            0 in self._numeric and len(_filled(row)) < self.width - 1
        )
        has_value = not is_short and any(map(is_number, self._numeric_cells(row)))
        begins_with_word = not is_number(_filled(row)[0]) and any(map(is_word, row))
        return begins_with_word and not has_value and not self._has_class(row)

    def is_counting_header(self, row: Row) -> tuple[bool, bool]:
        """Return whether a first row such as 0,1,2,3 is a header, and whether that is certain."""
        numbers = [to_number(cell) for cell in row if cell.isdecimal()]
        has_class = any(is_word(cell) and self._recurs(row, n) for n, cell in enumerate(row))
        if not counts_up(numbers) or len(numbers) < len(_filled(row)) - 2 or has_class:
            return False, True
        if not all(map(is_number, self._numeric_cells(row))):
            return True, True
        is_usual = all(self._recurs(row, column) for column in self._numeric)
        is_unlikely_sample = len(numbers) > (9 if self._is_whole else 3) and not is_usual
        if numbers[0] == 1:  # pandas counts from 0.
            return is_unlikely_sample, not is_unlikely_sample
        return not is_usual, is_unlikely_sample


def _states_the_size(row: Row, width: int) -> bool:
    """Recognise scikit-learn's first row: the counts of samples and features, and the classes."""
    is_pair = len(row) > 3 and row[0].isdigit() and row[1] == str(width - 1)
    return is_pair and all(re.search("[A-Za-z]", n) and not is_missing(n) for n in row[2:])


def layout_of(rows: list[Row], name: str, label: str | None, is_spaced: bool) -> Layout:
    """Find the layout of a table from its first rows. ``label`` may name one of its columns."""
    no_rows = NoRows(f"{name} has no rows of data; give a table with numbers in its rows.")
    if not (typical := typical_rows(rows)):
        if sum(not is_commented(row) for row in rows) < 2:
            raise no_rows
        raise InputError(f"{name} has no columns of numbers; give a table that has some.")
    classifier = _RowClassifier(rows, typical, label)
    layout, start = Layout(classifier.width, classifier.length, classifier.words), 0
    first = next((n for n, row in enumerate(rows) if classifier.is_sample(row)), len(rows) - 1)
    # Names may be numbers, such as wavelengths, so the first row of numbers may be the header too.
    stop = first + 1 if classifier.names_labels(rows[first]) else first
    headers = {n: names for n in range(stop) if (names := classifier.as_header(rows[n], is_spaced))}
    if _states_the_size(rows[0], layout.width):
        layout.header, start = [*(f"feature {n}" for n in range(1, layout.width)), "target"], 1
    elif headers:
        best = max(headers, key=lambda n: (classifier.header_score(headers[n], rows[n]), n))
        layout.header, start = headers[best], best + 1
    else:
        is_header, is_sure = classifier.is_counting_header(rows[first])
        if is_header:
            layout.header, start = rows[first], first + 1
        if not is_sure:
            layout.warning = (
                f"The first row of {name} counts up, and was read as "
                f"{'its header' if is_header else 'a sample'}; to settle that, give the file a "
                "header with names."
            )
    while start < len(rows) and (
        classifier.is_comment(rows[start]) or classifier.is_title(rows[start])
    ):
        start += 1
    if start == len(rows):
        raise no_rows
    if layout.header:
        layout.width = max(layout.width, _filled_width(layout.header))
        layout.length = max(layout.length, layout.width)
        layout.header = (layout.header + [""] * layout.width)[: layout.width]
    layout.above = rows[:start]
    return layout
