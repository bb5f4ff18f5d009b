"""What the top of a text file of spikes says: its delimiter, its columns and its comments."""

import gzip
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from spncn_brian.data.tables.cells import is_commented, is_number, rows_of, with_delimiter
from spncn_brian.errors import InputError
from spncn_brian.files import encoding_of, reading

_HEAD = 200
TIME_NAME = re.compile(r"(spike.?)?(t|ts|times?|timestamps?)(\W.*|_.*)?")


def opened(path: Path) -> IO[str]:
    """A text file, which may be gzipped, in its own encoding."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    raw = io.BufferedReader(gzip.open(path) if is_packed else path.open("rb"))  # noqa: SIM115
    return io.TextIOWrapper(
        raw, encoding_of(raw.peek(200)).replace("utf-8", "utf-8-sig"), "replace"
    )


@dataclass(frozen=True)
class Head:
    """What the top of a file says."""

    delimiter: str
    #: The lines above the data, the names of the columns if they have any, and the comments.
    above: int
    titles: list[str]
    comments: str
    rows: list[list[str]]

    def column(self, pattern: re.Pattern[str]) -> int | None:
        """The first column with such a name."""
        return next((n for n, title in enumerate(self.titles) if pattern.fullmatch(title)), None)


def _is_comment(line: str) -> bool:
    return is_commented(re.split(r"[\s,;|]", line.strip())[0], "#%")


def _titles(line: str, delimiter: str, first: list[str], name: str) -> list[str]:
    """The names of the columns, if this line has them for a first row of data."""
    filled = max(n for n, cell in enumerate(first, 1) if cell)
    # A unit in brackets belongs to the name before it.
    text = re.sub(r" +(?=[(\[])", "", line.strip("#% \n").lower())
    cells = [cell for _, row in rows_of(text, delimiter, name) for cell in row]
    # A comment may be a sentence, so it cannot name a column that the row leaves empty.
    widest = filled if _is_comment(line) else len(first)
    cells = cells if len(cells) >= filled else text.replace(",", " ").split()
    width = max((n for n, cell in enumerate(cells, 1) if cell), default=0)
    fits = filled <= width <= widest and any(map(TIME_NAME.fullmatch, cells))
    return cells[:width] if fits else []


def head_of(path: Path) -> Head:
    """The layout of a file that has rows of numbers."""
    with reading(path, "a text file"), opened(path) as file:
        lines = [file.readline(2000) for _ in range(_HEAD)]
    data = [n for n, line in enumerate(lines) if re.search(r"\d", line) and not _is_comment(line)]
    delimiter = with_delimiter("".join(lines[n] for n in data[-50:]))[1]
    rows = dict(rows_of("".join(lines).replace("\0", "?"), delimiter, path.name))
    body = [n for n in data if sum(map(is_number, rows.get(n + 1, ()))) > 1]
    if not body:
        raise InputError(f"{path.name} has no rows of a neuron and a time; give a file of spikes.")
    first = rows[body[0] + 1]
    titles, title_line = [], body[0]
    for n, line in enumerate(lines[: body[0]]):
        if found := _titles(line, delimiter, first, path.name):
            titles, title_line = found, n
    # A damaged first row belongs to the data, where it is refused, and not to the header.
    damaged = [
        n
        for n in data
        if n > title_line or (not titles and re.match(r"\s*\d+(\.\d*)?([\s,;|]\S*)?\s*$", lines[n]))
    ]
    above = min([body[0], *damaged])
    width = len(titles) or max(n for n, cell in enumerate(first, 1) if cell)
    comments = " ".join(line for line in lines[:above] if re.search("time|unit", line.lower()))
    return Head(delimiter, above, titles, comments, [rows[n + 1][:width] for n in body])
