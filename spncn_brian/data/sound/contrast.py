"""Turns a cochleagram into the input of a network."""

import numpy as np

from spncn_brian.data.sound.cochleagrams import DECIBELS


def without_quiet_ends(levels: np.ndarray, decibels: float) -> np.ndarray:
    """Cut off the first and last frames that are more than ``decibels`` below the peak."""
    loud = np.flatnonzero(levels.max(axis=1) >= levels.max() - decibels / DECIBELS)
    return levels[loud[0] : loud[-1] + 1]


def recent_contrast(levels: np.ndarray, frames: int, stride: int, decibels: float) -> np.ndarray:
    """Code each window of ``frames`` frames, less its mean, in on and off channels.

    Only every ``stride``-th frame is used. A level ``decibels`` from the mean has the value 1.
    """
    levels = levels[::stride]
    recent = levels[(np.arange(len(levels))[:, None] + np.arange(1 - frames, 1)).clip(0)]
    recent = recent.reshape(len(levels), -1)
    contrast = (recent - recent.mean(axis=1, keepdims=True)) * (DECIBELS / decibels)
    return np.hstack([contrast, -contrast]).clip(0, 1)


def means_in_parts(frames: np.ndarray, parts: int) -> np.ndarray:
    """Cut a sound into equal parts, and concatenate the mean frame of each."""
    return frames.repeat(parts, axis=0).reshape(parts, len(frames), -1).mean(axis=1).ravel()
