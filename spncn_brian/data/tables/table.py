"""The cells of a table, or of some of its rows, as text and as numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow

from spncn_brian.data.tables.layout import Layout


@dataclass(frozen=True)
class Table:
    """Rows of samples or of spikes, without the header and other text around them."""

    name: str
    layout: Layout
    #: The text of each column.
    text: list[pyarrow.ChunkedArray]
    #: The (rows, columns) numbers. A cell that is no number is NaN, and so is a column of words.
    values: np.ndarray
    #: The line of the file on which each row ends.
    lines: np.ndarray

    @property
    def header(self) -> list[str] | None:
        """The names of the columns, if the file has any."""
        return self.layout.header

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.layout.width

    @property
    def words(self) -> set[int]:
        """The columns that hold mostly words."""
        return self.layout.words

    @property
    def names(self) -> list[str]:
        """The names of the columns in lower case; empty if there is no header."""
        return [title.lower() for title in self.header or ()]

    def column(self, pattern: re.Pattern[str] | str) -> int | None:
        """Find the first column whose name, in lower case, matches a regular expression."""
        return next((n for n, name in enumerate(self.names) if re.fullmatch(pattern, name)), None)

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """Return the cells of a column as text; at ``most`` so many."""
        return self.text[column][:most].to_pylist()

    def distinct_cells(self, column: int) -> list[str]:
        """Return the text of a column's cells without repeats."""
        return self.text[column].unique().to_pylist()

    def has_no_numbers(self, column: int) -> bool:
        """Return whether no cell of a column is a number."""
        values = self.values[:, column]
        return bool(np.isnan(values[:1]).all() and np.isnan(values).all())  # The first is quicker.

    def is_blank(self, column: int) -> bool:
        """Return whether a column has neither a name nor any content."""
        is_unused = not self.title(column) and self.has_no_numbers(column)
        return is_unused and not any(self.distinct_cells(column))

    def title(self, column: int) -> str:
        """Return a column's name, or "" if it has none."""
        return self.header[column] if self.header else ""

    def describe(self, column: int) -> str:
        """Name a column for a message."""
        title = self.title(column)
        return f"the column {title!r}" if title else f"column {column + 1}"

    def where(self, row: int, column: int) -> str:
        """Name a cell's file, row and column for a message."""
        title = f" ({self.title(column)})" if self.title(column) else ""
        return f"{self.name}, row {self.lines[row]}, column {column + 1}{title}"

    def only(self, is_kept: np.ndarray) -> "Table":
        """Return the table with only the marked rows."""
        text = [cells.filter(is_kept) for cells in self.text]
        return replace(self, text=text, values=self.values[is_kept], lines=self.lines[is_kept])
