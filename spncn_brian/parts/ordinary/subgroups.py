"""Parses the names of subgroups, such as ``"cells[:320]"``."""

import re

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Part

_SUBGROUP = re.compile(r"([A-Za-z]\w*)(?:\[(?:(-?\d+)|(-?\d+)?:(-?\d+)?)\])?", re.ASCII)


def checked_end(what: str, end: object) -> str:
    """Check the name of a projection's source or target, which may be a subgroup."""
    text = end.name if isinstance(end, Part) else end
    if not isinstance(text, str) or not _SUBGROUP.fullmatch(text.replace(" ", "")):
        raise InputError(f"{what} is {end!r}; give a name, or a subgroup such as 'cells[:320]'.")
    return text.replace(" ", "")


def owner_of(end: str) -> str:
    """Return the name of the whole group that a subgroup belongs to."""
    return end.partition("[")[0]


def neurons_of(end: str, size: int) -> range:
    """Return the neurons that a name stands for, in a group of this size."""
    match = _SUBGROUP.fullmatch(end)
    assert match
    only, first, stop = (int(text) if text else None for text in match.groups()[1:])
    if only is not None:
        first, stop = only, None if only == -1 else only + 1
    neurons = range(size)[first:stop]
    if not neurons or any(abs(edge or 0) > size for edge in (first, stop)):
        raise InputError(
            f"{end} is empty or out of range, as {match[1]} has {size} neurons; give a range "
            f"within [0:{size}]."
        )
    return neurons
