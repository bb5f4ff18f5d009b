"""Converts trials' conditions to one type, so that different conditions stay different."""

from collections.abc import Hashable, Sequence

import numpy as np


def condition_labels(conditions: Sequence[Hashable], none: str) -> list[str]:
    """Return each condition as text. Strings are quoted if two conditions would look alike."""
    labels = {name: none if name is None else str(name) for name in dict.fromkeys(conditions)}
    if len(set(labels.values())) < len(labels):
        labels |= {name: repr(name) for name in labels if isinstance(name, str)}
    return [labels[name] for name in conditions]


def condition_column(conditions: Sequence[Hashable], none: str) -> np.ndarray:
    """Return the conditions as numbers, with NaN for none, or as text unless all are numbers."""
    given = [name for name in conditions if name is not None]
    if given and not any(isinstance(name, str) for name in given):
        numbers = np.array([np.nan if name is None else name for name in conditions])
        # A very large integer may have no exact value in the column's type.
        kept = numbers[[name is not None for name in conditions]]
        if numbers.dtype != object and kept.tolist() == given:
            return numbers
    return np.array(condition_labels(conditions, none), str)
