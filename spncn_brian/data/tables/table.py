"""All cells of a table, which PyArrow parses. Only a block with a fault is read row by row."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pyarrow.compute
import pyarrow.csv

from spncn_brian.data.containers import workbook_text
from spncn_brian.data.tables.cells import (
    SMALL_BLOCK,
    DecimalMarks,
    blocks_of,
    is_commented,
    line_ends,
    rows_of,
    to_number,
    with_delimiter,
)
from spncn_brian.data.tables.layout import LABEL_NAMES, layout_of
from spncn_brian.errors import InputError
from spncn_brian.files import decode, read_bytes
from spncn_brian.machine import require_memory, usable_cores

WORKBOOKS = (".xlsx", ".xlsm")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.I)
_SAMPLE_ROWS = 200
_LARGE_BLOCK = 2**22
#: For each row and column that is kept as text: a string, and its place in a list.
_TEXT_BYTES = 70


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return to_number(cell)


def _numbers(cells: pyarrow.Array) -> np.ndarray:
    try:
        with_points = pyarrow.compute.replace_substring(cells, ",", ".")
        return with_points.cast("float64").to_numpy()
    except ValueError:
        coded = cells.dictionary_encode()
        return np.array([*map(_number, coded.dictionary.to_pylist())])[coded.indices.to_numpy()]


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
            for above, block in blocks_of(text, SMALL_BLOCK)
            for row in rows_of(block, self._delimiter, name, above)
        )
        if not (sample := list(itertools.islice(rows, _SAMPLE_ROWS))):
            raise InputError(f"{name} is empty; give a table with a sample in each row.")
        self.header, above, numeric = layout_of(sample, name, label)
        self.width = len(numeric)
        self.words = {column for column, flag in enumerate(numeric) if not flag}
        #: In blocks, every cell of the columns that hold words or could be the labels.
        self._text: dict[int, list[list[str] | pyarrow.Array]] = {
            c: [] for c in self._kept_as_text(label)
        }
        #: In any other column, the row and the text of the first cell that is not a number.
        self._faults: dict[int, tuple[int, str]] = {}
        self._has_text: set[int] = set()
        self._repeats = [cells for _, cells in sample[:above]]
        self._marks = DecimalMarks(name)
        most = min(line_ends(text) + 1, len(text) // self.width + 1)
        # The numbers are held twice while they are shuffled.
        size = most * (16 * self.width + _TEXT_BYTES * (len(self._text) + 1)) + len(text)
        require_memory(size, f"Reading {path}", "use a part of it, or give Python an iterator")
        self.values = np.empty((most, self.width), order="F")
        #: The rows so far, and the line of each.
        self._rows, self._lines = 0, np.empty(most, int)
        skipped = sample[above - 1][0] if above else 0
        self._read(text.split("\n", skipped)[-1], skipped, _LARGE_BLOCK)
        self._marks.check()
        self.values = self.values[: self._rows]
        self.text = {
            column: pyarrow.chunked_array(blocks, "string") for column, blocks in self._text.items()
        }
        self._refuse_summaries()

    def _kept_as_text(self, label: str | None) -> list[int]:
        named = (*LABEL_NAMES, label)
        columns = {c for c, title in enumerate(self.header or ()) if title.lower() in named}
        columns |= {0, self.width - 1, *self.words}
        columns |= {int(label) - 1} if label and label.isdecimal() else set()
        columns |= {1} if label == "first" else set()  # The very first may be an index.
        return sorted(columns & set(range(self.width)))

    def _read(self, text: str, above: int, size: int) -> None:
        """Read in large blocks, and those that have a fault in smaller ones."""
        for lines, block in blocks_of(text, size):
            if self._read_plain(block, above + lines):
                continue
            if size > SMALL_BLOCK:
                self._read(block, above + lines, SMALL_BLOCK)
                continue
            for blocks in self._text.values():
                blocks.append([])
            for line, cells in rows_of(block, self._delimiter, self.name, above + lines):
                is_comment = is_commented(cells[0], "#") and not any(cells[1:])
                if cells not in self._repeats and not is_comment:
                    self._read_row(line, cells)

    def _parsed(self, block: str) -> pyarrow.Table | None:
        """The rows, if all are whole and have numbers in the columns that are not kept as text."""
        delimiter = self._delimiter
        if delimiter == " " and '"' not in block:
            block = "\n".join(" ".join(line.split()) for line in block.split("\n"))
        types = {f"f{column}": "float64" for column in range(self.width)}
        types |= {f"f{column}": "string" for column in (*self._text, self.width)}
        decimal_point = "," if delimiter != "," and "," in block else "."
        try:
            return pyarrow.csv.read_csv(
                pyarrow.BufferReader(block.encode()),
                pyarrow.csv.ReadOptions(
                    autogenerate_column_names=True, use_threads=usable_cores() > 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=types, null_values=[], decimal_point=decimal_point
                ),
            )
        except ValueError:
            return None

    def _read_plain(self, block: str, above: int) -> bool:
        """Read rows that are all whole, and have nothing but finite numbers where they should."""
        parsed, lines = self._parsed(block), line_ends(block.rstrip("\n")) + 1
        # Each row's line is known if there are as many of both. Lines may end with a delimiter.
        if parsed is None or len(parsed) != lines or parsed.num_columns - self.width not in (0, 1):
            return False
        texts = (*self._text, *range(self.width, parsed.num_columns))
        kept = {c: pyarrow.compute.utf8_trim_whitespace(parsed[c].combine_chunks()) for c in texts}
        plain = {c: parsed[c].to_numpy() for c in range(self.width) if c not in kept}
        if self._has_odd_rows(kept) or not all(np.isfinite(v).all() for v in plain.values()):
            return False
        for column, blocks in self._text.items():
            blocks.append(kept[column])
            plain[column] = (
                np.full(lines, math.nan) if column in self.words else _numbers(kept[column])
            )
        rows = slice(self._rows, self._rows + lines)
        for column, numbers in plain.items():
            self.values[rows, column] = numbers
        self._note_marks(block, above)
        self._lines[rows], self._rows = above + 1 + np.arange(lines), rows.stop
        return True

    def _has_odd_rows(self, kept: dict[int, pyarrow.Array]) -> bool:
        """Whether a row could be empty, a comment, a repeated header, too long, or oddly quoted."""
        compute, first, last = pyarrow.compute, kept[0], kept[self.width - 1]
        tops = {(row[0], row[self.width - 1]) for row in self._repeats if len(row) >= self.width}
        odd = [compute.starts_with(cells, mark) for cells in kept.values() for mark in '"#']
        for left, right in (("", ""), *tops):
            odd.append(compute.and_(compute.equal(first, left), compute.equal(last, right)))
        if self.width in kept:
            odd.append(compute.not_equal(kept[self.width], ""))
        return any(rows.true_count for rows in odd)

    def _note_marks(self, block: str, above: int) -> None:
        marks = [
            mark
            for mark in (",." if self._delimiter != "," or '"' in block else ".")
            if mark in block
        ]
        for number, line in enumerate(map(re.Match.group, re.finditer(".*\n?", block)), above + 1):
            if not (marks := list(filter(self._marks.is_open, marks))):
                return
            if any(mark in line for mark in marks):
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
        for column, blocks in self._text.items():
            blocks[-1].append(cells[column])
        numbers, row = self._without_words(cells), self._rows
        self._marks.note(line, numbers)
        try:
            self.values[row] = numbers
        except ValueError:
            self.values[row] = [*map(_number, numbers)]
        for column in np.flatnonzero(~np.isfinite(self.values[row])).tolist():
            self._faults.setdefault(column, (row, cells[column]))
            self._has_text |= {column} if cells[column] else set()
        self._lines[row], self._rows = line, row + 1

    def _refuse_summaries(self) -> None:
        cells = self.text[0].to_pylist() if self.first_fault(0) else []
        # A word that many rows have, among other words, is a class.
        for cell in filter(_SUMMARY.fullmatch, dict.fromkeys(cells)):
            if 0 not in self.words or cells.count(cell) == 1:
                line = self._lines[cells.index(cell)]
                raise InputError(
                    f"{self.name}, row {line}: {cell!r} is not a sample; delete the row."
                )

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """The text of a column that holds words or could be the labels; of any other, none."""
        return self.text[column][:most].to_pylist() if column in self.text else []

    def spellings(self, column: int) -> dict[str, int]:
        """Each different text of such a column, with the first row that has it."""
        coded = self.text[column].combine_chunks().dictionary_encode()
        # The codes count up as new texts come, so their running maximum finds the first rows.
        latest = np.maximum.accumulate(coded.indices.to_numpy())
        rows = np.searchsorted(latest, range(len(coded.dictionary)))
        return dict(zip(coded.dictionary.to_pylist(), rows.tolist(), strict=True))

    def first_fault(self, column: int) -> tuple[int, str] | None:
        """The row and the text of a column's first cell that is not a finite number."""
        if column not in self.text:
            return self._faults.get(column)
        rows = np.flatnonzero(~np.isfinite(self.values[:, column]))
        return (int(rows[0]), self.text[column][rows[0]].as_py()) if len(rows) else None

    def has_no_numbers(self, column: int) -> bool:
        """Whether no cell of a column is a number."""
        return bool(self.first_fault(column)) and bool(np.isnan(self.values[:, column]).all())

    def is_blank(self, column: int) -> bool:
        """Whether a column has neither a name nor anything in it."""
        if self.title(column) or column in self._has_text or not self.has_no_numbers(column):
            return False
        return not any(self.cells(column))

    def title(self, column: int) -> str:
        """A column's name, or "" if it has none."""
        return self.header[column] if self.header else ""

    def describe(self, column: int) -> str:
        """A column in words."""
        return (
            f"the column {self.title(column)!r}" if self.title(column) else f"column {column + 1}"
        )

    def keep_rows(self, is_kept: np.ndarray) -> None:
        """Let go of the other rows, and so of all cells that are no numbers."""
        self.values, self._lines = self.values[is_kept], self._lines[: len(is_kept)][is_kept]
        self.text = {column: cells.filter(is_kept) for column, cells in self.text.items()}
        self._faults.clear()

    def where(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        title = f" ({self.title(column)})" if self.title(column) else ""
        return f"{self.name}, row {self._lines[row]}, column {column + 1}{title}"
