"""Guesses whether labels are classes or measurements."""

import numpy as np

from spncn_brian.errors import note

#: More different numbers than this are seldom classes.
_FEW = 20


def _look_like_class_numbers(labels: np.ndarray) -> bool:
    """Return whether labels count from about 0 with few gaps, or all occur equally often."""
    values, counts = np.unique(labels, return_counts=True)
    is_whole, span = not (values % 1).any(), values[-1] - values[0] + 1
    is_numbered = is_whole and 0 <= values[0] <= 1 + span / 20 and len(values) >= 0.6 * span
    is_run = is_whole and len(values) == span and counts.min() > 1
    return bool(is_numbered or is_run or counts.min() == counts.max() > 1)


def _have_many_values(labels: np.ndarray) -> bool:
    if labels.dtype.kind not in "iuf" or not np.isfinite(labels).all():
        return False
    distinct = len(np.unique(labels))
    if (labels % 1).any():
        return distinct > min(_FEW, max(2, len(labels) / 2))
    return distinct > max(_FEW, len(labels) / 5)


def are_measured(labels: np.ndarray) -> bool:
    """Return whether labels are numbers that are too varied to be classes."""
    return _have_many_values(labels) and not _look_like_class_numbers(labels)


def guess_targets(labels: np.ndarray, guesses: list[str]) -> str:
    """Return ``"values"`` or ``"classes"``, with a warning if both are plausible."""
    if not _have_many_values(labels):
        return "classes"
    distinct, is_real = len(np.unique(labels)), (labels % 1).any()
    found = f"The {len(labels):,} labels have {distinct:,} different values"
    if not are_measured(labels):
        note(f"{found}, and were taken for classes; for a regression, set targets='values'.")
        return "classes"
    line = f"{found}, so they get a regression; if they are classes, set targets='classes'."
    if is_real and distinct > len(labels) / 2:
        guesses.append(line)
    else:
        note(line)
    return "values"
