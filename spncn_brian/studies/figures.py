"""Draws a run's figures from its stored arrays, including those that many studies share."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import spncn_brian as sp
from spncn_brian import analysis, migrations
from spncn_brian.analysis.style import COLUMN, COLUMN_AND_A_HALF, PAGE
from spncn_brian.errors import InputError
from spncn_brian.files import atomic, read_arrays, reading, section, write_arrays
from spncn_brian.studies.result import Arrays, as_arrays

ARRAYS_FILE = "plots.npz"
_MOST_FIELDS = 100


def history_arrays(model: sp.Circuit) -> Arrays:
    """Return a model's history and the names of its layers, for the learning curve."""
    columns = ["error", *(f"{layer}_hz" for layer in model.layers)]
    history = model.history[columns].reset_index().to_numpy()
    return {"history": history, "layers": np.array(list(model.layers))}


def field_arrays(model: sp.Circuit) -> Arrays:
    """Return the first receptive fields of each layer that has any, for the figures."""
    arrays = {}
    for layer in model.layers:
        with contextlib.suppress(InputError):
            fields = model.receptive_fields(layer)[:_MOST_FIELDS]
            arrays[f"pixel_fields/{layer}"] = fields.astype(np.float32)
    return arrays


def _neuron_figure(recording: sp.Recording) -> Figure:
    variables = [name.partition(".")[2] for name in recording.variables]
    variables = [name for name in variables if name != "v_thr"]
    figure, ratios = Figure((PAGE, 3.4)), [3] * len(variables) + [1]
    axes = figure.subplots(len(ratios), len(recording.units()), sharex=True, height_ratios=ratios)
    analysis.neuron_panel(recording, variables=variables, ax=axes)
    return figure


def usual_figures(arrays: Arrays) -> dict[str, Figure]:
    """Draw each of the figures that several studies share, if its arrays are present.

    These are the fields of `field_arrays`, the learning curve of `history_arrays`, the raster of a
    recording's arrays under ``raster/``, the confusion of ``labels`` and ``predicted``, and a map
    of ``codes``.
    """
    figures = {}

    def axes(name: str, width: float = COLUMN_AND_A_HALF, height: float = 4) -> Axes:
        figures[name] = Figure((width, height))
        return figures[name].subplots()

    shape = tuple(int(side) for side in arrays.get("image_shape", ())) or None
    if "fields" in arrays:
        ax = analysis.receptive_fields(arrays["fields"], shape=shape, ax=axes("receptive_fields"))
        ax.set_title("the neurons that fire most, by rank" if "codes" in arrays else "")
    for number, (layer, pictures) in enumerate(section(arrays, "pixel_fields").items()):
        ax = axes("receptive_fields" + (f"_{layer}" if number else ""))
        sides = pictures.shape[1:] if pictures.ndim > 2 else None
        columns = pictures.reshape(len(pictures), -1).T
        analysis.receptive_fields(columns, shape=sides, count=len(pictures), ax=ax)
    if "guesses" in arrays:
        ax = axes("reconstructions", PAGE, 1.7)
        analysis.reconstructions(arrays["samples"], arrays["guesses"], shape=shape, ax=ax)
    if spikes := section(arrays, "raster"):
        analysis.raster(sp.Recording.from_arrays(spikes), ax=axes("raster", PAGE, 3.6))
    if traces := section(arrays, "panel"):
        figures["neurons"] = _neuron_figure(sp.Recording.from_arrays(traces))
    if "history" in arrays:
        rows, names = arrays["history"], ["error", *(f"{n}_hz" for n in arrays["layers"])]
        history = pd.DataFrame(rows[:, 1:], index=rows[:, 0], columns=names)
        analysis.learning_curve(history, ax=axes("learning", height=2.8))
    if "predicted" in arrays:
        ax = axes("confusion", COLUMN, 2.9)
        analysis.confusion_matrix(arrays["labels"], arrays["predicted"], ax=ax)
    codes = arrays.get("codes", np.empty(0))
    if len(codes) > 3 and np.ptp(codes, axis=0).any():
        labels = arrays["labels"][: len(codes)] if "labels" in arrays else None
        ax = analysis.tsne(codes, labels, ax=axes("tsne", height=3.6))
        ax.set_title(str(arrays.get("codes_layer", "")))
    return figures


def stored_arrays(folder: Path) -> Arrays:
    """Read the arrays that the figures of a run folder are drawn from."""
    source = folder / ARRAYS_FILE
    if not source.exists():
        raise InputError(f"{folder} has no {ARRAYS_FILE}; give the folder of a finished run.")
    with reading(source, "a run's figure data"):
        arrays = migrations.PLOTS.upgraded(read_arrays(source), source)
    del arrays["format"]
    return arrays


def store_arrays(folder: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays that `draw_figures` reads."""
    if "format" in arrays:
        raise InputError(f"{ARRAYS_FILE} has an array 'format' of its own; rename the study's.")
    stored = {"format": migrations.PLOTS.latest, **arrays}
    write_arrays(folder / ARRAYS_FILE, as_arrays(stored))


def _write(figure: Figure | np.ndarray, path: Path) -> None:
    """Write a figure, or the grey frames of a film, in the format that the path names."""
    with atomic(path) as file:
        if isinstance(figure, np.ndarray):
            first, *rest = (Image.fromarray(np.uint8(255 * frame.clip(0, 1))) for frame in figure)
            first.save(file, "GIF", save_all=True, append_images=rest, duration=100, loop=0)
            return
        figure.savefig(file, format=path.suffix.removeprefix("."))
    if pyplot := sys.modules.get("matplotlib.pyplot"):  # pyplot never frees its own figures.
        pyplot.close(figure)


def draw_figures(folder: Path, study: ModuleType, suffix: str = "png") -> list[Path]:
    """Draw a study's figures into the folder of one of its runs, without simulating."""
    arrays, paths = stored_arrays(folder), []
    if not hasattr(study, "plot"):
        return []
    with analysis.paper_style():
        figures = study.plot(arrays)
        if not isinstance(figures, Mapping):
            raise InputError("The study's plot gave no dict; return its figures by their names.")
        for name, figure in figures.items():
            paths.append(folder / f"{name}.{'gif' if isinstance(figure, np.ndarray) else suffix}")
            _write(figure, paths[-1])
    return paths
