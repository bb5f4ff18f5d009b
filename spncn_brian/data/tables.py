"""CSV, TSV and text tables with a sample in each row."""

import itertools
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from spncn_brian.data.cells import DecimalMarks, Row, is_missing, is_number, split_table, to_number
from spncn_brian.data.dataset import Part
from spncn_brian.errors import InputError, SpncnWarning, suggestion
from spncn_brian.files import decode, read_bytes

_LABEL_NAMES = ("label", "class", "target", "y", "labels")
_ID_NAME = re.compile(r"|#|no\.?|nr\.?|row|idx|index|unnamed: ?\d+|(.*[ _.-])?id", re.I)
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.I)
_SAMPLE_ROWS = 200
_HOW_TO_NAME = "name the labels with --label (a name, first, last or a number), or say --label none"


def _note(message: str) -> None:
    warnings.warn(message, SpncnWarning, stacklevel=2)


def _counts_up(values: list[float]) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_header(cells: list[str], numeric: list[bool], label: str | None) -> bool:
    in_numeric = [cell for cell, flag in zip(cells, numeric, strict=False) if flag]
    words = [cell for cell in in_numeric if not is_number(cell) and not is_missing(cell)]
    if 2 * len(words) > len(in_numeric) or any(w.lower() in (*_LABEL_NAMES, label) for w in words):
        return True
    # pandas numbers the columns that have no names.
    numbers = [to_number(cell) for cell in cells if cell.isdigit()]
    if _counts_up(numbers) and len(numbers) > max(3, len(cells) - 3):
        return True
    return any(
        cell.lower() in ("label", "class", "target", label) for cell in cells if not is_number(cell)
    )


