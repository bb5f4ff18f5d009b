"""Turns a circuit's spike counts into features, and fits the readout that a model keeps."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spncn_brian.data.guesses.targets import guess_targets
from spncn_brian.data.labels import check_real_classes, checked_labels
from spncn_brian.errors import InputError, note
from spncn_brian.language.values import flag, whole_number
from spncn_brian.parts.graph import Graph
from spncn_brian.readout.linear import Features, Readout, ReadoutKind, count_features
from spncn_brian.simulation import streams
from spncn_brian.simulation.feeds.intensities import Samples, named_columns
from spncn_brian.simulation.simulation import Simulation

#: The default number of cells along each side of a sheet.
USUAL_CELLS = 3


@dataclass(frozen=True)
class FeatureLayout:
    """How a model's spike counts become the columns of `Circuit.features`."""

    #: The cells a side over which a sheet's counts are summed, or None if there is no sheet.
    cells: int | None
    #: Whether the square root of each count is taken.
    roots: bool
    #: The columns of each hidden layer, by its name.
    columns: dict[str, slice]

    @property
    def has_sheet(self) -> bool:
        """Whether any layer is a sheet. The features are then a dense array."""
        return self.cells is not None

    @property
    def width(self) -> int:
        """The number of columns of all layers."""
        return sum(columns.stop - columns.start for columns in self.columns.values())


@dataclass(frozen=True)
class FittedReadout:
    """A readout, the features that it reads, and the `Simulation.revision` it was fitted at."""

    readout: Readout
    layout: FeatureLayout
    revision: int


def feature_layout(graph: Graph, cells: int | None, roots: bool | None) -> FeatureLayout:
    """Check a user's choice of features, and fill in the defaults that suit a circuit."""
    if cells is not None and not graph.has_sheets:
        note("The setting cells has no effect, as the model has no sheet.")
    cells = USUAL_CELLS if cells is None else whole_number("cells", cells)
    roots = graph.has_sheets if roots is None else flag("roots", roots)
    columns, start = {}, 0
    for name in graph.layers:
        *sides, channels = graph.geometry.shapes[name]
        stop = start + channels * math.prod(min(side, cells) for side in sides)
        columns[name] = slice(start, stop)
        start = stop
    return FeatureLayout(cells if graph.has_sheets else None, roots, columns)


def _bands(side: int, cells: int) -> np.ndarray:
    """Split a sheet's rows or columns into nearly equal bands; return a (bands, side) mask."""
    bands = min(cells, side)
    band_of_centre = (2 * np.arange(side) + 1) * bands // (2 * side)
    return band_of_centre == np.arange(bands)[:, None]


def summed_in_cells(counts: np.ndarray, shape: tuple[int, ...], cells: int | None) -> np.ndarray:
    """Sum a sheet's (samples, neurons) counts over a grid of cells. Other layers are unchanged."""
    if len(shape) == 1 or cells is None:
        return counts
    rows, columns, channels = shape
    down = _bands(rows, cells).astype(counts.dtype)
    across = _bands(columns, cells).astype(counts.dtype)
    by_row = down @ counts.reshape(len(counts), rows, columns * channels)
    by_cell = across @ by_row.reshape(len(counts), len(down), columns, channels)
    return by_cell.reshape(len(counts), len(down) * len(across) * channels)


def features(
    simulation: Simulation,
    stream: streams.Stream,
    layout: FeatureLayout,
    learns: bool = False,
    first: int = 0,
) -> Features:
    """Run some samples, and return the features of all layers' spike counts."""
    graph = simulation.graph
    graph.require_layers("A readout")
    shapes = {f"{name}.count": graph.geometry.shapes[name] for name in graph.layers}
    counts = streams.results(
        simulation,
        stream,
        list(shapes),
        reduce=lambda key, rows, *_: summed_in_cells(rows, shapes[key], layout.cells),
        learns=learns,
        first=first,
    )
    return count_features(counts, layout.roots, dense=layout.has_sheet)


def check_index(frame: Samples, labels: ArrayLike | None) -> None:
    """Refuse labels whose index has the rows of a data frame in another order."""
    if not (isinstance(frame, pd.DataFrame) and isinstance(labels, pd.Series | pd.DataFrame)):
        return
    if not frame.index.equals(labels.index) and set(frame.index) == set(labels.index):
        raise InputError(
            "The labels' index is in another order than the samples'; give "
            "labels.loc[samples.index], or labels.to_numpy() to pair the rows by place."
        )


def _compare_labels(paired: list[object], given: list[object]) -> None:
    """Warn if the labels that came with the samples conflict with the given ones.

    The given labels may rename or merge classes. If they are the same labels in another order, the
    samples were shuffled, and that is refused.
    """
    if len(set(zip(paired, given, strict=True))) == len(set(paired)):
        return
    if Counter(paired) == Counter(given):
        raise InputError(
            "The samples came with the same labels in another order, as from a loader that "
            "shuffles; give None as the labels, or give the samples alone."
        )
    note("The samples came with labels that disagree with those given; to use them, give None.")


def fit(
    simulation: Simulation,
    stream: streams.Stream,
    given: ArrayLike | None,
    C: float,
    layout: FeatureLayout,
    targets: str | None,
) -> FittedReadout:
    """Fit a readout to the given labels, or else to the labels that come with the samples."""
    if given is not None:
        given = checked_labels(given, stream.length)
    paired = stream.kept_labels()
    x = features(simulation, stream, layout)
    labels = checked_labels(paired if given is None else given, x.shape[0])
    if given is not None and paired:
        _compare_labels(paired, labels.tolist())
    kind: ReadoutKind = "dense" if layout.has_sheet else "classes"
    if (targets or guess_targets(labels, [])) == "classes":
        check_real_classes(labels, "The labels")
    elif labels.dtype.kind in "biuf":
        kind = "values"
    else:
        raise InputError("The labels are words, and so no values; leave targets out.")
    readout = Readout.fit(x, labels, C, kind)
    simulation.keep_columns(named_columns(stream.rate_readers))
    return FittedReadout(readout, layout, simulation.revision)


def check_shape(readout: Readout, layout: FeatureLayout) -> None:
    """Refuse a readout that does not have a weight for each class and feature."""
    shape = (readout.classes.size or 1, layout.width)
    if readout.weights.shape != shape or readout.intercept.shape != shape[:1]:
        raise InputError(
            f"The readout needs weights of the shape {shape}, and {shape[0]} intercepts."
        )
