"""All cells of a table, read by NumPy where they are plain and one by one where they are not."""

import itertools
import math
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian.data.cells import (
    DecimalMarks,
    blocks_of,
    is_commented,
    rows_of,
    to_number,
    with_delimiter,
)
from spncn_brian.data.containers import workbook_text
from spncn_brian.data.table_layout import LABEL_NAMES, layout_of
from spncn_brian.errors import InputError
from spncn_brian.files import decode, read_bytes
from spncn_brian.machine import require_memory

WORKBOOKS = (".xlsx", ".xlsm")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.I)
_SAMPLE_ROWS = 200
#: For each row and column that is kept as text: a string, and its place in a list.
_TEXT_BYTES = 70


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return to_number(cell)


def _parsed(lines: list[str], delimiter: str, dtype: Any, converters: Any) -> np.ndarray | None:
    """The lines as numbers, or None if a cell is not of this type."""
    options: dict[str, Any] = {"comments": None, "quotechar": '"', "ndmin": 2, "encoding": None}
    options |= {"delimiter": None if delimiter == " " else delimiter, "converters": converters}
    try:
        # Older versions of NumPy only warn as they cut a fraction down to a whole number.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.loadtxt(lines, dtype, **options)
    except (ValueError, TypeError, OverflowError, DeprecationWarning):
        return None


