"""What the experiments on streams of frames share."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from spncn_brian.data import bouncing_balls
from spncn_brian.data.loading import read_sequence
from spncn_brian.errors import InputError
from spncn_brian.experiments.experiment import OF_STREAMS, Config, Experiment, read_options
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


def read_frames(experiment: Experiment) -> np.ndarray:
    """The frames of an experiment's config. It is told what was read, as by its ``read_data``."""
    config, data = experiment.config, experiment.config["data"]
    source = Path(data["source"])
    stream: Iterable[np.ndarray] = bouncing_balls(config["seed"], **config["balls"])
    if data["source"] != "bouncing-balls":
        stream = read_sequence(source, how := read_options(config))
        experiment.guesses = how.guesses
    frames = first_frames(stream, data["train"], data["test"])
    experiment.summary = f"{source.name}: {len(frames):,} frames of {frames[0].size} values"
    experiment.checksum = hashlib.sha256(frames.tobytes()).hexdigest()
    return frames


def idle_for_frames(config: Config) -> Iterator[tuple[str, str]]:
    """The balls' settings do not apply to a file, nor a table's to the balls."""
    if config["data"]["source"] != "bouncing-balls":
        yield "balls", "the frames come from a file"
    else:
        yield from ((f"data.{key}", "the data are no table") for key in OF_STREAMS)
