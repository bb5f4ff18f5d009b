"""A run's figures, drawn from the arrays that it stored."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from spncn_brian import analysis
from spncn_brian.errors import InputError
from spncn_brian.files import atomic, read_arrays, reading
from spncn_brian.model.recording import Recording
from spncn_brian.model.storage import section

ARRAYS_FILE = "plots.npz"
FORMAT = 1

_CURVES = {
    "pse": "SpNCN",
    "baseline_pse": "previous frame",
    "pse_before_frame": "SpNCN, before the frame",
    "mean_frame_pse": "mean frame",
    "zero_pse": "all zero",
    "frozen_pse": "learning off",
}

Drawing = tuple[str, tuple[float, float], Callable[[Figure], Any]]


def _panel(figure: Figure, recording: Recording) -> None:
    variables = [name.partition(".")[2] for name in recording.variables]
    ratios = [3] * len(variables) + [1]
    axes = figure.subplots(len(ratios), len(recording.units()), sharex=True, height_ratios=ratios)
    analysis.neuron_panel(recording, variables=variables, ax=axes)


def _tasks(figure: Figure, matrices: Mapping[str, np.ndarray]) -> None:
    for ax, (name, matrix) in zip(figure.subplots(2, 2).flat, matrices.items(), strict=True):
        head, protocol = name.split("/")
        analysis.task_accuracy(matrix, ax=ax).set_title(
            f"{head} head, {protocol.replace('_', '-')}"
        )


def _history(rows: np.ndarray) -> pd.DataFrame:
    columns = ["error", *(f"layer{layer}_hz" for layer in range(1, rows.shape[1] - 1))]
    return pd.DataFrame(rows[:, 1:], index=rows[:, 0], columns=columns)


def _drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
    """Each figure that the arrays allow: its name, its size, and how to draw it."""
    shape = tuple(int(side) for side in stored.get("image_shape", ())) or None

    def plot(
        function: Callable[..., Any], *arguments: Any, **options: Any
    ) -> Callable[[Figure], Any]:
        return lambda figure: function(*arguments, ax=figure.subplots(), **options)

    if "fields" in stored:
        fields = plot(analysis.receptive_fields, stored["fields"], shape=shape)
        title = "the neurons that fire most, by rank" if "codes" in stored else ""
        yield "receptive_fields", (6.5, 5.5), lambda figure: fields(figure).set_title(title)
    if "guesses" in stored:
        pair = stored["samples"], stored["guesses"]
        yield "reconstructions", (9, 2.4), plot(analysis.reconstructions, *pair, shape=shape)
    if spikes := section(stored, "raster"):
        yield "raster", (8, 4.5), plot(analysis.raster, Recording._from_arrays(spikes))
    if traces := section(stored, "panel"):
        yield "neurons", (9, 4.5), lambda figure: _panel(figure, Recording._from_arrays(traces))
    if "history" in stored:
        yield "learning", (7, 4), plot(analysis.learning_curve, _history(stored["history"]))
    if "predicted" in stored:
        yield (
            "confusion",
            (6, 5),
            plot(analysis.confusion_matrix, stored["labels"], stored["predicted"]),
        )
    if "codes" in stored and len(codes := stored["codes"]) > 3 and np.ptp(codes, axis=0).any():
        labels = stored["labels"][: len(codes)] if "labels" in stored else None
        yield "tsne", (6.5, 5), plot(analysis.tsne, codes, labels)
    if matrices := section(stored, "accuracy"):
        yield "tasks", (9, 7), lambda figure: _tasks(figure, matrices)
    if curves := section(stored, "curves"):
        named = {label: curves[name] for name, label in _CURVES.items() if name in curves}
        yield (
            "pse",
            (8, 4),
            plot(analysis.prequential_error, named, frozen_from=int(stored["frozen_from"])),
        )


def _animate(stored: Mapping[str, np.ndarray], path: Path) -> None:
    """The input on the left and its prediction on the right, frame by frame."""
    shape, frames = (-1, *stored["image_shape"]), stored["frames"].astype(float)
    left, right = (
        np.clip((rows - frames.min()) / (np.ptp(frames) or 1), 0, 1).reshape(shape)
        for rows in (frames, stored["frame_guesses"])
    )
    both = np.concatenate([left, np.full((*left.shape[:2], 1), 0.5), right], axis=2)
    scale = max(1, 128 // shape[1])
    first, *rest = (
        Image.fromarray(np.uint8(255 * np.kron(one, np.ones((scale, scale))))) for one in both
    )
    with atomic(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=100, loop=0)


def draw_figures(folder: Path, suffix: str = "png") -> list[Path]:
    """Draw all figures of a run folder into it, without simulating."""
    source = folder / ARRAYS_FILE
    if not source.exists():
        raise InputError(f"{folder} has no {ARRAYS_FILE}; give the folder of a finished run.")
    stored = read_arrays(source)
    with reading(source, "a run's figure data"):
        if stored["format"] > FORMAT:
            raise InputError(
                f"{source} is from a newer version of spncn_brian; upgrade the package."
            )
        drawings = list(_drawings(stored))
    paths = []
    for name, size, draw in drawings:
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        paths.append(folder / f"{name}.{suffix}")
        with atomic(paths[-1]) as file:
            figure.savefig(file, format=suffix, dpi=110, bbox_inches="tight")
    if "frames" in stored and len(stored["image_shape"]):
        paths.append(folder / "prediction.gif")
        _animate(stored, paths[-1])
    return paths
