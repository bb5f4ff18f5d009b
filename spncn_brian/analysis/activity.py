"""Plots of a recording."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, ms
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spncn_brian.analysis.recorded import Recorded, as_recording, population_names
from spncn_brian.analysis.style import axes_or_new, colour, new_axes, styled
from spncn_brian.errors import InputError
from spncn_brian.simulation.recordings.recording import Recording

_INPUTS = {"g_i": "inhibitory", "g_e": "excitatory", "j": "current"}


@styled
def raster(
    recording: Recorded, populations: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the spikes of some populations, one above the other; by default of all.

    For a single sheet or picture, the vertical axis counts the rows of its places.
    """
    recording, ax = as_recording(recording), axes_or_new(ax)
    names = population_names(recording, populations)
    for band, name in enumerate(names):
        neurons, times = recording.spikes(name)
        if len(names) > 1:  # Each population fills a band of height 1.
            neurons = band + 0.95 * (neurons + 0.5) / (recording.units(name).max() + 1)
        ax.plot(times / ms, neurons, "|", markersize=2.5, color=colour(band), label=name)
    if len(names) > 1:
        labels = [f"{name}\n({_extent(recording, name)})" for name in names]
        ax.set_yticks(np.arange(len(names)) + 0.5, labels)
        ax.set(ylabel="neuron", ylim=(0, len(names)))
    elif shape := recording.shape(names[0]):
        rows = np.arange(0, shape[0], math.ceil(shape[0] / 10))
        ax.set_yticks((rows + 0.5) * shape[1] * shape[2], list(map(str, rows)))
        ax.set_ylabel(f"row of {names[0]} ({_extent(recording, names[0])})")
        ax.set_ylim(math.prod(shape), 0)
    else:
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
        ax.set_ylabel(f"neuron of {names[0]}")
    ax.set(xlabel="time (ms)", xlim=(0, float(recording.duration / ms) or 1))
    return ax


def _extent(recording: Recording, name: str) -> str:
    shape, recorded = recording.shape(name), len(recording.units(name))
    return " x ".join(map(str, shape)) if shape and np.prod(shape) == recorded else str(recorded)


def in_best_unit(name: str, values: object, like: Any = None) -> tuple[np.ndarray, str]:
    """Return values in the unit that suits them, or suits ``like``, and a label for the axis."""
    if not isinstance(values, Quantity) or values.is_dimensionless:
        return np.asarray(values), f"{name} (no unit)"
    # After a runaway, some values may not be numbers.
    sizes = np.abs(np.asarray(values if like is None else like))
    unit = Quantity(sizes[np.isfinite(sizes)].max(initial=0), dim=values.dim).get_best_unit()
    return np.asarray(values / unit), f"{name} ({unit})"


def _busiest(recording: Recording, population: str, variables: Sequence[str]) -> list[int]:
    """List the neurons of which all these variables were recorded, the most active first."""
    neurons = recording.units(population)
    for name in variables:
        columns = recording.units(recording._variable(f"{population}.{name}"))
        neurons = neurons[np.isin(neurons, columns)]
    if not len(neurons):
        raise InputError(
            f"No neuron of {population} has its spikes and its {' and '.join(variables)} in the "
            "recording; record them for the same units."
        )
    counts = np.bincount(recording.spikes(population)[0], minlength=neurons.max() + 1)
    return neurons[np.argsort(-counts[neurons], kind="stable")].tolist()


def _trace(recording: Recording, variable: str, neuron: int) -> Any:
    """Return one neuron's values of a variable, or None if they were not recorded."""
    if variable not in recording.variables or neuron not in recording.units(variable):
        return None
    return recording[variable][:, recording.units(variable).tolist().index(neuron)]


