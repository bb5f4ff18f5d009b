"""Averages spikes and variables over trials that may differ in length.

``edges`` has the step at which each trial began, and that at which the last one ended.
"""

from typing import NamedTuple

import numpy as np
from brian2 import Quantity, get_dimensions, second

from spncn_brian.errors import InputError


class MeanTrace(NamedTuple):
    """A variable at each time from the start of a trial, over the trials that last that long."""

    t: Quantity
    mean: np.ndarray | Quantity
    #: The standard deviation from trial to trial. It is NaN where there is only one.
    std: np.ndarray | Quantity
    trials: np.ndarray


def trial_of(steps: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the trial in which each step lies."""
    return np.searchsorted(edges, steps, side="right") - 1


def spikes_per_step(
    places: np.ndarray,
    steps: np.ndarray,
    edges: np.ndarray,
    trials: np.ndarray,
    units: int,
    width: int,
) -> np.ndarray:
    """Return the (bins, units) mean spikes per step over ``trials``, in bins of ``width`` steps.

    ``places`` and ``steps`` have each spike's index among the units, and its step.
    """
    lengths = np.diff(edges)[trials]
    starts = np.arange(0, lengths.max(), width)
    spike_trials = trial_of(steps, edges)
    chosen = np.isin(spike_trials, trials)
    bins = (steps - edges[spike_trials])[chosen] // width
    counts = np.bincount(bins * units + places[chosen], minlength=len(starts) * units)
    # A bin is divided by the steps that all trials together spend in it.
    lengths, repeats = np.unique(lengths, return_counts=True)
    covered = repeats @ (lengths[:, None] - starts).clip(0, width)
    return counts.reshape(-1, units) / covered[:, None]


def readings_of(times: np.ndarray, first: int, stop: int) -> slice:
    """Return the readings between two edges. One at an edge belongs to the earlier trial."""
    return slice(*np.searchsorted(times, [first, stop], side="right"))


def mean_trace(
    values: object, read_at: np.ndarray, edges: np.ndarray, trials: np.ndarray, dt: float
) -> MeanTrace:
    """Average a variable over ``trials``. ``read_at`` has the time of each row, in steps."""
    rows = [readings_of(read_at, *edges[trial : trial + 2]) for trial in trials]
    own_steps = [read_at[span] - edges[trial] for span, trial in zip(rows, trials, strict=True)]
    times, numbers = max(own_steps, key=len), np.asarray(values)
    if any((own != times[: len(own)]).any() for own in own_steps):
        raise InputError(
            "The trials were read at different times from their starts; record with an every that "
            "fits the length of each."
        )
    counts = np.zeros(len(times), int)
    for steps in own_steps:
        counts[: len(steps)] += 1
    column = counts.reshape(-1, *[1] * (numbers.ndim - 1))
    mean, squares = np.zeros((2, len(times), *numbers.shape[1:]))
    for span in rows:
        mean[: span.stop - span.start] += numbers[span]
    mean /= column
    for span in rows:
        squares[: span.stop - span.start] += (numbers[span] - mean[: span.stop - span.start]) ** 2
    std = np.sqrt(squares / np.where(column > 1, column - 1, np.nan))
    mean, std = (Quantity(array, dim=get_dimensions(values)) for array in (mean, std))
    return MeanTrace(times * dt * second, mean, std, counts)
