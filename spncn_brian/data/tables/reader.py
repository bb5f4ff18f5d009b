"""Reads tables of samples and lists of spikes alike, from text or from a workbook."""

import csv
import io
import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.compute

from spncn_brian.data.containers import WORKBOOKS, workbook_text
from spncn_brian.data.tables.cells import is_commented, is_number, joined_text, to_numbers
from spncn_brian.data.tables.layout import NoRows, Row, layout_of, typical_rows
from spncn_brian.data.tables.splitting import SplitRows, normalise_text, split_rows
from spncn_brian.data.tables.table import Table
from spncn_brian.data.text import TextFile
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory

_DELIMITERS = ("\t", ";", "|", ",", " ")
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_RUN_TOGETHER = re.compile(r"\d[\s;|,]+[-+\d]")
#: The number of rows from which the layout is found, and the characters to read at once for them.
_FIRST_ROWS, _PEEK = 200, 2**14
#: How many characters are split at once: at least, for each column, and at most.
_BLOCK, _BLOCK_BY_COLUMN, _LARGEST_BLOCK = 2**19, 2**12, 2**24
#: The memory for a cell: two copies of its number during the shuffle, and the offset of its text.
_CELL_BYTES = 20


def _misfit(rows: list[Row]) -> float:
    """Score a delimiter by its rows: unequal lengths and unsplit numbers count against it."""
    if not (typical := typical_rows(rows)):
        return math.inf
    lengths = Counter(map(len, rows[rows.index(typical[0]) :]))
    width, alike = lengths.most_common(1)[0]
    cells = [cell for row in typical for cell in row]
    broken = sum(bool(_RUN_TOGETHER.search(cell)) and not is_number(cell) for cell in cells)
    return broken / len(cells) + 0.1 * (1 - alike / lengths.total()) + (width < 2)


def _cells_with(mark: str, table: Table, columns: list[int]) -> Iterator[tuple[int, str]]:
    """Yield the column and the text of each cell that ends with the mark and digits."""
    for column in columns:
        text = table.text[column]
        for cell in map(str, text.filter(pyarrow.compute.match_substring(text, mark))):
            if cell.rpartition(mark)[2].isdecimal():
                yield column, cell