@styled
def conductance(
    recording: Recording,
    unit: int | None = None,
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a neuron's conductances ``g_e`` and ``g_i``, or its current ``j``, with its spikes.

    Parameters
    ----------
    recording : Recording
        It must contain those variables of the ``population``, by default the first hidden layer.
    unit : int, optional
        By default the recorded neuron that fired most.
    """
    recording = as_recording(recording)
    population = population or recording.first_layer
    neurons, times = recording.spikes(population)
    names = [name for name in _INPUTS if f"{population}.{name}" in recording.variables]
    names = [name for name in names if name != "j"] or names
    if not names:
        raise InputError(f"The recording has no g_e, g_i or j of {population}; record them.")
    recorded = _busiest(recording, population, names)
    unit = recorded[0] if unit is None else unit
    if unit not in recorded:
        raise InputError(f"The neuron {unit} of {population} was not recorded; choose another.")
    ax = axes_or_new(ax)
    traces = {name: _trace(recording, f"{population}.{name}", unit) for name in names}
    for name, trace in traces.items():
        # They share an axis, and so a unit.
        values, label = in_best_unit(name, trace, like=np.concatenate(list(traces.values())))
        shade = colour(list(_INPUTS).index(name))
        ax.plot(recording.t / ms, values, color=shade, linewidth=1, label=f"{_INPUTS[name]} {name}")
    fired = times[neurons == unit] / ms
    ax.vlines(fired, 0.95, 1, colors="black", label="spikes", transform=ax.get_xaxis_transform())
    quantity = label.replace(name, "current" if names == ["j"] else "conductance", 1)
    ax.set(xlabel="time (ms)", ylabel=quantity, title=f"{population}, neuron {unit}")
    ax.margins(y=0.12)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@styled
def neuron_panel(
    recording: Recording,
    units: Sequence[int] | None = None,
    *,
    population: str | None = None,
    variables: Sequence[str] = ("j", "v"),
    ax: Any = None,
) -> np.ndarray:
    """Draw the paper's panel: the current, the voltage and the spikes of some neurons.

    Parameters
    ----------
    recording : Recording
        It must contain the ``variables`` of the ``population``, by default the first hidden layer.
        If it has ``v_thr`` too, that is drawn with ``v`` as a dashed line.
    units : list of int, optional
        By default the two recorded neurons that fired most.
    ax : array of Axes, optional
        A row for each variable and one for the spikes, and a column for each neuron.

    Returns
    -------
    numpy.ndarray of Axes
    """
    recording = as_recording(recording)
    population = population or recording.first_layer
    neurons, times = recording.spikes(population)
    variables = [variables] if isinstance(variables, str) else variables
    recorded = _busiest(recording, population, variables)
    units = recorded[:2] if units is None else np.ravel(units).tolist()
    if not set(units) <= set(recorded):
        raise InputError(f"Not all of the neurons {list(units)} were recorded; choose others.")
    shape = (len(variables) + 1, len(units))
    if ax is None:
        ax = new_axes(*shape, sharex=True, height_ratios=[3] * len(variables) + [1])
    if np.size(ax) != np.prod(shape):
        raise InputError(
            f"This panel needs {shape[0]} x {shape[1]} axes; give ax=subplots{shape}[1]."
        )
    axes = np.reshape(ax, shape)
    for index, (column, unit) in enumerate(zip(axes.T, units, strict=True)):
        for axis, name in zip(column, variables, strict=False):
            trace = _trace(recording, f"{population}.{name}", unit)
            values, label = in_best_unit(name, trace)
            axis.plot(recording.t / ms, values, color=colour(index), linewidth=1)
            axis.set_ylabel(label)
            threshold = _trace(recording, f"{population}.v_thr", unit) if name == "v" else None
            if threshold is not None:
                level = in_best_unit(name, threshold, like=trace)[0]
                axis.plot(recording.t / ms, level, "--", color="0.5", label="threshold")
                axis.legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0)
        column[-1].vlines(times[neurons == unit] / ms, 0, 1, color=colour(index))
        column[-1].set(xlabel="time (ms)", ylabel="spikes", yticks=[])
        column[0].set_title(f"{population}, neuron {unit}")
    return axes
