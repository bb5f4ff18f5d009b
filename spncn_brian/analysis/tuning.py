"""Measures how neurons respond to gratings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spncn_brian.analysis.arguments import table_from
from spncn_brian.analysis.style import axes_or_new, distinct_colours, legend_beside, literal, styled
from spncn_brian.errors import InputError
from spncn_brian.language.values import choice, whole_number
from spncn_brian.model.circuit import Circuit


def grating(
    shape: Sequence[int], orientation: float, frequency: float, phase: float = 0
) -> np.ndarray:
    """Return a picture of a sine grating, with values from 0 to 1.

    ``orientation`` is that of its stripes, in degrees anticlockwise from the horizontal.
    ``frequency`` is in cycles a pixel, and ``phase`` is in degrees at the middle of the picture.
    """
    rows, columns, *_ = np.indices(shape)
    up, right = (shape[0] - 1) / 2 - rows, columns - (shape[1] - 1) / 2
    angle = np.radians(orientation)
    across = up * np.cos(angle) - right * np.sin(angle)
    return 0.5 + 0.5 * np.cos(2 * np.pi * frequency * across - np.radians(phase))


def orientation_tuning(
    model: Circuit,
    layer: str | None = None,
    *,
    orientations: int = 12,
    frequencies: Sequence[float] = (0.1, 0.15, 0.22, 0.3),
    phases: int = 8,
) -> pd.DataFrame:
    """Measure each neuron's rate in Hz for gratings of its best frequency, with learning off.

    Parameters
    ----------
    model : SpNCN or Circuit
        The gratings fill its first input that takes pictures.
    layer : str, optional
        By default the first. Of a sheet, the features at its middle place are measured.
    orientations, phases : int
        How many evenly spaced orientations and phases to use. The rate is the mean over the phases.
    frequencies : list of float
        In cycles a pixel.

    Returns
    -------
    pandas.DataFrame
        A row for each neuron, and a column for each orientation in degrees.
    """
    if not isinstance(model, Circuit) or not model.layers:
        raise InputError("orientation_tuning shows gratings to a model; give one that has a layer.")
    layer = choice("layer", layer or next(iter(model.layers)), list(model.layers))
    inputs = model._simulation.graph.inputs.values()
    pictures = [part for part in inputs if len(part._values) in (2, 3)]
    if not pictures:
        raise InputError("The model takes no pictures; give its input a shape such as (12, 12).")
    part, shape = pictures[0], model.shapes[layer]
    low, high = part.input_range or (0, 1)
    angles = np.linspace(0, 180, whole_number("orientations", orientations), endpoint=False)
    shifts = np.linspace(0, 360, whole_number("phases", phases), endpoint=False)
    middle = tuple(side // 2 for side in shape[:-1])
    name, rates = f"{layer}.network.count", np.zeros((len(frequencies), orientations, shape[-1]))
    for n, (f, a) in enumerate(np.ndindex(rates.shape[:2])):
        gratings = [grating(part._values, angles.item(a), frequencies[f], s) for s in shifts]
        samples = {part.name: low + (high - low) * np.array(gratings)}
        counts = model.record(samples, name, every="sample", spikes=False, start=n * phases)[name]
        rates[f, a] = counts.mean(axis=0).reshape(shape)[middle] / float(model.stimulus)
    best = rates.max(axis=1).argmax(axis=0)
    tuning = pd.DataFrame(rates[best, :, np.arange(shape[-1])], columns=angles)
    return tuning.rename_axis(index="neuron", columns="orientation")


def circular_variance(tuning: pd.DataFrame) -> pd.Series:
    """Measure each row of `orientation_tuning`: 0 for one orientation alone, 1 for all alike.

    It is NaN for a neuron that never fired.
    """
    tuning = table_from("orientation_tuning", tuning)
    resultant = np.abs(tuning.to_numpy() @ np.exp(2j * np.radians(tuning.columns.to_numpy(float))))
    return (1 - resultant / tuning.sum(axis=1)).rename("circular variance")


@styled
def tuning_curves(tuning: pd.DataFrame, *, count: int = 6, ax: Axes | None = None) -> Axes:
    """Plot the first ``count`` rows of `orientation_tuning`."""
    tuning = table_from("orientation_tuning", tuning)
    ax, first, lines = axes_or_new(ax), tuning.head(count), []
    for shade, (neuron, rates) in zip(distinct_colours(len(first)), first.iterrows(), strict=True):
        closed = [*rates.index, 180], [*rates, rates.iloc[0]]
        lines += ax.plot(*closed, color=shade, label=literal(neuron))
    ax.set(xlabel="orientation (degrees)", ylabel="rate (Hz)", xticks=range(0, 181, 45))
    legend_beside(ax, lines, title="neuron")
    return ax
