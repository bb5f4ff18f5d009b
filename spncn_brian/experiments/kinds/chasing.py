"""Predicting a video as it arrives: the paper's bouncing balls."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL import Image

from spncn_brian import analysis
from spncn_brian.analysis.style import PAGE
from spncn_brian.backends.base import Arrays
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import preset_settings
from spncn_brian.experiments.experiment import (
    CALIBRATION_SAMPLES,
    OF_STREAMS,
    Config,
    Drawing,
    Experiment,
    at_rates,
    plot,
)
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.experiments.streams import first_frames, idle_for_frames, prequential, read_frames
from spncn_brian.files import atomic, section
from spncn_brian.model.spncn import SpNCN
from spncn_brian.simulation.feeds.intensities import input_range

_ANIMATED = 60
_CURVES = {
    "pse": "SpNCN",
    "baseline_pse": "previous frame",
    "pse_before_frame": "SpNCN, before the frame",
    "mean_frame_pse": "mean frame",
    "zero_pse": "all zero",
    "frozen_pse": "learning off",
}


def _observed(model: SpNCN, frames: np.ndarray, learning: bool) -> Arrays:
    """For each frame: the mean prediction, the last one, the rates, and the weight updates."""
    counts = [f"{layer}.network.count" for layer in model.layers]
    names = ["level1.predicted", "level1.mu", *counts]
    seen = model.record(frames, names, learning=learning, every="sample", spikes=learning)
    full, steps = float(model["level1.full_prediction"]), round(float(model.stimulus / model.dt))
    rows = {"during": (seen["level1.predicted"].astype(float) / full).clip(0, 1)}
    rates = [seen[name].mean(axis=1, dtype=float) / float(model.stimulus) for name in counts]
    rows["rates"] = np.column_stack(rates)
    first = model.prediction[0] if isinstance(model.prediction, tuple) else model.prediction
    if first == "filtered" or not getattr(first, "instant", True):
        # What lasts a whole stimulus sums to that many steps' worth.
        rows["at_end"] = ((seen["level1.mu"] * steps).astype(float) / full).clip(0, 1)
    if learning:
        busy = (np.unique(np.rint(seen.spikes(layer)[1] / model.dt)) for layer in model.layers)
        frame_steps = round(float(seen.duration / model.dt)) // len(frames)
        updates = [np.bincount(at.astype(int) // frame_steps, minlength=len(frames)) for at in busy]
        rows["updates"] = np.column_stack(updates)
    return rows


def _run(
    checkpoints: Checkpoints, model: SpNCN, frames: np.ndarray, learned: int, control: bool
) -> Result:
    shape, frames = frames.shape[1:], frames.reshape(len(frames), -1)
    low, high = input_range(model.input_range, frames.dtype)

    def show(learner: SpNCN, part: slice) -> Arrays:
        return _observed(learner, frames[part], learning=True)

    def whole_log(name: str, learner: SpNCN) -> Arrays:
        log, later = checkpoints.log(name), _observed(learner, frames[learned:], learning=False)
        return log | {key: np.concatenate([log[key], rows]) for key, rows in later.items()}

    def by_layer(log: Arrays) -> dict[str, float]:
        return dict(zip(model.layers, log["rates"].mean(axis=0).tolist(), strict=True))

    checkpoints.learn(model, show, learned)
    log = whole_log("model", model)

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
    metrics: Metrics = {"rate_hz": by_layer(log)}
    if control:
        # The probe's frames follow one another, since the network is never reset.
        stream = frames[:learned]
        twin = checkpoints.control(model, stream, learned, probe=stream[-200:], show=show)
        frozen = whole_log("control", twin)
        guesses["frozen_pse"] = low + (high - low) * frozen["during"]
        metrics["frozen_rate_hz"] = by_layer(frozen)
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
        "train_seconds": model.seconds_learning,
    }
    arrays = {f"curves/{name}": curve for name, curve in curves.items()}
    arrays |= {
        "frozen_from": np.array(learned),
        "image_shape": np.array(shape if len(shape) == 2 else ()),
    }
    arrays |= {"frames": frames[-_ANIMATED:], "frame_guesses": guesses["pse"][-_ANIMATED:]}
    return Result(metrics, model, arrays | {"fields": model.W[0][:, :64]})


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
    model = SpNCN(inputs=taken[0].size, **preset_settings("bouncing-balls", settings))
    return _run(Checkpoints(), model, taken, learn, control)


class Chasing(Experiment):
    """The bouncing balls, or the samples of a file in their own order."""

    NAME = "chasing"
    SECTIONS: ClassVar = {
        "data": {"source": "bouncing-balls", "train": 1000, "test": 1000, **OF_STREAMS},
        "balls": {"radius": 2.0, "speed": 0.945},
    }
    HEADLINES = ("pse",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        data = config["data"]
        self._frames = frames = read_frames(self)
        self.model = SpNCN(**self.arguments(frames[: data["train"]], frames.shape[1:]))

    def idle(self) -> Iterator[tuple[str, str]]:
        """The balls' settings do not apply to a file."""
        yield from super().idle()
        yield from idle_for_frames(self.config)

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """The mean prequential squared error."""
        if f"{prefix}pse" in metrics:
            rates = at_rates(metrics.get(f"{prefix}rate_hz"))
            yield f"prequential squared error {metrics[f'{prefix}pse']:.3f}{rates}"

    @staticmethod
    def baselines(metrics: Metrics) -> Iterator[str]:
        """Taking each frame for the next."""
        yield f"previous frame: prequential squared error {metrics['baseline_pse']:.3f}"

    @staticmethod
    def drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
        """The error along the stream."""
        if curves := section(stored, "curves"):
            named = {label: curves[name] for name, label in _CURVES.items() if name in curves}
            stop = int(stored["frozen_from"])
            yield "pse", (PAGE, 3), plot(analysis.prequential_error, named, frozen_from=stop)

    @staticmethod
    def animations(stored: Mapping[str, np.ndarray], folder: Path) -> Iterator[Path]:
        """The input on the left and its prediction on the right, frame by frame."""
        if "frames" not in stored or not len(stored["image_shape"]):
            return
        shape, frames = (-1, *stored["image_shape"]), stored["frames"].astype(float)
        left, right = (
            np.clip((rows - frames.min()) / (np.ptp(frames) or 1), 0, 1).reshape(shape)
            for rows in (frames, stored["frame_guesses"])
        )
        both = np.concatenate([left, np.full((*left.shape[:2], 1), 0.5), right], axis=2)
        block = np.ones((max(1, 128 // shape[1]),) * 2)
        first, *rest = (Image.fromarray(np.uint8(255 * np.kron(signal, block))) for signal in both)
        with atomic(folder / "prediction.gif") as file:
            first.save(file, "GIF", save_all=True, append_images=rest, duration=100, loop=0)
        yield folder / "prediction.gif"

    def run(self, checkpoints: Checkpoints) -> Result:
        """Follow the stream, with the control too if it is asked for."""
        model = checkpoints.model("model", lambda: self.started(self._frames[:CALIBRATION_SAMPLES]))
        return _run(
            checkpoints, model, self._frames, self.config["data"]["train"], self.config["control"]
        )
