"""Forecasts a drifting series from its changes, and falls back on the previous row."""

import numpy as np

#: The fewest training rows that leave enough to validate the forecasts of changes.
FEWEST_FOR_CHANGES = 16
#: The standard errors by which a term must differ from zero if it is to be used.
_SIGNIFICANT = 3.0


def changes_of_rows(rows: np.ndarray) -> np.ndarray:
    """Return the difference of each row from the one before it, and zero for the first."""
    rows = rows.astype(float)
    return np.diff(rows, axis=0, prepend=rows[:1])


def validation_rows(rows: int) -> int:
    """Return how many of the last training rows validate the forecasts, and are not learned."""
    return min(max(rows // 5, 4), 500)


def calibrated_changes(
    past: np.ndarray, validated: np.ndarray, forecasts: np.ndarray
) -> np.ndarray:
    """Scale each column's forecasts of changes by how well they did on the validation rows.

    ``past`` has the changes of the training part, and ``validated`` the forecasts of its last rows,
    which were not learned. A regression on those rows gives each column a slope. A column whose
    slope is not significantly positive gets only its steady drift, if that is significant.
    """
    validated_mean, actual = validated.mean(axis=0), past[-len(validated) :]
    x, y = validated - validated_mean, actual - actual.mean(axis=0)
    spread = np.maximum((x**2).sum(axis=0), np.finfo(float).tiny)
    slope = (x * y).sum(axis=0) / spread
    noise = ((y - slope * x) ** 2).sum(axis=0) / (len(x) - 2)
    slope = np.where((slope > 0) & (slope**2 * spread > _SIGNIFICANT**2 * noise), slope, 0)
    drift = past[1:].mean(axis=0)
    # Successive changes may be correlated, so the standard error comes from the means of blocks.
    blocks = np.array([block.mean(axis=0) for block in np.array_split(past[1:], 8)])
    has_drift = drift**2 * len(blocks) > _SIGNIFICANT**2 * blocks.var(axis=0, ddof=1)
    drift = np.where(has_drift, drift, 0)

    intercept = np.where(slope > 0, actual.mean(axis=0) - slope * validated_mean, drift)
    return slope * forecasts + intercept
