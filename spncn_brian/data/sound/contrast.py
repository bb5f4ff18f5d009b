"""What a network is given of a cochleagram."""

import numpy as np

from spncn_brian.data.sound.cochleagrams import DECIBELS


def without_quiet_ends(levels: np.ndarray, decibels: float) -> np.ndarray:
    """The frames from the first to the last that comes within some decibels of the peak."""
    loud = np.flatnonzero(levels.max(axis=1) >= levels.max() - decibels / DECIBELS)
    return levels[loud[0] : loud[-1] + 1]


def recent_contrast(levels: np.ndarray, frames: int, stride: int, decibels: float) -> np.ndarray:
    """At each ``stride`` frames, the last few such frames less their mean, as on and off channels.

    A level that is so many decibels from the mean has the value 1.
    """
    levels = levels[::stride]
    recent = levels[(np.arange(len(levels))[:, None] + np.arange(1 - frames, 1)).clip(0)]
    recent = recent.reshape(len(levels), -1)
    contrast = (recent - recent.mean(axis=1, keepdims=True)) * (DECIBELS / decibels)
    return np.hstack([contrast, -contrast]).clip(0, 1)


def means_in_parts(frames: np.ndarray, parts: int) -> np.ndarray:
    """The mean frame of each of some equal parts of a sound, side by side."""
    return frames.repeat(parts, axis=0).reshape(parts, len(frames), -1).mean(axis=1).ravel()
