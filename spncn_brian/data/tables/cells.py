"""Interprets the text of a table's cell as a number, a missing value or a comment."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow
import pyarrow.compute

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "inf", "-inf"}
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Numbers such as 1,234.5 or 1 234, whose marks can only group thousands.
_GROUPED = re.compile(
    r"[-+]?\d{1,3}(?:([,.])\d{3}(?:\1\d{3})*(?!\1)[,.]\d+|(?:[ ']\d{3})+(?:[,.]\d+)?)"
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z][A-Z/0]+[!?])")


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or has a word such as NA."""
    return cell.lower() in _MISSING


def is_commented(cells: Sequence[str]) -> bool:
    """Return whether a row begins with # or %, other than in an error such as #DIV/0!."""
    return cells[0].startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def to_number(cell: str) -> float:
    """Return a cell's value, with either decimal mark, or NaN if it is not a number."""
    if grouped := _GROUPED.fullmatch(cell):
        cell = re.sub(f"[ '{grouped[1] or ''}]", "", cell)
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return _TRUTH_VALUES.get(cell.lower(), math.nan)


def is_number(cell: str) -> bool:
    """Return whether a cell is a finite number."""
    return cell.isdecimal() or math.isfinite(to_number(cell))


def is_word(cell: str) -> bool:
    """Return whether a cell is neither a number nor a missing value."""
    return not (is_number(cell) or is_missing(cell))


def joined_text(cells: pyarrow.Array) -> bytes:
    """Return the bytes of all cells in one piece, which is much faster to search."""
    return cells.buffers()[2].to_pybytes()


def to_numbers(cells: pyarrow.Array) -> np.ndarray:
    """Convert many cells as `to_number` does. PyArrow converts the plain numbers."""
    text = pyarrow.py_buffer(joined_text(cells).replace(b",", b"."))
    with_points = pyarrow.StringArray.from_buffers(
        len(cells), cells.buffers()[1], text, offset=cells.offset
    )
    with suppress(ValueError):
        return with_points.cast("float64").to_numpy()
    is_plain = pyarrow.compute.match_substring_regex(cells, f"^{_NUMBER.pattern}$")
    others = cells.filter(pyarrow.compute.invert(is_plain)).dictionary_encode()
    values, plain = np.empty(len(cells)), np.array(is_plain, bool)
    values[plain] = with_points.filter(is_plain).cast("float64")
    values[~plain] = np.array([*map(to_number, others.dictionary.to_pylist())])[others.indices]
    return values