class TableFile:
    """A file with a table in it, whose rows can be read all at once or in blocks.

    Each row that is not empty is data, or is refused, or is counted in a line of ``guesses``.

    Parameters
    ----------
    path : Path
    label : str, optional
        The name of a column, if the user has given one. It helps to find the header.
    guesses : list of str, optional
        Gets a line about any rows that are skipped. Without it, no warning is given either.
    """

    def __init__(
        self, path: Path, label: str | None = None, guesses: list[str] | None = None
    ) -> None:
        self.name, self._path = path.name, path
        self._guesses = [] if guesses is None else guesses
        if path.suffix.lower() in WORKBOOKS:
            sheet = workbook_text(path)
            self._text, self._delimiter = lambda size: iter([sheet]), ","
        else:
            self._text = TextFile(path).blocks
            self._delimiter = self._best_delimiter()
        if not (first := self._first_rows(self._delimiter)):
            raise NoRows(f"{self.name} is empty; give it a spike or a sample in each row.")
        rows = [cells for _, cells in first]
        self.layout = layout_of(rows, self.name, label and label.lower(), self._delimiter == " ")
        above = len(self.layout.above)
        self._lines_above = first[above - 1][0] if above else 0
        #: The marks (comma, point) that were seen in numbers, and those known to be decimal ones.
        self._marks, self._decimal_marks = set[str](), set[str]()
        width = self.layout.width
        self._numeric = [column for column in range(width) if column not in self.layout.words]
        data = {
            n: row[:width] for n, row in first[above:] if len(row) >= width and self._is_data(row)
        }
        #: The first rows of data, from which the kind of table is guessed.
        self.head = self._table(self._in_columns(data.values()), np.array([*data], int))
        if self.layout.warning and guesses is not None:
            note(self.layout.warning)
        comments = sum(is_commented(row) and not any(map(is_number, row)) for row in rows[:above])
        if above - comments > (1 if self.layout.header else 0):
            self._guesses.append(
                f"The data begin on line {first[above][0]}, below a title, comments or units; if "
                "a row above is data, correct it."
            )

    def _first_rows(self, delimiter: str) -> list[tuple[int, Row]]:
        """Return the first rows that are not empty, each with the line on which it ends."""
        blocks = (io.StringIO(normalise_text(block, delimiter)) for block in self._text(_PEEK))
        reader = csv.reader(itertools.chain.from_iterable(blocks), delimiter=delimiter)
        rows = ((reader.line_num, list(map(str.strip, cells))) for cells in reader)
        try:
            return list(itertools.islice((row for row in rows if any(row[1])), _FIRST_ROWS))
        except csv.Error as error:
            where = f"{self.name}, row {reader.line_num}"
            raise InputError(f"{where}: {error}; check its quotes.") from None

    def _best_delimiter(self) -> str:
        # Excel may name it in the first line.
        if declared := re.match(r'"?sep=([\t -~])"? *$', next(self._text(1), ""), re.I | re.M):
            return declared[1]

        def misfit(delimiter: str) -> float:
            try:
                return _misfit([cells for _, cells in self._first_rows(delimiter)][-40:])
            except InputError:
                return math.inf

        return min(_DELIMITERS, key=misfit)

    def _is_data(self, cells: Row) -> bool:
        """Return whether a row is neither a comment nor a repeat of the header."""
        if is_commented(cells):  # A sample's name may begin with # too.
            is_named = 0 in self.layout.words and len(cells) >= self.layout.width
            return is_named and any(map(is_number, cells))
        return cells not in self.layout.above

    def _checked(self, cells: Row, line: int, skipped: list[int]) -> Row:
        """Return a row's cells at the table's width, or no cells if the row is not data."""
        cells, width = list(map(str.strip, cells)), self.layout.width
        if not any(cells):
            return []
        if not self._is_data(cells):
            skipped.append(line)
            return []
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{self.name}, row {line}, column {min(len(cells), width) + 1}: the row has "
                f"{len(cells)} cell(s) and the table {width} columns; correct or delete it."
            )
        return cells[:width]

    def _needs_check(self, rows: pyarrow.Table) -> np.ndarray:
        """Mark the rows that may be empty, comments or the header again, or have an extra cell."""
        width = self.layout.width
        others = [[""] * width, *(row for row in self.layout.above if len(row) >= width)]
        needs_check = np.ones(len(rows), bool)
        for column in (width - 1, 0):
            known = pyarrow.array(row[column] for row in others)
            needs_check &= pyarrow.compute.is_in(rows[column], known).to_numpy()
        for mark in "#%":
            needs_check |= pyarrow.compute.starts_with(rows[0], mark).to_numpy()
        for cells in rows.columns[width:]:
            needs_check |= pyarrow.compute.binary_length(cells).to_numpy() > 0
        return needs_check

    def _data_rows(self, rows: SplitRows, skipped: list[int]) -> Table:
        """Keep the rows that are data, and add the lines of the others to ``skipped``."""
        regular, lines, others = rows
        # Only the few odd rows are checked one by one, in Python.
        needs_check = self._needs_check(regular)
        if needs_check.any():
            odd = zip(*regular.filter(needs_check).to_pydict().values(), strict=True)
            others = others | dict(zip(lines[needs_check], map(list, odd), strict=True))
            regular, lines = regular.filter(~needs_check), lines[~needs_check]
        checked = {line: self._checked(others[line], line, skipped) for line in sorted(others)}
        regular = regular.select(range(self.layout.width))
        if kept := {line: cells for line, cells in checked.items() if cells}:
            lines = np.append(lines, list(kept))
            together = pyarrow.concat_tables([regular, self._in_columns(kept.values())])
            regular, lines = together.take(np.argsort(lines)), np.sort(lines)
        return self._table(regular, lines)

    def _unchecked_blocks(self) -> Iterator[Table]:
        delimiter, length, skipped = self._delimiter, self.layout.length, list[int]()
        size = min(max(_BLOCK, _BLOCK_BY_COLUMN * length), _LARGEST_BLOCK)
        text = (normalise_text(block, delimiter) for block in self._text(size))
        for rows in split_rows(self.name, text, delimiter, length, self._lines_above):
            table = self._data_rows(rows, skipped)
            if len(table.lines):
                yield table
        pyarrow.default_memory_pool().release_unused()  # PyArrow would keep that memory.
        if skipped:
            self._guesses.append(
                f"In {self.name}, {len(skipped):,} row(s) from line {skipped[0]} on are "
                "comments or repeat the header, and were left out; to keep one, correct it."
            )

    def _in_columns(self, rows: Collection[Row]) -> pyarrow.Table:
        cells = {str(n): [row[n] for row in rows] for n in range(self.layout.width)}
        return pyarrow.table(cells, schema=pyarrow.schema(dict.fromkeys(cells, "string")))

    def _table(self, rows: pyarrow.Table, lines: np.ndarray) -> Table:
        """Make a table of some rows. The numbers of all columns are converted in one call."""
        text = rows.columns
        values = np.full((len(text), len(lines)), np.nan)
        if self._numeric and len(lines):
            cells = pyarrow.concat_arrays([part for n in self._numeric for part in text[n].chunks])
            self._marks.update(mark for mark in ",." if mark.encode() in joined_text(cells))
            values[self._numeric] = to_numbers(cells).reshape(-1, len(lines))
        return Table(self.name, self.layout, text, values.T.copy(), lines)

    def _check_marks(self, table: Table) -> None:
        """Refuse a number such as 1,234, unless another proves that its mark is a decimal one."""
        for mark in sorted(self._marks):
            # A point needs a second look only beside decimal commas.
            if mark in self._decimal_marks or (mark == "." and "," not in self._decimal_marks):
                continue
            ambiguous = None
            for column, cell in _cells_with(mark, table, self._numeric):
                if not _AMBIGUOUS_NUMBER.fullmatch(cell):
                    self._decimal_marks.add(mark)
                    break
                ambiguous = ambiguous or (column, cell)
            if ambiguous and mark not in self._decimal_marks:
                column, cell = ambiguous
                raise InputError(
                    f"{table.where(table.cells(column).index(cell), column)}: the mark in {cell!r} "
                    "could be a decimal one or group thousands; save the numbers with decimal "
                    "points and no grouping."
                )

    def blocks(self) -> Iterator[Table]:
        """Yield the rows, some thousands at a time."""
        for table in self._unchecked_blocks():
            self._check_marks(table)
            yield table

    def whole(self) -> Table:
        """Read all rows."""
        work, remedy = f"Reading {self._path}", "use a part of it, or give Python an iterator"
        require_memory(2 * self._path.stat().st_size, work, remedy)
        blocks, size, checked = [], 0, 0
        for block in self._unchecked_blocks():
            size += _CELL_BYTES * block.values.size
            size += sum(cells.get_total_buffer_size() for cells in block.text)
            if size > 1.2 * checked:  # Finding the limit takes as long as reading a block.
                require_memory(size, f"{work} as far as row {block.lines[-1]:,}", remedy)
                checked = size
            blocks.append(block)
        if not blocks:
            raise NoRows(f"{self.name} has no rows of data; give a table that has some.")
        columns = zip(*(block.text for block in blocks), strict=True)
        text = [
            pyarrow.chunked_array([c for piece in col for c in piece.chunks]) for col in columns
        ]
        values = np.concatenate([block.values for block in blocks])
        lines = np.concatenate([block.lines for block in blocks])
        table = Table(self.name, self.layout, text, values, lines)
        self._check_marks(table)
        return table
