"""Plots of receptive fields and reconstructions, in the shape of the input."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from spncn_brian.analysis.arguments import numbers
from spncn_brian.analysis.style import axes_or_new, styled
from spncn_brian.errors import InputError
from spncn_brian.simulation.feeds.intensities import Samples


def _tiles(rows: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
    """Fold rows into pictures of a shape; by default into the nearest square."""
    size = rows.shape[1]
    if shape is not None and (len(shape) not in (2, 3) or math.prod(shape) != size):
        raise InputError(f"shape is {shape}; give sides whose product is {size}.")
    if shape is not None and len(shape) == 3:
        pictures = rows.astype(float).reshape(-1, *shape)
        # Three channels are colours, and any others are set side by side.
        return pictures if shape[2] == 3 else np.concatenate(np.moveaxis(pictures, 3, 0), axis=2)
    width = shape[1] if shape else math.isqrt(size - 1) + 1
    padded = np.pad(rows.astype(float), [(0, 0), (0, -size % width)], constant_values=np.nan)
    return padded.reshape(len(rows), -1, width)


def _show_grid(ax: Axes, tiles: np.ndarray, columns: int, colours: str, **limits: Any) -> Any:
    """Draw tiles with gaps between them, on axes that count tiles."""
    gaps = [(0, -len(tiles) % columns), (0, 1), (0, 1), (0, 0)][: tiles.ndim]
    tiles = np.pad(tiles, gaps, constant_values=np.nan)
    grid = np.vstack([np.hstack(list(row)) for row in np.split(tiles, len(tiles) // columns)])
    if grid.ndim == 3:
        shares = (grid - limits["vmin"]) / (limits["vmax"] - limits["vmin"] or 1)
        grid, colours = np.nan_to_num(shares, nan=1).clip(0, 1), "gray"
    extent = (0, columns, len(tiles) // columns, 0)
    shades = colormaps[colours].with_extremes(bad="0.6")
    aspect = tiles.shape[1] / tiles.shape[2]
    return ax.imshow(grid, shades, extent=extent, aspect=aspect, interpolation="nearest", **limits)


@styled
def receptive_fields(
    W: Any,
    *,
    shape: tuple[int, ...] | None = None,
    count: int = 64,
    layer: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the prediction weights of the first neurons, each scaled by its largest.

    Parameters
    ----------
    W : array or model
        An (inputs, neurons) matrix, or a model, whose fields are drawn in its input's pixels.
    shape : tuple of int, optional
        The rows, the columns and any channels of a field.
    layer : str, optional
        The layer of a model; by default its first.
    count : int
        The number of neurons to show.
    """
    ax = axes_or_new(ax)
    if hasattr(W, "receptive_fields"):
        fields = W.receptive_fields(layer)[:count]
        shape = shape or (fields.shape[1:] if fields.ndim in (3, 4) else None)
        fields = fields.reshape(len(fields), -1)
    elif layer is not None:
        raise InputError("Only a model has layers; leave layer out, or give the model.")
    else:
        remedy = "receptive_fields draws weights; give a model, or one matrix such as model.W[0]."
        fields = numbers(W.W[0] if hasattr(W, "W") else W, [2], remedy).T[:count]
    scaled = fields / np.maximum(np.abs(fields).max(axis=1, keepdims=True), 1e-30)
    columns = math.isqrt(len(fields) - 1) + 1
    image = _show_grid(ax, _tiles(scaled, shape), columns, "RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="weight / the neuron's largest", shrink=0.8)
    rows = np.arange(math.ceil(len(fields) / columns))
    ax.set_xticks(np.arange(columns) + 0.5, [f"+{column}" for column in range(columns)])
    ax.set_yticks(rows + 0.5, [str(row * columns) for row in rows])
    ax.set(xlabel="neuron in its row", ylabel="first neuron of the row")
    return ax


@styled
def reconstructions(
    samples: Samples,
    guesses: Any,
    *,
    shape: tuple[int, ...] | None = None,
    count: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw the first samples, each above the model's prediction of it, on one scale."""
    ax = axes_or_new(ax)
    remedy = "Give the samples and one reconstruction for each, as model.reconstruct returns them."
    samples, guesses = (numbers(rows, range(1, 5), remedy)[:count] for rows in (samples, guesses))
    if samples.size != guesses.size or not samples.size:
        raise InputError(remedy)
    shape = shape or (samples.shape[1:] if samples.ndim in (3, 4) else None)
    both = np.vstack([rows.reshape(len(guesses), -1) for rows in (samples, guesses)])
    limits = {"vmin": samples.min(), "vmax": samples.max()}
    image = _show_grid(ax, _tiles(both, shape), len(guesses), "gray", **limits)
    ax.figure.colorbar(image, ax=ax, label="input value", shrink=0.7)
    ax.set_xticks(np.arange(len(guesses)) + 0.5, [str(n) for n in range(len(guesses))])
    ax.set_yticks([0.5, 1.5], ["input", "prediction"])
    ax.set_xlabel("sample")
    return ax
