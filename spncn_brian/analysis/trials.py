"""Plots of a recording, trial by trial and condition by condition."""

from collections.abc import Hashable, Sequence

import numpy as np
from brian2 import ms
from matplotlib.axes import Axes

from spncn_brian.analysis.activity import in_best_unit
from spncn_brian.analysis.style import axes_or_new, colour, literal, styled
from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, number
from spncn_brian.simulation.recordings.averages import trial_of
from spncn_brian.simulation.recordings.recording import Recording

_SINCE_ONSET = "time from the trial's start (ms)"


def _name(condition: Hashable) -> str:
    return "all trials" if condition is None else literal(condition)


def _legend(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _bin_edges(count: int, width: QuantityLike, stop: float) -> np.ndarray:
    """In ms. The last bin ends where the time does."""
    return np.minimum(np.arange(count + 1) * float(number("bin", width, "ms") / ms), 1000 * stop)


@styled
def psth(
    recording: Recording,
    population: str | None = None,
    bin: QuantityLike = "10 ms",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The mean rate of a population's recorded neurons, with a line for each condition."""
    ax, trials = axes_or_new(ax), recording.trials
    lengths, by_condition = (trials["stop"] - trials["start"]).to_numpy(), recording._by_condition()
    for index, (condition, rates) in enumerate(recording.psth(population, bin).items()):
        edges = _bin_edges(len(rates), bin, lengths[by_condition[condition]].max())
        ax.stairs(
            rates.mean(axis=1), edges, baseline=None, color=colour(index), label=_name(condition)
        )
    ax.set(xlabel=_SINCE_ONSET, ylabel=f"rate of {population or recording.first_layer} (Hz)")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    _legend(ax)
    return ax


@styled
def trial_raster(
    recording: Recording,
    population: str | None = None,
    unit: int | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """One neuron's spikes with a row for each trial, grouped by condition.

    By default it is the recorded neuron that fired most.
    """
    (places, steps), units = recording._spike_steps(population), recording.units(population)
    unit = units[np.bincount(places, minlength=1).argmax()] if unit is None else unit
    if unit not in units:
        raise InputError(f"The neuron {unit} was not recorded; choose another.")
    ax, edges, steps, row = axes_or_new(ax), recording._edges, steps[units[places] == unit], 0
    of_spikes = trial_of(steps, edges)
    times = (steps - edges[of_spikes]) * recording._dt * 1000
    for index, (condition, trials) in enumerate(recording._by_condition().items()):
        chosen = np.isin(of_spikes, trials)
        rows = row + np.searchsorted(trials, of_spikes[chosen])
        ax.vlines(
            times[chosen],
            rows - 0.4,
            rows + 0.4,
            colors=colour(index),
            linewidth=0.8,
            label=_name(condition),
        )
        row += len(trials)
    ax.set(xlabel=_SINCE_ONSET, ylabel="trial, by condition", ylim=(row - 0.5, -0.5))
    ax.set_xlim(0, np.diff(edges).max() * recording._dt * 1000)
    ax.set_title(f"{population or recording.first_layer}, neuron {unit}")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    _legend(ax)
    return ax


@styled
def mean_traces(
    recording: Recording, variable: str, column: int = 0, *, ax: Axes | None = None
) -> Axes:
    """One column of a recorded variable for each condition: its mean and standard deviation."""
    traces = recording.mean_traces(variable)
    means = [trace.mean.reshape(len(trace.t), -1) for trace in traces.values()]
    if not 0 <= column < means[0].shape[1]:
        raise InputError(f"column is {column}; give one from 0 to {means[0].shape[1] - 1}.")
    ax = axes_or_new(ax)
    for index, (condition, trace) in enumerate(traces.items()):
        mean, label = in_best_unit(variable, means[index][:, column], like=means[0][:, column])
        std, _ = in_best_unit(
            variable, trace.std.reshape(len(mean), -1)[:, column], like=means[0][:, column]
        )
        ax.plot(trace.t / ms, mean, color=colour(index), linewidth=1, label=_name(condition))
        ax.fill_between(
            trace.t / ms, mean - std, mean + std, color=colour(index), alpha=0.2, linewidth=0
        )
        ax.set(xlabel=_SINCE_ONSET, ylabel=label)
    ax.margins(x=0)
    _legend(ax)
    return ax


@styled
def population_activity(
    recording: Recording,
    populations: str | Sequence[str] | None = None,
    bin: QuantityLike = "10 ms",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The mean rate of some populations over the whole recording; by default of all."""
    ax = axes_or_new(ax)
    names = [populations] if isinstance(populations, str) else populations or recording.populations
    for index, name in enumerate(names):
        rates = recording.population_rate(name, bin)
        edges = _bin_edges(len(rates), bin, float(recording.duration))
        ax.stairs(rates, edges, baseline=None, color=colour(index), label=name)
    ax.set(xlabel="time (ms)", ylabel="rate (Hz)")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    _legend(ax)
    return ax