def _filled_width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _layout(
    sample: list[Row], name: str, label: str | None
) -> tuple[list[str] | None, int, list[bool]]:
    """Any header, the number of rows above the data, and which columns hold numbers."""
    body = [cells for _, cells in sample[len(sample) // 2 :]]
    width = Counter(map(_filled_width, body)).most_common(1)[0][0]
    columns = zip(*(cells[:width] for cells in body if len(cells) >= width), strict=True)
    numeric = [2 * sum(map(is_number, c)) >= sum(not is_missing(x) for x in c) for c in columns]
    if not any(numeric):
        raise InputError(
            f"{name} has no columns of numbers; give a table with a sample in each row."
        )

    def header_follows(row: int) -> bool:
        below = (cells for _, cells in sample[row + 1 : row + 6])
        return any(len(cells) >= width and _is_header(cells, numeric, label) for cells in below)

    header: list[str] | None = None
    for above, (_, cells) in enumerate(sample):
        filled = [cell for cell in cells if cell]
        is_comment = cells[0].startswith(("#", "%"))
        if is_comment and len(filled) > 1:  # numpy.savetxt writes its header as a comment
            first = cells[0].lstrip("#% ")
            cells = [first, *cells[1:]] if first or len(cells) == width else cells[1:]
        # A row of text that does not fill the table is a title, and so is one above a header.
        is_title = not is_number(filled[0]) and (
            len(filled) < max(2, width - 1) or (len(filled) < width and header_follows(above))
        )
        if not is_title and _is_header(cells, numeric, label):
            # R leaves out the name of the column of row names.
            short = _filled_width(cells) == width - 1 and len(cells) < width
            if not any(cell.lower() in (*_LABEL_NAMES, label) for cell in header or ()):
                header = ["", *cells] if short else cells  # A row of units may follow it.
        elif not (is_comment or (is_title and (header is None or len(filled) == 1))):
            if header and _filled_width(header) > width:
                numeric += [True] * (_filled_width(header) - width)
            return header and (header + [""] * width)[: len(numeric)], above, numeric
    raise InputError(f"{name} has no rows of data; give a table with a sample in each row.")


def _named_column(label: str, header: list[str] | None, width: int, name: str) -> int | None:
    names = [cell.lower() for cell in header or ()]
    if label in names:
        return names.index(label)
    positions = {"first": 0, "last": width - 1, "none": None, "-1": width - 1}
    positions |= {str(number): number - 1 for number in range(1, width + 1)}
    if label not in positions:
        remedy = (
            suggestion(label, names[:12] + names[12:][-12:])
            if header
            else f"give first, last, or 1 to {width}."
        )
        raise InputError(f"{name} has no column {label!r}; {remedy}")
    return positions[label]


def _could_be_labels(values: np.ndarray) -> bool:
    return not (values % 1).any() and 2 <= len(np.unique(values)) <= max(2, len(values) // 2)


def _guessed_column(
    values: np.ndarray, columns: list[int], words: set[int], name: str
) -> int | None:
    """The labels of a table with no header, if there is only one way to read it."""
    ends = {columns[0], columns[-1]}
    possible = words & ends or {c for c in ends if _could_be_labels(values[:, c])}
    if len(possible) == 1:
        return possible.pop()
    if not possible and not any(c in words or _could_be_labels(values[:, c]) for c in columns):
        return None
    raise InputError(f"{name} has no header, and its labels cannot be told; {_HOW_TO_NAME}.")


class _Table:
    """The cells of a table: numbers where they are numbers, and text wherever labels could be."""

    def __init__(self, path: Path, label: str | None) -> None:
        self.name = path.name
        rows = split_table(decode(read_bytes(path, growth=12), self.name), self.name)
        sample = list(itertools.islice(rows, _SAMPLE_ROWS))
        if not sample:
            raise InputError(f"{self.name} is empty; give a table with a sample in each row.")
        self.header, above, numeric = _layout(sample, self.name, label)
        self.width = len(numeric)
        self.words = {column for column, flag in enumerate(numeric) if not flag}
        self.lines: list[int] = []
        #: The text of every cell that is not a number, by row and column.
        self.text: dict[int, dict[int, str]] = {}
        repeats = [cells for _, cells in sample[:above]]
        marks, values = DecimalMarks(self.name), []
        for line, cells in itertools.chain(sample[above:], rows):
            if cells not in repeats and not (cells[0].startswith("#") and not any(cells[1:])):
                values.append(self._row(line, cells, marks))
        marks.check()
        self.values = np.array(values)

    def _row(self, line: int, cells: list[str], marks: DecimalMarks) -> np.ndarray:
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{self.name}, row {line}, column {min(len(cells), self.width) + 1}: the row has "
                f"{len(cells)} cell(s) and the table {self.width} columns; correct or delete it."
            )
        cells = cells[: self.width]
        if _SUMMARY.fullmatch(cells[0]):
            raise InputError(
                f"{self.name}, row {line}: {cells[0]!r} is not a sample; delete the row."
            )
        text = {column: cells[column] for column in self.words}
        cells = ["nan" if c in text else cell for c, cell in enumerate(cells)] if text else cells
        marks.note(line, cells)
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.array([to_number(cell) for cell in cells])
        for column in np.flatnonzero(~np.isfinite(values)).tolist():
            self.text.setdefault(column, {})[len(self.lines)] = text.get(column, cells[column])
        self.lines.append(line)
        return values

    def where(self, row: int, column: int) -> str:
        title = f" ({self.header[column]})" if self.header and self.header[column] else ""
        return f"{self.name}, row {self.lines[row]}, column {column + 1}{title}"

    def is_blank(self, column: int) -> bool:
        cells = self.text.get(column, {})
        named = bool(self.header and self.header[column])
        return not named and len(cells) == len(self.lines) and not any(cells.values())

    def is_index(self, column: int) -> bool:
        if self.header and _ID_NAME.fullmatch(self.header[column]):
            return bool(self.header[column]) or column == 0
        return column == 0 and len(self.lines) > 4 and _counts_up(self.values[:, 0].tolist())

    def labels(self, column: int) -> np.ndarray:
        cells = self.text.get(column, {})
        for row, cell in cells.items():
            if is_missing(cell) and cell.lower() != "none":
                raise InputError(f"{self.where(row, column)}: the label is missing; fill it in.")
        if not cells:
            return self.values[:, column]
        spellings: dict[str, str] = {}
        for cell in sorted(set(cells.values())):
            other = spellings.setdefault(cell.casefold().rstrip("."), cell)
            if other != cell and len(cell) > 1:
                _note(f"{self.name} has the labels {other!r} and {cell!r}, which count as two.")
        return np.array(
            [cells.get(row, f"{value:g}") for row, value in enumerate(self.values[:, column])]
        )

    def features(self, columns: list[int]) -> np.ndarray:
        faults = [(row, c, cell) for c in columns for row, cell in self.text.get(c, {}).items()]
        for row, column, cell in sorted(faults)[:1]:
            what = f"{cell!r} is not a number" if cell else "the cell is empty"
            remedy = (
                f"delete the column, or {_HOW_TO_NAME}"
                if column in self.words
                else "correct it, or delete the row"
            )
            raise InputError(f"{self.where(row, column)}: {what}; {remedy}.")
        return self.values[:, columns]


def read_table(path: Path, label: str | None = None) -> Part:
    """The samples of a table, and its labels if it has any."""
    label = label and label.strip().lower()
    table = _Table(path, label)
    columns = [c for c in range(table.width) if not table.is_blank(c) and not table.is_index(c)]
    if label:
        labels = _named_column(label, table.header, table.width, table.name)
        labels = columns[0] if label == "first" and labels == 0 and columns else labels
    elif table.header and not all(cell.isdigit() or not cell for cell in table.header):
        named = [c for c in columns if table.header[c].lower() in _LABEL_NAMES]
        if len(named) > 1:  # next to a label, y is a coordinate
            named = [c for c in named if table.header[c].lower() != "y"]
        if len(named) > 1:
            raise InputError(
                f"{table.name} has several columns that could be labels; {_HOW_TO_NAME}."
            )
        labels = named[0] if named else None
    else:
        labels = _guessed_column(table.values, columns or [0], table.words, table.name)
    if table.header and labels is not None:
        for column in [c for c in columns if c != labels and np.isnan(table.values[:, c]).all()]:
            _note(f"{table.name}: the column {table.header[column]!r} has no numbers; left out.")
            columns.remove(column)
    features = table.features([column for column in columns if column != labels])
    return features, None if labels is None else table.labels(labels)
