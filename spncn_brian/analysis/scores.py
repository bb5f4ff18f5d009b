"""Plots of how well a model does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from spncn_brian.analysis.arguments import layer_codes, numbers, paired
from spncn_brian.analysis.style import (
    axes_or_new,
    colour,
    distinct_colours,
    legend_beside,
    literal,
    marker,
    styled,
)
from spncn_brian.errors import InputError
from spncn_brian.machine import one_blas_thread

_MOST_NAMED_CLASSES = 30


@styled
def tsne(
    codes: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    layer: int | str | None = None,
    perplexity: float = 30,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot a t-SNE map of rate codes, after PCA to 50 dimensions.

    Parameters
    ----------
    codes : list, dict or array
        What ``model.encode`` returned, or one layer of it.
    labels : array, optional
        The class of each sample.
    layer : int or str, optional
        A name, or a number counted from 1; by default the top one.
    """
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    points = layer_codes(codes, layer)
    if labels is not None and np.shape(labels) != (len(points),):
        raise InputError(f"There are codes of {len(points)} samples; give one label for each.")
    if len(points) < 4 or not np.ptp(points, axis=0).any():
        raise InputError("t-SNE needs the codes of four samples or more, not all alike.")
    principal = PCA(min(50, *points.shape), random_state=seed)
    start = "pca" if points.shape[1] > 1 else "random"
    mapper = TSNE(perplexity=min(perplexity, (len(points) - 1) / 3), init=start, random_state=seed)
    # On a busy machine their threads would spend most of their time waiting for each other.
    with one_blas_thread():
        mapped = mapper.fit_transform(principal.fit_transform(points))
    ax = axes_or_new(ax)
    labels = np.zeros(len(points), int) if labels is None else np.asarray(labels)
    classes, lines = np.unique(labels), []
    colours = distinct_colours(len(classes))
    for index, label in enumerate(classes):
        style: dict[str, Any] = {"color": colours[index], "marker": marker(index), "markersize": 2}
        lines += ax.plot(*mapped[labels == label].T, linestyle="", label=literal(label), **style)
    if 1 < len(classes) <= _MOST_NAMED_CLASSES:
        legend_beside(ax, lines, title="class", markerscale=2)
    ax.set(xlabel="t-SNE 1 (arbitrary units)", ylabel="t-SNE 2 (arbitrary units)")
    return ax


@styled
def learning_curve(history: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the prediction error and each layer's rate, from a model or its history."""
    table = history if isinstance(history, pd.DataFrame) else getattr(history, "history", None)
    if not isinstance(table, pd.DataFrame) or "error" not in table:
        raise InputError(
            "learning_curve draws a model's history; give the model, or model.history."
        )
    ax = axes_or_new(ax)
    lines = ax.plot(table.index, table["error"], color="black", label="error")
    rate_ax = ax.twinx()
    rate_ax.spines["right"].set_visible(True)
    for index, name in enumerate(table.filter(regex="_hz$")):
        label = f"rate of {name.removesuffix('_hz')}"
        lines += rate_ax.plot(table.index, table[name], "--", color=colour(index), label=label)
    ax.set(xlabel="samples learned", ylabel="mean squared error (input range = 1)", ylim=(0, None))
    rate_ax.set(ylabel="mean firing rate (Hz)", ylim=(0, None))
    ax.legend(handles=lines, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1)
    return ax


@styled
def confusion_matrix(labels: ArrayLike, predicted: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Plot how often the samples of each class were given each label."""
    labels, predicted = paired(labels, predicted, "labels and the predictions")
    ax = axes_or_new(ax)
    classes = np.union1d(labels, predicted)
    counts = np.zeros((len(classes),) * 2, int)
    np.add.at(counts, (np.searchsorted(classes, labels), np.searchsorted(classes, predicted)), 1)
    ax.figure.colorbar(ax.imshow(counts, "Blues"), ax=ax, label="samples")
    if len(classes) <= _MOST_NAMED_CLASSES:
        names = list(map(literal, classes))
        ax.set_xticks(range(len(names)), names, rotation=90 if max(map(len, names)) > 2 else 0)
        ax.set_yticks(range(len(names)), names)
    if len(classes) <= 12:
        for row, column in np.argwhere(counts):
            count = counts[row, column]
            ink = "white" if count > counts.max() / 2 else "black"
            ax.text(column, row, str(count), ha="center", va="center", color=ink, size=6)
    ax.set(xlabel="predicted class", ylabel="true class")
    return ax


@styled
def task_accuracy(matrix: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Plot each task's accuracy, from a matrix whose row t was scored after learning task t."""
    remedy = "task_accuracy draws a square matrix; give a row and a column for each task."
    matrix = numbers(matrix, [2], remedy)
    if len(matrix) > matrix.shape[1]:
        raise InputError(remedy)
    ax = axes_or_new(ax)
    learned = np.arange(1, len(matrix) + 1)
    for task, shade in enumerate(distinct_colours(len(matrix))):
        ax.plot(learned[task:], matrix[task:, task], "o-", color=shade, label=f"task {task + 1}")
    ax.set(xlabel="tasks learned", xticks=learned)
    ax.set(ylabel="test accuracy (fraction)", ylim=(-0.03, 1.03))
    ax.legend()
    return ax


@styled
def prequential_error(
    curves: Mapping[str, ArrayLike], *, frozen_from: int | None = None, ax: Axes | None = None
) -> Axes:
    """Plot named curves of prequential squared error, with a line where learning stopped."""
    if not isinstance(curves, Mapping):
        raise InputError("prequential_error draws curves by name; give {'model': errors}.")
    ax = axes_or_new(ax)
    drawn = len(ax.get_lines())
    for shade, (name, curve) in zip(distinct_colours(len(curves)), curves.items(), strict=True):
        ax.plot(curve, color=shade, label=literal(name))
    if frozen_from is not None:
        ax.axvline(frozen_from, color="0.4", linestyle=":", label="learning stops")
    ax.set(xlabel="frame", ylabel="prequential squared error (pixel values²)", ylim=(0, None))
    legend_beside(ax, ax.get_lines()[drawn:])
    return ax


@styled
def regression(targets: np.ndarray, estimates: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Plot a regression's estimates against their targets."""
    targets, estimates = paired(targets, estimates, "targets and the estimates")
    ax = axes_or_new(ax)
    ax.axline((np.mean(targets),) * 2, slope=1, color="0.7", linewidth=1)
    ax.plot(targets, estimates, "o", markersize=3, color=colour(0))
    ax.set(xlabel="target", ylabel="estimate")
    return ax
