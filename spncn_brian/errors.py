"""The exceptions and warnings of the package. Each message names a cause and a remedy."""

import difflib
import inspect
import logging
import sys
import traceback
import warnings
from collections.abc import Iterable
from typing import Any

STATE_NOT_CARRIED = (
    "start fixes the random numbers alone, and the state that earlier samples left is not carried "
    "on; give the whole stream in one call, or use a Simulator."
)


class SpncnError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(SpncnError, ValueError):
    """A setting, an equation or a file cannot be used as it is."""


class TooLarge(InputError):
    """Something would not fit in the memory that the process may use."""


class BackendError(SpncnError, RuntimeError):
    """A back end is missing something that it needs, or failed to build or run."""


class ActivityError(SpncnError, RuntimeError):
    """A layer ran away, or a variable stopped being a number.

    An attribute that does not apply is None.

    Attributes
    ----------
    group : str
        The layer, population, input or projection.
    variable : str
        The variable that is NaN or infinite, as ``record`` takes it: ``"cells.v"``.
    neuron : int
        The first neuron in which it is so, or the fastest of a layer that ran away. For a
        projection it is the synapse.
    sample : int
        The sample or trial, counted as in ``samples_learned`` or from the start of the call.
    time : Quantity
        The time within that sample, or a simulator's ``t``.
    recording : Recording
        What ``record`` or a simulator had recorded until then.
    """

    group: str | None = None
    variable: str | None = None
    neuron: int | None = None
    sample: int | None = None
    time: Any = None
    recording: Any = None


class SpncnWarning(UserWarning):
    """Something looks wrong, but the work can go on."""


def note(message: str) -> None:
    """Issue an `SpncnWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    # The device is called by Brian2, which is called by the user.
    while frame and frame.f_globals.get("__name__", "").startswith((f"{__package__}.", "brian2.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpncnWarning, stacklevel=level)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: its nearest match, or the choices."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}."


class Notes(set[str]):
    """Remembers which warnings have been issued, so that none is issued twice."""

    def once(self, message: str, kind: str = "") -> None:
        """Issue a warning, unless the same message or one of the same ``kind`` has been issued."""
        if (kind or message) not in self:
            self.add(kind or message)
            note(message)


def _was_raised_here(error: BaseException | None) -> bool:
    """Return whether this package raised an error, or the error that Brian2 has wrapped in it."""
    if error is None:
        return False
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    module = frames[-1].f_globals.get("__name__", "") if frames else ""
    return module.startswith(f"{__package__}.") or _was_raised_here(error.__cause__)


def _keep_brian2_message(record: logging.LogRecord) -> bool:
    """Print a plain traceback in place of Brian2's request to report one of our errors to it."""
    is_request = str(record.msg).startswith("Brian 2 encountered an unexpected error")
    error = record.exc_info[1] if is_request and record.exc_info else None
    if error is None or not _was_raised_here(error):
        return True
    sys.__excepthook__(type(error), error, error.__traceback__)
    return False


# Unlike a hook in sys.excepthook, a filter survives if Brian2 is imported after this module.
logging.getLogger("brian2").addFilter(_keep_brian2_message)
