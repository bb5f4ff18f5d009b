"""Splits delimited text into cells, and keeps the line of each row."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.csv

from spncn_brian.errors import InputError
from spncn_brian.files import reading

_PLAIN_CHARACTERS = {0x2212: "-", 0x200B: None, 0xA0: " ", 0x202F: " "}
_LONGEST_CELL = 2**17


class SplitRows(NamedTuple):
    """The rows of a block of text, split into cells."""

    #: The rows of the expected length, with trimmed cells, and the line on which each ends.
    regular: pyarrow.Table
    lines: np.ndarray
    #: The cells of the rows of any other length, by their lines.
    others: dict[int, list[str]]


def normalise_text(text: str, delimiter: str) -> str:
    """Normalise Unicode in whole lines, and remove the spaces that only align cells."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_CHARACTERS)
    if delimiter == " ":
        text = re.sub("  +", " ", text.replace("\t", " "))
        text = text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
    elif '"' in text and (' "' in text or '" ' in text):
        inside = f"[^{re.escape(delimiter)}\n]"
        text = re.sub(f'(?<!{inside}) *("(?:[^"]|"")*+") *(?!{inside})', r"\1", text)
    return text if text.endswith("\n") else text + "\n"


def _split(text: str, delimiter: str, length: int, above: int) -> SplitRows:
    """Split whole rows with PyArrow. ``above`` lines of the file come before the text."""
    irregular: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        irregular[row.number - 1] = row.text
        return "skip"

    raw, names = text.encode(), list(map(str, range(length)))
    regular = pyarrow.csv.read_csv(
        pyarrow.py_buffer(raw),
        # With threads, PyArrow does not know a row's number.
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, "string")),
    )
    line_counts = np.ones(len(regular) + len(irregular), int)
    is_regular = np.ones(len(line_counts), bool)
    is_regular[list(irregular)] = False
    if '"' in text and len(line_counts) < text.count("\n"):  # A quoted cell has several lines.
        line_counts[~is_regular] += np.array([row.count("\n") for row in irregular.values()], int)
        for cells in regular.columns:
            line_counts[is_regular] += pyarrow.compute.count_substring(cells, "\n").to_numpy()
    lines, others = (
        above + line_counts.cumsum(),
        csv.reader(irregular.values(), delimiter=delimiter),
    )
    if not text.isascii() or any(mark in text for mark in set(' \t"') - {delimiter}):
        trimmed = [pyarrow.compute.utf8_trim_whitespace(cells) for cells in regular.columns]
        regular = pyarrow.table(trimmed, names)
    return SplitRows(regular, lines[is_regular], dict(zip(lines[~is_regular], others, strict=True)))


def split_rows(
    name: str, blocks: Iterable[str], delimiter: str, length: int, above: int
) -> Iterator[SplitRows]:
    """Split blocks of normalised text into rows, most of which have ``length`` cells.

    The first ``above`` lines are skipped.
    """
    # PyArrow lets an open quote swallow the rows after it. This pattern stops at such a quote.
    inside = f"[^{re.escape(delimiter)}\n]"
    well_quoted = re.compile(f'(?:[^"]++|(?<={inside})"|"(?:[^"]++|"")*+"(?!{inside}))*+')
    text, to_skip, end = "", above, 0
    for block in blocks:
        *skipped, block = block.split("\n", to_skip)
        text, to_skip = text + block, to_skip - len(skipped)
        match = well_quoted.match(text) if '"' in text else None
        end = match.end() if match else len(text)
        if text and end == len(text):
            with reading(name, "a table"):
                rows = _split(text, delimiter, length, above)
            yield rows
            text, above = "", above + text.count("\n")
        elif len(text) - end > _LONGEST_CELL:  # Otherwise the cell may end in the next block.
            break
    if text:
        line = above + text.count("\n", 0, end) + 1
        raise InputError(f"{name}, row {line}: a quoted cell does not end; check its quotes.")
