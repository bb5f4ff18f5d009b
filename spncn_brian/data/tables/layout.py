"""What the first rows of a table say about the rest: its header, and the kind of each column."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spncn_brian.data.tables.cells import Row, is_commented, is_missing, is_number, to_number
from spncn_brian.errors import InputError

LABEL_NAMES = ("label", "class", "target", "y", "labels")


class Layout(NamedTuple):
    """Any header, the number of rows above the data, and which columns hold numbers."""

    header: list[str] | None
    above: int
    numeric: list[bool]


def counts_up(values: Sequence[float] | np.ndarray) -> bool:
    """Whether some numbers are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _states_the_size(cells: list[str], width: int) -> bool:
    """scikit-learn's tables begin with their counts of samples and features, and their classes."""
    names = cells[2:]
    is_pair = len(names) > 1 and cells[0].isdigit() and cells[1] == str(width - 1)
    return is_pair and all(re.search("[A-Za-z]", n) and not is_missing(n) for n in names)


def _is_header(cells: list[str], numeric: list[bool], label: str | None) -> bool:
    in_numeric = [cell for cell, flag in zip(cells, numeric, strict=False) if flag]
    words = [cell for cell in in_numeric if not is_number(cell) and not is_missing(cell)]
    if 2 * len(words) > len(in_numeric) or any(w.lower() in (*LABEL_NAMES, label) for w in words):
        return True
    # pandas numbers the columns that have no names.
    numbers = [to_number(cell) for cell in cells if cell.isdigit()]
    if counts_up(numbers) and len(numbers) > max(3, len(cells) - 3):
        return True
    return any(
        cell.lower() in ("label", "class", "target", label) for cell in cells if not is_number(cell)
    )


def _is_mostly_numbers(cells: tuple[str, ...]) -> bool:
    counts = Counter(cells).items()
    return sum(n * (2 * is_number(cell) - (not is_missing(cell))) for cell, n in counts) >= 0


def _filled_width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def layout_of(sample: list[Row], name: str, label: str | None) -> Layout:
    """The layout of a table that begins with these rows, and may have a column ``label``."""
    body = [cells for _, cells in sample[len(sample) // 2 :]]
    width = Counter(map(_filled_width, body)).most_common(1)[0][0]
    # Of a wide table, a few dozen rows say as much as a hundred, and take less time.
    whole = [cells[:width] for cells in body if len(cells) >= width][: max(30, 10_000 // width)]
    columns = zip(*whole, strict=True)
    numeric = list(map(_is_mostly_numbers, columns))
    if not any(numeric):
        raise InputError(
            f"{name} has no columns of numbers; give a table with a sample in each row."
        )

    if len(sample) > 1 and _states_the_size(sample[0][1], width):
        return Layout([*(f"feature {n}" for n in range(1, width)), "target"], 1, numeric)

    def header_follows(row: int) -> bool:
        below = (cells for _, cells in sample[row + 1 : row + 6])
        return any(len(cells) >= width and _is_header(cells, numeric, label) for cells in below)

    header: list[str] | None = None
    for above, (_, cells) in enumerate(sample):
        filled = [cell for cell in cells if cell]
        is_comment = is_commented(cells[0], "#%")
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
            if not any(cell.lower() in (*LABEL_NAMES, label) for cell in header or ()):
                header = ["", *cells] if short else cells  # A row of units may follow it.
        elif not (is_comment or (is_title and (header is None or len(filled) == 1))):
            if header and _filled_width(header) > width:
                numeric += [True] * (_filled_width(header) - width)
            return Layout(header and (header + [""] * width)[: len(numeric)], above, numeric)
    raise InputError(f"{name} has no rows of data; give a table with a sample in each row.")
