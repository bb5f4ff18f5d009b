"""Finds the unit of spike times, from the user, a header, or the times themselves."""

import re

import numpy as np

from spncn_brian.data.options import ReadOptions
from spncn_brian.data.tables.cells import to_number
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import QuantityLike

_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msecs?|milliseconds?",
    1e-6: "[uµμ]s|[uµμ]secs?|microseconds?",
    1e-9: "ns|nanoseconds?",
}


def unit_in(text: str) -> float | None:
    """Return the unit of time that a text names, in seconds; None unless it names exactly one."""
    words = re.findall(r"[^\W\d_]+", text.lower())
    found = {size for size, names in _UNITS.items() for word in words if re.fullmatch(names, word)}
    return found.pop() if len(found) == 1 else None


def in_seconds(time: QuantityLike | None, what: str = "time_unit") -> float | None:
    """Convert a time such as ``"ms"``, ``"0.1 ms"`` or Brian2's ``ms``. None stays None."""
    if time is None:
        return None
    parts = re.fullmatch(r"\s*([-+.\deE]*[\d.])?[\s*]*([^\W\d]+)\s*", str(time))
    seconds = to_number(parts[1] or "1") * (unit_in(parts[2]) or 0) if parts else 0
    if not seconds > 0:
        raise InputError(f"{what} is {time!r}; give a time such as 's', 'ms' or '0.05 ms'.")
    return float(time) if hasattr(time, "dim") else seconds  # A quantity's text is rounded.


def unit_of_times(name: str, stated: float | None, options: ReadOptions) -> float:
    """Return a file's unit of time in seconds: the user's, or else the one that is ``stated``."""
    given = in_seconds(options.time_unit)
    if not (seconds := given or stated):
        raise InputError(
            f"{name} is a list of spikes or events that does not state the unit of its times; give "
            "it with --time-unit ms, or in Python with time_unit='ms'."
        )
    if stated and not np.isclose(stated, seconds, atol=0):
        note(f"The header of {name} has times of {stated:g} s, and they are read as {seconds:g} s.")
    elif not given:
        options.guesses.append(
            f"The times are in units of {seconds:g} s; --time-unit overrules that."
        )
    return seconds


def unit_of_events(times: np.ndarray) -> float:
    """Guess the unit of events: microseconds, unless the times are small and have fractions."""
    if not (times % 1).any() or np.ptp(times) > 1000:
        return 1e-6
    note(
        "The events' times have fractions and span too little for microseconds, so they were taken "
        "for seconds; give another unit with Spikes.from_events(events, time_unit='ms')."
    )
    return 1.0
