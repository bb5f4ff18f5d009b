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
from spncn_brian.data.tables.cells import characters, is_commented, is_number, to_numbers
from spncn_brian.data.tables.layout import NoRows, Row, layout_of, typical_rows
from spncn_brian.data.tables.splitting import Rows, plain, split_rows
from spncn_brian.data.tables.table import Table
from spncn_brian.data.text import TextFile
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory

_DELIMITERS = ("\t", ";", "|", ",", " ")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_RUN_TOGETHER = re.compile(r"\d[\s;|,]+[-+\d]")
#: The rows that show the layout, and the characters that are read at once to find them.
_FIRST_ROWS, _PEEK = 200, 2**14
#: The characters that are split at once: the least, those for each column, and the most.
_BLOCK, _BLOCK_BY_COLUMN, _LARGEST_BLOCK = 2**19, 2**12, 2**24
#: A cell's number is held twice while it is shuffled, beside the offset of its text.
_CELL_BYTES = 20


def _misfit(rows: list[Row]) -> float:
    """How badly a delimiter has split some rows: into unlike lengths, or not between numbers."""
    if not (typical := typical_rows(rows)):
        return math.inf
    lengths = Counter(map(len, rows[rows.index(typical[0]) :]))
    width, alike = lengths.most_common(1)[0]
    cells = [cell for row in typical for cell in row]
    broken = sum(bool(_RUN_TOGETHER.search(cell)) and not is_number(cell) for cell in cells)
    return broken / len(cells) + 0.1 * (1 - alike / lengths.total()) + (width < 2)


