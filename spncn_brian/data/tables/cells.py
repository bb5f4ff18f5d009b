"""The text of a table as rows of cells, and cells as numbers."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np

from spncn_brian.errors import InputError

Row = tuple[int, list[str]]

#: The characters that are read row by row around a fault, and the most of a quoted cell.
SMALL_BLOCK = 2**18
_DELIMITERS = ("\t", ";", "|", ",", " ")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "inf", "-inf"}
_WORDS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Thousands are only taken as grouped where they cannot be anything else.
_GROUPED = re.compile(
    r"[-+]?\d{1,3}(?:([,.])\d{3}(?:\1\d{3})*(?!\1)[,.]\d+|(?:[ ']\d{3})+(?:[,.]\d+)?)"
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z][A-Z/0]+[!?])")
_RUN_TOGETHER = re.compile(r"\d[\s;|,]+[-+\d]")
_INVISIBLE = {0x2212: "-", 0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " "}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it is."""
    return cell.lower() in _MISSING


def is_commented(cell: str, marks: str) -> bool:
    """Whether a row's first cell makes it a comment, which a spreadsheet's #DIV/0! does not."""
    return cell.startswith(tuple(marks)) and not _SPREADSHEET_ERROR.fullmatch(cell)


def _ungrouped(cell: str) -> str:
    grouped = _GROUPED.fullmatch(cell)
    return re.sub(f"[ '{grouped[1] or ''}]", "", cell) if grouped else cell


def to_number(cell: str) -> float:
    """A cell's value with either decimal mark, or NaN if it is not a number."""
    if cell.isdecimal():
        return float(cell)
    cell = _ungrouped(cell)
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return _WORDS.get(cell.lower(), math.nan)


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number."""
    return math.isfinite(to_number(cell))


def rows_of(text: str, delimiter: str, name: str, above: int = 0) -> Iterator[Row]:
    """Each row that is not empty, with its line number if ``above`` lines come before the text."""
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield above + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{name}, row {above + reader.line_num}: {error}; check its quotes."
        ) from None


def _numbers_per_row(text: str, delimiter: str) -> float:
    """How well a delimiter fits: the numbers that it yields, less what else it leaves."""
    try:
        rows = [cells for _, cells in itertools.islice(rows_of(text, delimiter, ""), 60)]
    except InputError:
        return -math.inf
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    cells = [cell for row in rows if len(row) == width for cell in row]
    broken = sum(bool(_RUN_TOGETHER.search(cell)) and not is_number(cell) for cell in cells)
    if width < 2 or not any(map(is_number, cells)):
        return -math.inf
    return -broken / len(cells)


def with_delimiter(text: str) -> tuple[str, str]:
    """The text in its plainest spelling, and the delimiter that fits it best."""
    text = text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):  # Excel's way of saying so
        return "\n" + text[declared.end() :], declared[1]
    start = text[: 2**20]
    return text, max(_DELIMITERS, key=lambda mark: _numbers_per_row(start, mark))


def line_ends(text: str) -> int:
    """How many there are. NumPy counts them several times faster than ``str.count``."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))


def blocks_of(text: str, size: int) -> Iterator[tuple[int, str]]:
    """The text in pieces of whole rows, each with the number of lines above it."""
    start, above, has_quotes = 0, 0, '"' in text
    while start < len(text):
        stop = text.find("\n", start + size) + 1 or len(text)
        # A quoted cell may hold a line break.
        is_open = has_quotes and text.count('"', start, stop) % 2
        if is_open and (quote := text.find('"', stop, stop + SMALL_BLOCK)) > 0:
            stop = text.find("\n", quote) + 1 or len(text)
        yield above, (block := text[start:stop])
        start, above = stop, above + line_ends(block)


class DecimalMarks:
    """Refuses a table in which a comma or a point could also group thousands."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._doubtful: dict[str, str] = {}
        self._certain: dict[str, str] = {}

    def is_open(self, mark: str) -> bool:
        """Whether further numbers with this mark can still tell anything."""
        return mark not in self._certain

    def note(self, line: int, cells: list[str]) -> None:
        """Look at the numbers of one row."""
        joined = "".join(cells)
        for mark in (mark for mark in ",." if mark in joined and self.is_open(mark)):
            for cell in (cell for cell in map(_ungrouped, cells) if mark in cell):
                is_doubtful = re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)
                seen = self._doubtful if is_doubtful else self._certain
                seen.setdefault(mark, f"row {line} has {cell!r}")

    def check(self) -> None:
        """Raise an error unless every mark that was seen is a decimal mark."""
        unsure = {
            mark: where for mark, where in self._doubtful.items() if mark not in self._certain
        }
        where = unsure.get(",") or ("," in self._certain and unsure.get("."))
        if where:
            raise InputError(
                f"{self._name}: {where}, where the mark could be a decimal one or group thousands; "
                "save the numbers with decimal points and no grouping."
            )
