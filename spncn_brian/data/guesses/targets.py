"""Whether labels are classes or measurements."""

import numpy as np

from spncn_brian.errors import note

#: More different numbers than this are seldom classes.
_FEW = 20


def _look_like_class_numbers(values: np.ndarray, counts: np.ndarray) -> bool:
    """Classes are numbered from about 0 with few gaps, or were shown equally often."""
    is_whole, span = not (values % 1).any(), values[-1] - values[0] + 1
    is_numbered = is_whole and 0 <= values[0] <= 1 + span / 20 and len(values) >= 0.6 * span
    is_run = is_whole and len(values) == span and counts.min() > 1
    return bool(is_numbered or is_run or counts.min() == counts.max() > 1)


def _are_many(labels: np.ndarray) -> bool:
    if labels.dtype.kind not in "iuf" or not np.isfinite(labels).all():
        return False
    is_real, distinct = (labels % 1).any(), len(np.unique(labels))
    return distinct > (
        min(_FEW, max(2, len(labels) / 2)) if is_real else max(_FEW, len(labels) / 5)
    )


def are_measured(labels: np.ndarray) -> bool:
    """Whether some labels are numbers that are too varied to be classes."""
    return _are_many(labels) and not _look_like_class_numbers(
        *np.unique(labels, return_counts=True)
    )


def guess_targets(labels: np.ndarray, guesses: list[str]) -> str:
    """``"values"`` or ``"classes"``. If both are plausible, the user is warned."""
    if not _are_many(labels):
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
