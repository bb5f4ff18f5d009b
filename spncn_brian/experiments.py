"""Runs the paper's experiments on streams of your own, with no config and no run folder."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import spncn_brian as sp
from spncn_brian import FeedforwardSNN, LabelledSpNCN
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.values import QuantityLike, Settings, number, whole_number
from spncn_brian.studies import Chain, Checkpoints, Result, run
from spncn_brian.studies.network import for_any_depth, for_its_depth
from spncn_brian.studies.shipped import chasing, continual, xo
from spncn_brian.studies.streams import first_frames
from spncn_brian.studies.tasks import Task

__all__ = [
    "FeedforwardSNN",
    "LabelledSpNCN",
    "Result",
    "continual_learning",
    "pattern_sequence",
    "run",
    "signal_chasing",
]


def _with_settings(model: Chain, settings: Settings) -> dict[str, Any]:
    """Return the keywords of a study's model, with some of them replaced."""
    return for_its_depth(for_any_depth(model) | dict(settings))


def signal_chasing(
    frames: Iterable[np.ndarray],
    *,
    learn: int = 1000,
    test: int = 1000,
    control: bool = False,
    **settings: Any,
) -> Result:
    """Predict a stream of frames, with learning and then without, and never reset the network.

    Parameters
    ----------
    frames : iterable of arrays
        It may be endless.
    learn, test : int
        The frames with learning on, and those after them.
    control : bool
        Also score a network that never learns.
    **settings
        As for `SpNCN`. The defaults are those of the ``bouncing-balls`` preset.

    Returns
    -------
    Result
        Its ``pse`` is the mean prequential squared error, and ``baseline_pse`` that of taking each
        frame for the next.
    """
    taken = first_frames(frames, learn, test)
    model = sp.SpNCN(inputs=taken[0].size, **_with_settings(chasing.Settings().model, settings))
    return chasing.predict_stream(Checkpoints(), model, taken, learn, control)


def pattern_sequence(
    patterns: Settings,
    train: Sequence[str],
    test: Sequence[str],
    *,
    test_stimulus: QuantityLike = "100 ms",
    control: bool = False,
    **settings: Any,
) -> Result:
    """Learn a sequence of named patterns with a label head, and name those of another sequence.

    Parameters
    ----------
    patterns : dict
        An array of values from 0 to 1 for each name.
    train, test : list of str
        The names, in the order in which they are presented.
    test_stimulus : Quantity
        How long each test pattern is presented.
    control : bool
        Also score a network whose hidden layers are frozen.
    **settings
        As for `LabelledSpNCN`. The defaults are those of the ``xo`` preset.
    """
    for name in (*train, *test):
        if name not in patterns:
            raise InputError(f"There is no pattern {name!r}; {suggestion(name, patterns)}")
    if not (len(train) and len(test)):
        raise InputError("A sequence of patterns is empty; name at least one.")
    train_set, test_set = xo.sequence(patterns, train), xo.sequence(patterns, test)
    defaults = xo.Settings()
    settings = _with_settings(defaults.model, vars(defaults.heads) | settings)
    model = LabelledSpNCN(inputs=train_set.x.shape[1], classes=len(patterns), **settings)
    return xo.learn_and_test(Checkpoints(), model, train_set, test_set, test_stimulus, control)


def continual_learning(
    tasks: Sequence[Task],
    hidden: Sequence[int],
    *,
    buffer: int = 0,
    replays: float = 1.0,
    context: bool = False,
    control: bool = False,
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Learn tasks one after another in one pass, and score every task after each.

    Parameters
    ----------
    tasks : list of (x_train, y_train, x_test, y_test)
    hidden : list of int
    buffer : int
        The samples that may be stored for replay: the paper's SpNCN-Buf.
    replays : float
        The replays for each new sample, if there is a buffer.
    context : bool
        Give each task its own share of the hidden neurons: the paper's SpNCN-Lat.
    control : bool
        Also score a network whose hidden layers are frozen.
    seed, **settings
        As for `LabelledSpNCN`.

    Returns
    -------
    Result
        Its metrics have ``acc``, ``bwt`` and ``matrix`` under ``task_incremental`` and
        ``class_incremental``: for the paper's head, and for ours under ``filtered_head``.
    """
    buffer, replays = whole_number("buffer", buffer, least=0), number("replays", replays, least=0)
    stream = continual.Stream(tasks, buffer, replays, seed)
    settings = {"contexts": stream.count if context else 0, **settings}
    model = LabelledSpNCN(
        stream.train.x.shape[1], hidden, len(stream.classes), seed=seed, **settings
    )
    return continual.learn_tasks(Checkpoints(), stream, model, control)
