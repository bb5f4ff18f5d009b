"""Checks the paths that users give for models and recordings."""

import os
from pathlib import Path

from spncn_brian.errors import InputError


def as_path(name: str, value: object) -> Path:
    """Return a user's argument ``name`` as a path, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is {value!r}; give a path, as text or as a Path.")
    return Path(value).expanduser()