class Table:
    """The cells of a table: numbers where they are numbers, and text wherever labels could be."""

    def __init__(self, path: Path, label: str | None) -> None:
        self.name = name = path.name
        if path.suffix.lower() in WORKBOOKS:
            text, self._delimiter = workbook_text(path), ","
        else:
            text, self._delimiter = with_delimiter(decode(read_bytes(path, growth=4), name))
        rows = (
            row
            for above, block in blocks_of(text)
            for row in rows_of(block, self._delimiter, name, above)
        )
        if not (sample := list(itertools.islice(rows, _SAMPLE_ROWS))):
            raise InputError(f"{name} is empty; give a table with a sample in each row.")
        self.header, above, numeric = layout_of(sample, name, label)
        self.width = len(numeric)
        self.words = {column for column, flag in enumerate(numeric) if not flag}
        #: The line of each row.
        self.lines: list[int] = []
        #: Every cell of the columns that hold words or could be the labels.
        self.text: dict[int, list[str]] = {column: [] for column in self._kept_as_text(label)}
        #: In any other column, the row and the text of the first cell that is not a number.
        self._faults: dict[int, tuple[int, str]] = {}
        self._has_text: set[int] = set()
        self._repeats = [cells for _, cells in sample[:above]]
        self._marks = DecimalMarks(name)
        most = min(text.count("\n") + 1, len(text) // self.width + 1)
        # The numbers are held twice while they are shuffled.
        size = most * (16 * self.width + _TEXT_BYTES * (len(self.text) + 1)) + len(text)
        require_memory(size, f"Reading {path}", "use a part of it, or give Python an iterator")
        self.values = np.empty((most, self.width))
        self._read(text, sample[above - 1][0] if above else 0)
        self._marks.check()
        self.values = self.values[: len(self.lines)]
        self._refuse_summaries()

    def _kept_as_text(self, label: str | None) -> list[int]:
        named = (*LABEL_NAMES, label)
        columns = {c for c, title in enumerate(self.header or ()) if title.lower() in named}
        columns |= {0, self.width - 1, *self.words}
        columns |= {int(label) - 1} if label and label.isdecimal() else set()
        columns |= {1} if label == "first" else set()  # The very first may be an index.
        return sorted(columns & set(range(self.width)))

    def _read(self, text: str, skipped: int) -> None:
        for above, block in blocks_of(text):
            if above < skipped:
                *top, block = block.split("\n", skipped - above)
                above += len(top)
                if above < skipped:
                    continue
            if not self._read_plain(block, above):
                for line, cells in rows_of(block, self._delimiter, self.name, above):
                    is_comment = is_commented(cells[0], "#") and not any(cells[1:])
                    if cells not in self._repeats and not is_comment:
                        self._read_row(line, cells)

    def _read_plain(self, block: str, above: int) -> bool:
        """Read rows that are all whole, and have nothing but finite numbers where they should."""
        delimiter = self._delimiter
        has_commas = delimiter != "," and "," in block
        if has_commas and "." in block:
            return False
        numbered = {n: line for n, line in enumerate(block.split("\n"), above + 1) if line}
        lines = (
            [line.replace(",", ".") for line in numbered.values()]
            if has_commas
            else list(numbered.values())
        )
        first = next(rows_of(lines[0], delimiter, self.name, above), (0, []))[1] if lines else []
        if len(first) < self.width:
            return False
        kept: dict[int, list[str]] = {c: [] for c in (*self.text, *range(self.width, len(first)))}

        def keep(cells: list[str], cell: str) -> int:
            cells.append((cell.replace(".", ",") if has_commas else cell).strip())
            return 0

        # Whole numbers are parsed several times faster.
        for dtype in [np.int64] * ("." not in block and not has_commas) + [np.float64]:
            for cells in kept.values():
                cells.clear()
            values = _parsed(
                lines, delimiter, dtype, {c: partial(keep, k) for c, k in kept.items()}
            )
            if values is not None:
                break
        else:
            return False
        if values.shape != (len(lines), len(first)) or self._has_odd_rows(kept):
            return False
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            return False
        if values.dtype.kind == "f" or '"' in block:
            self._note_marks(numbered)
        rows = self.values[len(self.lines) :][: len(values)]
        rows[:] = values[:, : self.width]
        for column, cells in self.text.items():
            cells += kept[column]
            rows[:, column] = math.nan if column in self.words else [*map(_number, kept[column])]
        self.lines += numbered
        return True

    def _has_odd_rows(self, kept: dict[int, list[str]]) -> bool:
        """Whether a row could be empty, a comment, a repeated header, too long, or oddly quoted."""
        if any(any(cells) for column, cells in kept.items() if column >= self.width):
            return True
        ends = set(zip(kept[0], kept[self.width - 1], strict=True))
        tops = (row for row in self._repeats if len(row) >= self.width)
        if ends & {("", ""), *((row[0], row[self.width - 1]) for row in tops)}:
            return True
        return any(cell.startswith(('"', "#")) for cells in kept.values() for cell in set(cells))

    def _note_marks(self, lines: dict[int, str]) -> None:
        for number, line in lines.items():
            marks = ",." if self._delimiter != "," or '"' in line else "."
            if any(self._marks.is_open(mark) and mark in line for mark in marks):
                for _, cells in rows_of(line, self._delimiter, self.name):
                    self._marks.note(number, self._without_words(cells))

    def _without_words(self, cells: list[str]) -> list[str]:
        cells = cells[: self.width]
        for column in self.words:
            cells[column] = "nan"
        return cells

    def _read_row(self, line: int, cells: list[str]) -> None:
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{self.name}, row {line}, column {min(len(cells), self.width) + 1}: the row has "
                f"{len(cells)} cell(s) and the table {self.width} columns; correct or delete it."
            )
        for column, kept in self.text.items():
            kept.append(cells[column])
        numbers, row = self._without_words(cells), len(self.lines)
        self._marks.note(line, numbers)
        try:
            self.values[row] = numbers
        except ValueError:
            self.values[row] = [*map(_number, numbers)]
        for column in np.flatnonzero(~np.isfinite(self.values[row])).tolist():
            self._faults.setdefault(column, (row, cells[column]))
            self._has_text |= {column} if cells[column] else set()
        self.lines.append(line)

    def _refuse_summaries(self) -> None:
        cells = self.text[0]
        # A word that many rows have, among other words, is a class.
        for cell in filter(_SUMMARY.fullmatch, dict.fromkeys(cells)):
            if 0 not in self.words or cells.count(cell) == 1:
                line = self.lines[cells.index(cell)]
                raise InputError(
                    f"{self.name}, row {line}: {cell!r} is not a sample; delete the row."
                )

    def first_fault(self, column: int) -> tuple[int, str] | None:
        """The row and the text of a column's first cell that is not a finite number."""
        if column not in self.text:
            return self._faults.get(column)
        rows = np.flatnonzero(~np.isfinite(self.values[:, column]))
        return (int(rows[0]), self.text[column][rows[0]]) if len(rows) else None

    def has_no_numbers(self, column: int) -> bool:
        """Whether no cell of a column is a number."""
        return bool(self.first_fault(column)) and bool(np.isnan(self.values[:, column]).all())

    def is_blank(self, column: int) -> bool:
        """Whether a column has neither a name nor anything in it."""
        has_text = column in self._has_text or any(self.text.get(column, ()))
        return not self.title(column) and not has_text and self.has_no_numbers(column)

    def title(self, column: int) -> str:
        """A column's name, or "" if it has none."""
        return self.header[column] if self.header else ""

    def where(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        title = f" ({self.title(column)})" if self.title(column) else ""
        return f"{self.name}, row {self.lines[row]}, column {column + 1}{title}"
