"""What an experiment gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from spncn_brian.language.values import Settings

#: What a run measured, as ``metrics.json`` holds it.
Metrics: TypeAlias = dict[str, Any]


@dataclass
class Result:
    """The outcome of an experiment.

    Attributes
    ----------
    metrics : dict
        What ``metrics.json`` holds.
    model : object or None
        The model as it was at the end.
    arrays : dict
        What the figures are drawn from.
    folder : Path or None
        The run folder, if one was written.
    """

    metrics: Metrics
    model: Any = field(default=None, repr=False)
    arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    folder: Path | None = None


def flattened(nested: Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, with their keys joined by dots."""
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
