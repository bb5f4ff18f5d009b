"""Names such as ``"cells[:320]"``."""

import re

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Part

_SUBGROUP = re.compile(r"([A-Za-z]\w*)(?:\[(?:(-?\d+)|(-?\d+)?:(-?\d+)?)\])?", re.ASCII)


def checked_end(what: str, end: object) -> str:
    """A part's name, perhaps with a range of its neurons."""
    text = end.name if isinstance(end, Part) else end
    if not isinstance(text, str) or not _SUBGROUP.fullmatch(text.replace(" ", "")):
        raise InputError(f"{what} is {end!r}; give a name, or a subgroup such as 'cells[:320]'.")
    return text.replace(" ", "")


def owner_of(end: str) -> str:
    """The name without any range."""
    return end.partition("[")[0]


def neurons_of(end: str, size: int) -> range:
    """The neurons that a name stands for, in a group of this size."""
    match = _SUBGROUP.fullmatch(end)
    assert match
    only, first, stop = (int(text) if text else None for text in match.groups()[1:])
    if only is not None:
        first, stop = only, only + 1 or None
    neurons = range(size)[first:stop]
    if not neurons or any(abs(edge or 0) > size for edge in (first, stop)):
        raise InputError(
            f"{end} is empty or out of range, as {match[1]} has {size} neurons; give a range "
            f"within [0:{size}]."
        )
    return neurons
