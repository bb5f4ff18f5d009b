"""Reads tables of samples and lists of spikes alike, from text or from a workbook."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.compute

from spncn_brian.data.containers import WORKBOOKS, workbook_text
from spncn_brian.data.tables.cells import is_commented, is_number, to_numbers
from spncn_brian.data.tables.layout import NoRows, Row, layout_of, typical_rows
from spncn_brian.data.tables.table import Table
from spncn_brian.data.text import TextFile
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory

_DELIMITERS = ("\t", ";", "|", ",", " ")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_RUN_TOGETHER = re.compile(r"\d[\s;|,]+[-+\d]")
_PLAIN_CHARACTERS = {0x2212: "-", 0x200B: None, 0xA0: " ", 0x202F: " "}
#: The rows that show the layout.
_FIRST_ROWS = 200
#: The most cells, and the most rows, that are converted at once.
_BLOCK, _BLOCK_ROWS = 400_000, 50_000
#: A cell's number is held twice while it is shuffled, beside the offset of its text.
_CELL_BYTES = 20
_DIGITS = frozenset("0123456789")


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
            self._text, self._delimiter = lambda: iter([sheet]), ","
        else:
            self._text = TextFile(path).blocks
            self._delimiter = self._best_delimiter()
        if not (first := self._first_rows(self._delimiter)):
            raise NoRows(f"{self.name} is empty; give it a spike or a sample in each row.")
        rows = [cells for _, cells in first]
        self.layout = layout_of(rows, self.name, label and label.lower(), self._delimiter == " ")
        above = len(self.layout.above)
        self._lines_above = first[above - 1][0] if above else 0
        #: The decimal marks that have stood where they cannot group thousands.
        self._sure_marks: set[str] = set()
        width = self.layout.width
        self._numeric = [column for column in range(width) if column not in self.layout.words]
        data = {
            n: row[:width] for n, row in first[above:] if len(row) >= width and self._is_data(row)
        }
        #: The first rows, which tell what kind of table this is.
        self.head = self._table([*itertools.chain(*data.values())], [*data])
        if self.layout.doubt and guesses is not None:
            note(self.layout.doubt)
        remarks = sum(is_commented(row) and not any(map(is_number, row)) for row in rows[:above])
        if above - remarks > bool(self.layout.header):
            self._guesses.append(
                f"The data begin on line {first[above][0]}, below a title, comments or units; if "
                "a row above is data, correct it."
            )

    def _lines(self, delimiter: str = ",") -> Iterator[str]:
        """The lines in their plainest spelling."""

        def plain(block: str) -> io.StringIO:
            if not block.isascii():
                block = unicodedata.normalize("NFC", block).translate(_PLAIN_CHARACTERS)
            if delimiter == " ":
                block = "\n".join(map(str.strip, block.replace("\t", " ").split("\n")))
            elif '" ' in block:  # The csv module allows no spaces after a closing quote.
                block = re.sub(f'" +(?=[{re.escape(delimiter)}\n]|$)', '"', block)
            return io.StringIO(block)

        return itertools.chain.from_iterable(map(plain, self._text()))

    def _first_rows(self, delimiter: str) -> list[tuple[int, Row]]:
        """The first rows that are not empty, each with the line on which it ends."""
        reader = csv.reader(self._lines(delimiter), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, list(map(str.strip, cells))) for cells in reader)
        try:
            return list(itertools.islice((row for row in rows if any(row[1])), _FIRST_ROWS))
        except csv.Error as error:
            raise self._bad_quotes(reader.line_num, error) from None

    def _bad_quotes(self, line: int, error: csv.Error) -> InputError:
        return InputError(f"{self.name}, row {line}: {error}; check its quotes.")

    def _best_delimiter(self) -> str:
        if declared := re.match(r'"?sep=(.)"?$', next(self._lines(), ""), re.I):  # as Excel has it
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

    def _unchecked_blocks(self) -> Iterator[Table]:
        width, above, delimiter = self.layout.width, self._lines_above, self._delimiter
        text = itertools.islice(self._lines(delimiter), above, None)
        # Unless it is strict, the reader lets an open quote swallow the rows that follow.
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        tops = {row[0] for row in self.layout.above}
        cells, lines, passed_over, line = list[str](), list[int](), list[int](), above
        try:
            for row in reader:
                line = above + reader.line_num
                # Most rows are whole and begin with a digit, and need no closer look.
                if len(row) != width or row[0][:1] not in _DIGITS or row[0] in tops:
                    row = self._checked(row, line, passed_over)
                if row:
                    cells += row
                    lines.append(line)
                if len(cells) >= _BLOCK or len(lines) == _BLOCK_ROWS:
                    yield self._table(cells, lines)
                    cells, lines = [], []
        except csv.Error as error:
            raise self._bad_quotes(line + 1, error) from None
        if lines:
            yield self._table(cells, lines)
        if passed_over:
            self._guesses.append(
                f"In {self.name}, {len(passed_over):,} row(s) from line {passed_over[0]} on are "
                "comments or repeat the header, and were left out; to keep one, correct it."
            )

    def _table(self, cells: list[str], lines: list[int]) -> Table:
        """A table of some cells, which are given row by row."""
        text = pyarrow.compute.utf8_trim_whitespace(pyarrow.array(cells, "string"))
        places = np.arange(len(cells)).reshape(len(lines), self.layout.width)
        numeric, values = places[:, self._numeric], np.full(places.shape, np.nan)
        values[:, self._numeric] = to_numbers(text.take(numeric.ravel())).reshape(numeric.shape)
        by_column = text.take(places.T.ravel())
        columns = [by_column.slice(n * len(lines), len(lines)) for n in range(self.layout.width)]
        return Table(self.name, self.layout, columns, values, np.array(lines, int))

    def _check_marks(self, table: Table) -> None:
        """Refuse a number such as 1,234, unless another shows that its mark is a decimal one."""
        for mark in ",.":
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
        blocks, size = [], 0
        for block in self._unchecked_blocks():
            size += _CELL_BYTES * block.values.size + sum(cells.nbytes for cells in block.text)
            require_memory(size, f"{work} as far as row {block.lines[-1]:,}", remedy)
            blocks.append(block)
        if not blocks:
            raise NoRows(f"{self.name} has no rows of data; give a table that has some.")
        columns = zip(*(block.text for block in blocks), strict=True)
        table = Table(
            self.name,
            self.layout,
            list(map(pyarrow.chunked_array, columns)),
            np.concatenate([block.values for block in blocks]),
            np.concatenate([block.lines for block in blocks]),
        )
        self._check_marks(table)
        return table
