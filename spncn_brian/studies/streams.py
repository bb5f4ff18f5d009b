"""Reads and scores the streams of frames that several studies use."""

import hashlib
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from spncn_brian.data import bouncing_balls
from spncn_brian.data.loading import read_sequence
from spncn_brian.data.options import ReadOptions
from spncn_brian.errors import InputError
from spncn_brian.language.values import whole_number
from spncn_brian.settings_from_data import column_ranges
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.datasets import Columns
from spncn_brian.studies.network import note_unused
from spncn_brian.studies.settings import Count, NonNegative, Source

FADING = 0.995


@dataclass(frozen=True)
class Stream(Columns):
    """The bouncing balls, or the samples of a file in their own order."""

    #: The name of a data set, or a file or a folder.
    source: Source = "bouncing-balls"
    #: The most samples to learn from.
    train: Count = 1000
    #: The most samples to score.
    test: Count = 1000
    #: The column that orders a stream's rows, or `none`. By default it is guessed.
    time_column: str | None = None


@dataclass(frozen=True)
class Balls:
    """The settings of `data.bouncing_balls`."""

    #: The radius of a ball, in pixels.
    radius: NonNegative = 2.0
    #: The speed of a ball, in pixels a frame.
    speed: NonNegative = 0.945


def prequential(errors: np.ndarray) -> np.ndarray:
    """Return the paper's pSE at each frame: the mean error so far, with older errors fading."""
    return lfilter([1], [1, -FADING], errors) / lfilter([1], [1, -FADING], np.ones(len(errors)))


def first_frames(frames: Iterable[np.ndarray], learn: int, test: int) -> np.ndarray:
    """Return the first ``learn`` frames, and up to ``test`` more."""
    count = whole_number("learn", learn) + whole_number("test", test)
    # Each is copied as it comes, since a camera fills one buffer again and again.
    taken = np.array([np.array(frame) for frame in itertools.islice(frames, count)])
    if len(taken) <= learn:
        raise InputError(
            f"The stream has {len(taken)} frames, and {learn} are to be learned; learn from fewer."
        )
    return taken


def read_frames(settings: Any, checkpoints: Checkpoints) -> np.ndarray:
    """Read the frames for settings that have a ``seed``, `Stream` ``data`` and `Balls`."""
    data, stream = settings.data, bouncing_balls(settings.seed, **vars(settings.balls))
    options = ReadOptions.of(vars(data))
    if data.source == "bouncing-balls":
        of_tables = (f"data.{key}" for key in (*vars(Columns()), "time_column"))
        note_unused(settings, "the data are no table", *of_tables)
        frames = first_frames(stream, data.train, data.test)
    else:
        note_unused(settings, "the frames come from a file", "balls")
        frames = first_frames(read_sequence(Path(data.source), options), data.train, data.test)
    summary = f"{Path(data.source).name}: {len(frames):,} frames of {frames[0].size} values"
    checkpoints.check_data(hashlib.sha256(frames.tobytes()).hexdigest(), summary, *options.guesses)
    return frames


def column_spans(rows: np.ndarray) -> np.ndarray:
    """Return the range of each column of a table, without its outliers."""
    low, high = column_ranges(rows)
    return high - low
