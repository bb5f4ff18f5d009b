"""What the experiments on streams of frames share."""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy.signal import lfilter

from spncn_brian.errors import InputError
from spncn_brian.language.values import whole_number

FADING = 0.995


def prequential(errors: np.ndarray) -> np.ndarray:
    """The paper's pSE at each frame: the mean of the errors so far, with older ones fading."""
    return lfilter([1], [1, -FADING], errors) / lfilter([1], [1, -FADING], np.ones(len(errors)))


def first_frames(frames: Iterable[np.ndarray], learn: int, test: int) -> np.ndarray:
    """The frames to learn from, and up to ``test`` more."""
    count = whole_number("learn", learn) + whole_number("test", test)
    # Each is copied as it comes, since a camera fills one buffer again and again.
    taken = np.array([np.array(frame) for frame in itertools.islice(frames, count)])
    if len(taken) <= learn:
        raise InputError(
            f"The stream has {len(taken)} frames, and {learn} are to be learned; learn from fewer."
        )
    return taken
