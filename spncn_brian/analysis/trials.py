"""Plots of a recording, trial by trial and condition by condition."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from brian2 import ms
from matplotlib.axes import Axes

from spncn_brian.analysis.activity import in_best_unit
from spncn_brian.analysis.recorded import Recorded, as_recording, population_names
from spncn_brian.analysis.style import axes_or_new, distinct_colours, legend_beside, literal, styled
from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, number
from spncn_brian.simulation.recordings.averages import trial_of
from spncn_brian.simulation.recordings.conditions import condition_labels
from spncn_brian.simulation.recordings.recording import Recording

_SINCE_ONSET = "time from the trial's start (ms)"


def _styles(recording: Recording) -> dict[Hashable, dict[str, Any]]:
    """Return a colour and a label for each condition."""
    conditions = list(recording._by_condition())
    if not conditions:
        raise InputError("The recording is empty; run something first.")
    labels = condition_labels(conditions, "all trials" if len(conditions) == 1 else "no condition")
    colours = distinct_colours(len(conditions))
    return {
        condition: {"color": shade, "label": literal(label or '""')}
        for condition, shade, label in zip(conditions, colours, labels, strict=True)
    }


def _bin_edges(count: int, width: QuantityLike, stop: float) -> np.ndarray:
    """Return the edges of bins in ms. The last bin ends at ``stop`` seconds."""
    return np.minimum(np.arange(count + 1) * float(number("bin", width, "ms") / ms), 1000 * stop)


@styled
def psth(
    recording: Recorded,
    population: str | None = None,
    bin: QuantityLike = "10 ms",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean rate of a population's recorded neurons, with a line for each condition."""
    recording = as_recording(recording)
    styles, by_condition = _styles(recording), recording._by_condition()
    lengths = (recording.trials["stop"] - recording.trials["start"]).to_numpy()
    ax, steps = axes_or_new(ax), []
    for condition, rates in recording.psth(population, bin).items():
        edges = _bin_edges(len(rates), bin, lengths[by_condition[condition]].max())
        steps.append(ax.stairs(rates.mean(axis=1), edges, baseline=None, **styles[condition]))
    ax.set(xlabel=_SINCE_ONSET, ylabel=f"rate of {population or recording.first_layer} (Hz)")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    legend_beside(ax, steps)
    return ax


@styled
def trial_raster(
    recording: Recorded,
    population: str | None = None,
    unit: int | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot one neuron's spikes with a row for each trial, grouped by condition.

    By default it is the recorded neuron that fired most.
    """
    recording = as_recording(recording)
    styles, units = _styles(recording), recording.units(population)
    places, steps = recording._spike_steps(population)
    unit = units[np.bincount(places, minlength=1).argmax()] if unit is None else unit
    if unit not in units:
        raise InputError(f"The neuron {unit} was not recorded; choose another.")
    edges, steps = recording._edges, steps[units[places] == unit]
    spike_trials = trial_of(steps, edges)
    times = (steps - edges[spike_trials]) * recording._dt * 1000
    ax, ticks, row = axes_or_new(ax), [], 0
    for condition, trials in recording._by_condition().items():
        chosen = np.isin(spike_trials, trials)
        rows = row + np.searchsorted(trials, spike_trials[chosen])
        style = styles[condition]
        ticks.append(ax.vlines(times[chosen], rows - 0.4, rows + 0.4, linewidth=0.8, **style))
        row += len(trials)
    ax.set(xlabel=_SINCE_ONSET, ylabel="trial, by condition", ylim=(row - 0.5, -0.5))
    ax.set_xlim(0, np.diff(edges).max() * recording._dt * 1000)
    ax.set_title(f"{population or recording.first_layer}, neuron {unit}")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    legend_beside(ax, ticks)
    return ax


@styled
def mean_traces(
    recording: Recording, variable: str, column: int = 0, *, ax: Axes | None = None
) -> Axes:
    """Plot the mean and standard deviation of one column of a variable, for each condition."""
    recording = as_recording(recording)
    styles, traces = _styles(recording), recording.mean_traces(variable)
    columns = len(recording.units(recording._variable(variable)))
    if not 0 <= column < columns:
        raise InputError(f"column is {column}; give one from 0 to {columns - 1}.")
    means = {name: trace.mean.reshape(-1, columns)[:, column] for name, trace in traces.items()}
    ax, lines, every_mean = axes_or_new(ax), [], np.concatenate(list(means.values()))
    for condition, trace in traces.items():
        mean, label = in_best_unit(variable, means[condition], like=every_mean)
        std, _ = in_best_unit(variable, trace.std.reshape(-1, columns)[:, column], like=every_mean)
        shade = styles[condition]["color"]
        if len(mean) == 1:  # A line and a band through one point would not be seen.
            lines += ax.plot(trace.t / ms, mean, "o", **styles[condition])
            ax.vlines(trace.t / ms, mean - std, mean + std, color=shade, linewidth=1)
        else:
            lines += ax.plot(trace.t / ms, mean, linewidth=1, **styles[condition])
            ax.fill_between(trace.t / ms, mean - std, mean + std, color=shade, alpha=0.2, lw=0)
        ax.set(xlabel=_SINCE_ONSET, ylabel=label)
    ax.margins(x=0.05 if min(map(len, means.values())) == 1 else 0)
    legend_beside(ax, lines)
    return ax


@styled
def population_activity(
    recording: Recorded,
    populations: str | Sequence[str] | None = None,
    bin: QuantityLike = "10 ms",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean rate of some populations over the whole recording; by default of all."""
    recording, steps, ax = as_recording(recording), [], axes_or_new(ax)
    names = population_names(recording, populations)
    for name, shade in zip(names, distinct_colours(len(names)), strict=True):
        rates = recording.population_rate(name, bin)
        edges = _bin_edges(len(rates), bin, float(recording.duration))
        steps.append(ax.stairs(rates, edges, baseline=None, color=shade, label=name))
    ax.set(xlabel="time (ms)", ylabel="rate (Hz)")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    legend_beside(ax, steps)
    return ax
