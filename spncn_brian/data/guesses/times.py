"""Guesses which column of a table has the time of each row, and sorts the rows by it."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from spncn_brian.data.guesses.columns import named_column
from spncn_brian.data.guesses.units import unit_in
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.tables.table import Table
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import Settings

_TIME_TITLE = re.compile(
    r"(t|time|timestamp|date|datetime|date.time)(?P<unit> ?[(\[].*|_(m?s|sec|min|h))?"
)
_LONG_UNITS = re.compile(
    r"\b(min(ute)?|h(ou)?r?|d(ay)?|week|month|y(ea)?r|sample|frame|step|utc|gmt)s?\b|_min|_h"
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.I)
_DATE = re.compile(r"\d{4}[-/.]\d{1,2}\b|\d{1,2}[-/. ]\w{1,9}[-/. ]\d{2,4}|\w{3,9} \d{1,2},? \d{4}")
_DATE_ORDERS: tuple[Settings, ...] = ({"format": "ISO8601"}, {}, {"dayfirst": True})


def _mostly_matches(table: Table, column: int, fits: Callable[[str], object]) -> bool:
    cells = table.cells(column, 50) if column in table.words else []
    return 2 * sum(bool(fits(cell)) for cell in cells) > len(cells)


def _is_numeric_time(table: Table, column: int) -> bool:
    """Return whether a column of numbers is named as a time."""
    title, values = table.title(column).lower(), table.values[:, column]
    if column in table.words or not (parts := _TIME_TITLE.fullmatch(title)):
        return False
    if parts[1] != "t":
        return True
    # T is as often a temperature, which has no unit of time and goes both up and down.
    if parts["unit"]:
        return bool(unit_in(parts["unit"]) or _LONG_UNITS.search(parts["unit"]))
    steps, gaps = np.diff(values), np.diff(np.sort(values))
    is_even = len(gaps) and gaps[0] > 0 and np.allclose(gaps, gaps[0])
    return bool(is_even or max(np.mean(steps > 0), np.mean(steps < 0)) > 0.95)


def time_columns(table: Table, options: ReadOptions, is_needed: bool) -> list[int]:
    """Find the column of times, or a column of dates and one of clock times, or no column.

    If the time ``is_needed`` and several columns could be it, the table is refused.
    """
    columns = range(table.width)
    clocks = [column for column in columns if _mostly_matches(table, column, _CLOCK.fullmatch)]
    dates = [column for column in columns if _mostly_matches(table, column, _DATE.match)]
    if options.time_column:
        named = named_column(options.time_column, table)
        found = [] if named is None else [named]
    else:
        named_dates = [c for c in dates if _TIME_TITLE.fullmatch(table.title(c).lower())]
        numeric = [column for column in columns if _is_numeric_time(table, column)]
        found = named_dates or dates or numeric[:1] or clocks
        if len(found) > 1 and is_needed:
            raise InputError(
                f"The time of {table.name} could be {' or '.join(map(table.describe, found))}; "
                "name it with --set time_column=NAME."
            )
    is_day = found and found[0] in dates and not _CLOCK.search(table.cells(found[0], 1)[0])
    return [found[0], clocks[0]] if is_day and clocks else found[:1]


def _times(table: Table, columns: list[int]) -> np.ndarray:
    if columns[0] not in table.words:
        return table.values[:, columns[0]]
    cells = pd.Series(map(" ".join, zip(*map(table.cells, columns), strict=True)))
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(cells, errors="coerce", utc=True, **how) for how in _DATE_ORDERS]

    def merit(dates: pd.Series) -> tuple[int, bool, float]:
        """Prefer the format that parses most dates, in order, and close together."""
        is_ordered = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
        span = np.nan_to_num((dates - dates.min()).dt.total_seconds().max())
        return dates.count(), is_ordered, -span

    best = readings[0] if readings[0].notna().all() else max(readings, key=merit)
    return (best - best.min()).dt.total_seconds().to_numpy()


def time_order(table: Table, columns: list[int], options: ReadOptions) -> np.ndarray:
    """Return the indices of the rows from the earliest to the latest."""
    if not columns:
        options.guesses.append(
            "The rows keep the file's order; time_column names a column to sort by."
        )
        return np.arange(len(table.values))
    times = _times(table, columns)
    if len(faulty := np.flatnonzero(~np.isfinite(times))):
        raise InputError(f"{table.where(faulty[0], columns[0])}: this is not a time; correct it.")
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if (gaps == 0).any() and (np.diff(times) < 0).any():
        raise InputError(
            f"{table.where(order[gaps.argmin() + 1], columns[0])}: this time comes twice, so "
            "sorting could mix several series; give one series, or keep the file's order with "
            "--set time_column=none."
        )
    if len(gaps) and (gaps.min() < np.median(gaps) / 2 or gaps.max() > 1.5 * np.median(gaps)):
        note(f"The times of {table.name} are not evenly spaced; a forecast is of the next row.")
    by = " and ".join(map(table.describe, columns))
    options.guesses.append(
        f"The rows are put in the order of {by}; time_column names another, or none."
    )
    return order
