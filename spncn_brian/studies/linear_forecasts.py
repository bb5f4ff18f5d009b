"""Forecasts each frame linearly from the two before it, as baselines for a network."""

import numpy as np
from sklearn.linear_model import RidgeCV

from spncn_brian.machine import one_blas_thread

#: Frames with more values would take these forecasts too long.
MOST_VALUES = 1024
_LAGS = 2
#: The delta rule's learning rates, as shares of the one that removes a typical frame's error.
_RATE_SHARES = (0.3, 0.1, 0.03, 0.01)


def _delta_rule(
    before: np.ndarray, frames: np.ndarray, share: float, passes: int
) -> tuple[float, np.ndarray]:
    """Learn by the delta rule. Return the error on the last tenth of frames, and the weights."""
    weights, errors = np.zeros((before.shape[1], frames.shape[1])), []
    rate = share / np.mean(np.sum(before**2, axis=1))
    for earlier, frame in list(zip(before, frames, strict=True)) * passes:
        error = frame - earlier @ weights
        errors.append(error @ error)
        active = np.flatnonzero(earlier)
        weights[active] += np.outer(rate * earlier[active], error)
    return float(np.nan_to_num(np.mean(errors[-len(frames) // 10 :]), nan=np.inf)), weights


def linear_forecasts(past: np.ndarray, coming: np.ndarray, passes: int) -> dict[str, np.ndarray]:
    """Forecast the coming frames by least squares and by the delta rule, fitted on past frames."""
    if past.shape[1] > MOST_VALUES or len(past) < 5 * _LAGS:
        return {}
    low, span = past.min(axis=0), np.ptp(past, axis=0)
    span = np.where(span > 0, span, 1)
    frames = (np.vstack([past, coming]) - low) / span
    lagged = [frames[lag : len(frames) - _LAGS + lag] for lag in range(_LAGS)]
    regressors = np.column_stack([*lagged, np.ones(len(frames) - _LAGS)])
    train, test = np.split(regressors, [len(past) - _LAGS])
    targets = frames[_LAGS : len(past)]
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        ridge = RidgeCV(np.geomspace(1e-3, 100, 6)).fit(train, targets)
        fits = [_delta_rule(train, targets, share, passes) for share in _RATE_SHARES]
    _, weights = min(fits, key=lambda fit: fit[0])
    forecasts = {"linear_pse": ridge.predict(test), "delta_pse": test @ weights}
    return {name: low + span * rows.reshape(coming.shape) for name, rows in forecasts.items()}
