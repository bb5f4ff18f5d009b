"""Predicting a video as it arrives: the paper's bouncing balls."""

import hashlib
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from spncn_brian.backends.base import Outcome
from spncn_brian.data import bouncing_balls
from spncn_brian.data.loading import read_sequence
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Arrays, Checkpoints
from spncn_brian.experiments.common import Experiment, by_layer
from spncn_brian.experiments.config import Config, preset_settings
from spncn_brian.experiments.control import frozen_twin, rate_matched
from spncn_brian.experiments.result import Result
from spncn_brian.model.health import layer_rates
from spncn_brian.model.samples import input_range
from spncn_brian.model.spncn import SpNCN
from spncn_brian.network.values import whole

FADING = 0.995
_ANIMATED = 60


def prequential(errors: np.ndarray) -> np.ndarray:
    """The paper's pSE at each frame: the mean of the errors so far, with older ones fading."""
    return lfilter([1], [1, -FADING], errors) / lfilter([1], [1, -FADING], np.ones(len(errors)))


def _follow(
    checkpoints: Checkpoints,
    name: str,
    model: SpNCN,
    frames: np.ndarray,
    learned: int,
    match: SpNCN | None = None,
) -> Arrays:
    """For each frame: the mean prediction, the last one, the rates, and the weight updates.

    A control is kept at the rates of the model ``match``.
    """
    design = model._design
    last = ("input.mu",) if design.prediction[0] == "filtered" else ()
    probes = {f"layer{n}.s": np.arange(size) for n, size in enumerate(design.hidden, 1)}

    def intensity(summed: np.ndarray) -> np.ndarray:
        return model._prediction(summed).clip(0, 1)

    def note(outcome: Outcome) -> Arrays:
        rows = {"during": intensity(outcome.results["input.predicted"])}
        rows["rates"] = layer_rates(design, outcome.results)
        if last:  # What lasts a whole stimulus sums to that many steps' worth.
            rows["at_end"] = intensity(outcome.results[last[0]] * design.stimulus_steps)
        if outcome.probes:
            steps = [
                s.any(axis=1).reshape(outcome.samples, -1).sum(axis=1)
                for s in outcome.probes.values()
            ]
            rows["updates"] = np.column_stack(steps)
        return rows

    def learning(learner: SpNCN, part: slice) -> Any:
        return learner._learning(learner._source(frames[part]), last, probes)

    # The probe's frames follow one another, since the network is never reset.
    way = rate_matched(learning, learned, match, frames[:learned][-200:]) if match else learning
    log = dict(checkpoints.learn(name, model, way, learned, note=note))
    for outcome in model._evaluating(model._source(frames[learned:]), ("input.predicted", *last)):
        log |= {key: np.concatenate([log[key], rows]) for key, rows in note(outcome).items()}
    return log


def _run(
    checkpoints: Checkpoints, model: SpNCN, frames: np.ndarray, learned: int, control: bool
) -> Result:
    shape, frames = frames.shape[1:], frames.reshape(len(frames), -1)
    low, high = input_range(model._design, frames.dtype)
    log = _follow(checkpoints, "model", model, frames, learned)

    def delayed(rows: np.ndarray) -> np.ndarray:
        return np.vstack([np.full((1, rows.shape[1]), low), rows[:-1]])

    guesses = {
        "pse": low + (high - low) * log["during"],
        "baseline_pse": delayed(frames),
        "zero_pse": np.zeros(frames.shape[1]),
        "mean_frame_pse": frames.mean(axis=0),
    }
    if "at_end" in log:
        guesses["pse_before_frame"] = delayed(low + (high - low) * log["at_end"])
    metrics: dict[str, Any] = {"rate_hz": by_layer(log["rates"].mean(axis=0))}
    if control:
        twin = checkpoints.model("control", lambda: frozen_twin(model))
        frozen = _follow(checkpoints, "control", twin, frames, learned, match=model)
        guesses["frozen_pse"] = low + (high - low) * frozen["during"]
        metrics["frozen_rate_hz"] = by_layer(frozen["rates"].mean(axis=0))
    curves = {
        n: prequential(((guess - frames.astype(float)) ** 2).sum(axis=1))
        for n, guess in guesses.items()
    }
    for half, part in {"learning": slice(learned), "not_learning": slice(learned, None)}.items():
        metrics[half] = {name: float(curve[part].mean()) for name, curve in curves.items()}
    metrics |= {name: float(curve.mean()) for name, curve in curves.items()}
    metrics |= {
        "updates": {
            f"level{n}": int(total) for n, total in enumerate(log["updates"].sum(axis=0), 1)
        },
        "n_train": learned,
        "n_test": len(frames) - learned,
        "train_seconds": model._seconds,
    }
    arrays = {f"curves/{name}": curve for name, curve in curves.items()}
    arrays |= {
        "frozen_from": np.array(learned),
        "image_shape": np.array(shape if len(shape) == 2 else ()),
    }
    arrays |= {"frames": frames[-_ANIMATED:], "frame_guesses": guesses["pse"][-_ANIMATED:]}
    return Result(metrics, model, arrays | {"fields": model.W[0][:, :64]})


def _first_frames(frames: Iterable[Any], learn: int, test: int) -> np.ndarray:
    taken = np.array(list(itertools.islice(frames, whole("learn", learn) + whole("test", test))))
    if len(taken) <= learn:
        raise InputError(
            f"The stream has {len(taken)} frames, and {learn} are to be learned; learn from fewer."
        )
    return taken


def signal_chasing(
    frames: Iterable[Any],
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
    taken = _first_frames(frames, learn, test)
    model = SpNCN(inputs=taken[0].size, **preset_settings("bouncing-balls", settings))
    return _run(Checkpoints(), model, taken, learn, control)


class Chasing(Experiment):
    """The bouncing balls, or the samples of a file in their own order."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        data = config["data"]
        stream: Iterable[Any] = bouncing_balls(config["seed"], **config["balls"])
        if data["source"] != "bouncing-balls":
            stream = read_sequence(Path(data["source"]))
        self._frames = frames = _first_frames(stream, data["train"], data["test"])
        self.summary = (
            f"{Path(data['source']).name}: {len(frames):,} frames of {frames[0].size} values"
        )
        self.digest = hashlib.sha256(frames.tobytes()).hexdigest()
        self.model = SpNCN(**self.arguments(frames[: data["train"]]))

    def run(self, checkpoints: Checkpoints) -> Result:
        """Follow the stream, with the control too if it is asked for."""
        model = checkpoints.model("model", lambda: self.started(self._frames))
        return _run(
            checkpoints, model, self._frames, self.config["data"]["train"], self.config["control"]
        )
