"""A run's figures, drawn from the arrays that it stored."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spncn_brian import analysis, migrations
from spncn_brian.analysis.style import COLUMN, COLUMN_AND_A_HALF, PAGE, write_figure
from spncn_brian.errors import InputError
from spncn_brian.experiments.experiment import Drawing, plot
from spncn_brian.experiments.registry import experiments
from spncn_brian.files import read_arrays, reading, section, write_arrays
from spncn_brian.simulation.recordings.recording import Recording

ARRAYS_FILE = "plots.npz"
_KIND = "a run's figure data"
_FIELDS = (COLUMN_AND_A_HALF, 4)


def _panel(figure: Figure, recording: Recording) -> None:
    variables = [name.partition(".")[2] for name in recording.variables]
    variables = [name for name in variables if name != "v_thr"]
    ratios = [3] * len(variables) + [1]
    axes = figure.subplots(len(ratios), len(recording.units()), sharex=True, height_ratios=ratios)
    analysis.neuron_panel(recording, variables=variables, ax=axes)


def _history(stored: Mapping[str, np.ndarray]) -> pd.DataFrame:
    rows = stored["history"]
    columns = ["error", *(f"{layer}_hz" for layer in stored["layers"])]
    return pd.DataFrame(rows[:, 1:], index=rows[:, 0], columns=columns)


def _drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
    """The usual figures that the arrays allow, and then each experiment's own."""
    shape = tuple(int(side) for side in stored.get("image_shape", ())) or None
    if "fields" in stored:
        fields = plot(analysis.receptive_fields, stored["fields"], shape=shape)
        title = "the neurons that fire most, by rank" if "codes" in stored else ""
        yield "receptive_fields", _FIELDS, lambda figure: fields(figure).set_title(title)
    for number, (layer, pictures) in enumerate(section(stored, "pixel_fields").items()):
        sides = pictures.shape[1:] if pictures.ndim > 2 else None
        columns = pictures.reshape(len(pictures), -1).T
        drawing = plot(analysis.receptive_fields, columns, shape=sides, count=len(pictures))
        yield "receptive_fields" + (f"_{layer}" if number else ""), _FIELDS, drawing
    if "guesses" in stored:
        pair = stored["samples"], stored["guesses"]
        yield "reconstructions", (PAGE, 1.7), plot(analysis.reconstructions, *pair, shape=shape)
    if spikes := section(stored, "raster"):
        yield "raster", (PAGE, 3.6), plot(analysis.raster, Recording.from_arrays(spikes))
    if traces := section(stored, "panel"):
        yield "neurons", (PAGE, 3.4), lambda figure: _panel(figure, Recording.from_arrays(traces))
    if "history" in stored:
        yield "learning", (COLUMN_AND_A_HALF, 2.8), plot(analysis.learning_curve, _history(stored))
    if "predicted" in stored:
        yield (
            "confusion",
            (COLUMN, 2.9),
            plot(analysis.confusion_matrix, stored["labels"], stored["predicted"]),
        )
    if "codes" in stored and len(codes := stored["codes"]) > 3 and np.ptp(codes, axis=0).any():
        labels = stored["labels"][: len(codes)] if "labels" in stored else None
        tsne, layer = plot(analysis.tsne, codes, labels), str(stored.get("codes_layer", ""))
        yield "tsne", (COLUMN_AND_A_HALF, 3.6), lambda figure: tsne(figure).set_title(layer)
    for kind in experiments().values():
        yield from kind.drawings(stored)


def stored_arrays(folder: Path) -> dict[str, np.ndarray]:
    """The arrays that the figures of a run folder are drawn from."""
    source = folder / ARRAYS_FILE
    if not source.exists():
        raise InputError(f"{folder} has no {ARRAYS_FILE}; give the folder of a finished run.")
    with reading(source, _KIND):
        arrays = migrations.PLOTS.upgraded(read_arrays(source), source)
    del arrays["format"]
    return arrays


def store_arrays(folder: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays that `draw_figures` draws from."""
    write_arrays(folder / ARRAYS_FILE, {"format": np.array(migrations.PLOTS.latest), **arrays})


def draw_figures(folder: Path, suffix: str = "png") -> list[Path]:
    """Draw all figures of a run folder into it, without simulating."""
    stored = stored_arrays(folder)
    with reading(folder / ARRAYS_FILE, _KIND):
        drawings = list(_drawings(stored))
    paths = []
    for name, size, draw in drawings:
        paths.append(folder / f"{name}.{suffix}")
        write_figure(paths[-1], size, draw)
    return paths + [
        path for kind in experiments().values() for path in kind.animations(stored, folder)
    ]