def _cells_with(mark: str, table: Table, columns: list[int]) -> Iterator[tuple[int, str]]:
    """The column and the text of each cell that ends with a mark and digits."""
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
        Gets a line for rows that are no data. Without it the file is only looked at, in silence.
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
        #: The marks that numbers have had, and those that stood where they cannot group thousands.
        self._marks, self._sure_marks = set[str](), set[str]()
        width = self.layout.width
        self._numeric = [column for column in range(width) if column not in self.layout.words]
        data = {
            n: row[:width] for n, row in first[above:] if len(row) >= width and self._is_data(row)
        }
        #: The first rows, which tell what kind of table this is.
        self.head = self._table(self._in_columns(data.values()), np.array([*data], int))
        if self.layout.doubt and guesses is not None:
            note(self.layout.doubt)
        remarks = sum(is_commented(row) and not any(map(is_number, row)) for row in rows[:above])
        if above - remarks > bool(self.layout.header):
            self._guesses.append(
                f"The data begin on line {first[above][0]}, below a title, comments or units; if "
                "a row above is data, correct it."
            )

    def _first_rows(self, delimiter: str) -> list[tuple[int, Row]]:
        """The first rows that are not empty, each with the line on which it ends."""
        blocks = (io.StringIO(plain(block, delimiter)) for block in self._text(_PEEK))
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
        """Whether a row is neither a comment nor the header again, as joined files have."""
        if is_commented(cells):  # A sample's name may begin with # too.
            is_named = 0 in self.layout.words and len(cells) >= self.layout.width
            return is_named and any(map(is_number, cells))
        return cells not in self.layout.above

    def _checked(self, cells: Row, line: int, passed_over: list[int]) -> Row:
        """A row's cells at the table's width, or none if it is no data."""
        cells, width = list(map(str.strip, cells)), self.layout.width
        if not any(cells):
            return []
        if not self._is_data(cells):
            passed_over.append(line)
            return []
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{self.name}, row {line}, column {min(len(cells), width) + 1}: the row has "
                f"{len(cells)} cell(s) and the table {width} columns; correct or delete it."
            )
        return cells[:width]

    def _doubtful(self, rows: pyarrow.Table) -> np.ndarray:
        """Which rows may be empty, comments or the header again, or have a cell too many."""
        width = self.layout.width
        others = [[""] * width, *(row for row in self.layout.above if len(row) >= width)]
        is_doubtful = np.ones(len(rows), bool)
        for column in (width - 1, 0):
            known = pyarrow.array(row[column] for row in others)
            is_doubtful &= pyarrow.compute.is_in(rows[column], known).to_numpy()
        for mark in "#%":
            is_doubtful |= pyarrow.compute.starts_with(rows[0], mark).to_numpy()
        for cells in rows.columns[width:]:
            is_doubtful |= pyarrow.compute.binary_length(cells).to_numpy() > 0
        return is_doubtful

    def _data(self, rows: Rows, passed_over: list[int]) -> Table:
        """Those rows that are data. Only the doubtful ones are looked at one by one."""
        regular, lines, others = rows
        if (is_doubtful := self._doubtful(regular)).any():
            doubtful = zip(*regular.filter(is_doubtful).to_pydict().values(), strict=True)
            others = others | dict(zip(lines[is_doubtful], map(list, doubtful), strict=True))
            regular, lines = regular.filter(~is_doubtful), lines[~is_doubtful]
        checked = {line: self._checked(others[line], line, passed_over) for line in sorted(others)}
        regular = regular.select(range(self.layout.width))
        if kept := {line: cells for line, cells in checked.items() if cells}:
            order = np.argsort(lines := np.append(lines, [*kept]))
            together = pyarrow.concat_tables([regular, self._in_columns(kept.values())])
            regular, lines = together.take(order), lines[order]
        return self._table(regular, lines)

    def _unchecked_blocks(self) -> Iterator[Table]:
        delimiter, length, passed_over = self._delimiter, self.layout.length, list[int]()
        size = min(max(_BLOCK, _BLOCK_BY_COLUMN * length), _LARGEST_BLOCK)
        text = (plain(block, delimiter) for block in self._text(size))
        for rows in split_rows(self.name, text, delimiter, length, self._lines_above):
            if len((table := self._data(rows, passed_over)).lines):
                yield table
        pyarrow.default_memory_pool().release_unused()  # It would keep what the blocks took.
        if passed_over:
            self._guesses.append(
                f"In {self.name}, {len(passed_over):,} row(s) from line {passed_over[0]} on are "
                "comments or repeat the header, and were left out; to keep one, correct it."
            )

    def _in_columns(self, rows: Collection[Row]) -> pyarrow.Table:
        cells = {str(n): [row[n] for row in rows] for n in range(self.layout.width)}
        return pyarrow.table(cells, schema=pyarrow.schema(dict.fromkeys(cells, "string")))

    def _table(self, rows: pyarrow.Table, lines: np.ndarray) -> Table:
        """Some rows with their numbers, which are converted for all columns together."""
        text = rows.columns
        values = np.full((len(text), len(lines)), np.nan)
        if self._numeric and len(lines):
            cells = pyarrow.concat_arrays([part for n in self._numeric for part in text[n].chunks])
            self._marks.update(mark for mark in ",." if mark.encode() in characters(cells))
            values[self._numeric] = to_numbers(cells).reshape(-1, len(lines))
        return Table(self.name, self.layout, text, values.T.copy(), lines)

    def _check_marks(self, table: Table) -> None:
        """Refuse a number such as 1,234, unless another shows that its mark is a decimal one."""
        for mark in sorted(self._marks):
            # A point needs a second look only beside decimal commas.
            if mark in self._sure_marks or (mark == "." and "," not in self._sure_marks):
                continue
            doubt = None
            for column, cell in _cells_with(mark, table, self._numeric):
                if not _DOUBTFUL.fullmatch(cell):
                    self._sure_marks.add(mark)
                    break
                doubt = doubt or (column, cell)
            if doubt and mark not in self._sure_marks:
                column, cell = doubt
                raise InputError(
                    f"{table.where(table.cells(column).index(cell), column)}: the mark in {cell!r} "
                    "could be a decimal one or group thousands; save the numbers with decimal "
                    "points and no grouping."
                )

    def blocks(self) -> Iterator[Table]:
        """The rows, some thousands at a time."""
        for table in self._unchecked_blocks():
            self._check_marks(table)
            yield table

    def whole(self) -> Table:
        """All rows."""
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
        table = Table(
            self.name,
            self.layout,
            [
                pyarrow.chunked_array([c for part in parts for c in part.chunks])
                for parts in columns
            ],
            np.concatenate([block.values for block in blocks]),
            np.concatenate([block.lines for block in blocks]),
        )
        self._check_marks(table)
        return table
