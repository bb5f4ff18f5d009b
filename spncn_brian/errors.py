"""The exceptions and warnings of the package. Each message names a cause and a remedy."""

import difflib
from collections.abc import Iterable


class SpncnError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(SpncnError, ValueError):
    """A setting, an equation or a file cannot be used as it is."""


class BackendError(SpncnError, RuntimeError):
    """A back end is missing something that it needs, or failed to build or run."""


class ActivityError(SpncnError, RuntimeError):
    """A layer ran away, or a variable stopped being a number."""


class SpncnWarning(UserWarning):
    """Something looks wrong, but the work can go on."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: its nearest match, or all the choices."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}."
