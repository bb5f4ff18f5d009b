"""Averages over trials that may differ in length. ``edges`` are the steps between the trials."""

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
    """The trial in which each of some steps lies."""
    return np.searchsorted(edges, steps, side="right") - 1


def spikes_a_step(
    places: np.ndarray,
    steps: np.ndarray,
    edges: np.ndarray,
    trials: np.ndarray,
    units: int,
    width: int,
) -> np.ndarray:
    """Each unit's mean spikes in a step, for each bin of ``width`` steps of some trials."""
    lengths, of_spikes = np.diff(edges)[trials], trial_of(steps, edges)
    starts, chosen = np.arange(0, lengths.max(), width), np.isin(of_spikes, trials)
    bins = (steps - edges[of_spikes])[chosen] // width
    counts = np.bincount(bins * units + places[chosen], minlength=len(starts) * units)
    lengths, repeats = np.unique(lengths, return_counts=True)
    covered = repeats @ (lengths[:, None] - starts).clip(0, width)
    return counts.reshape(-1, units) / covered[:, None]


def readings_of(times: np.ndarray, first: int, stop: int) -> slice:
    """The readings between two edges. One at an edge belongs to the trial that ends there."""
    return slice(*np.searchsorted(times, [first, stop], side="right"))


def mean_trace(
    values: object, read_at: np.ndarray, edges: np.ndarray, trials: np.ndarray, dt: float
) -> MeanTrace:
    """The mean and the spread of rows that were read when so many steps had passed."""
    rows = [readings_of(read_at, *edges[trial : trial + 2]) for trial in trials]
    own_steps = [read_at[part] - edges[trial] for part, trial in zip(rows, trials, strict=True)]
    times, numbers = max(own_steps, key=len), np.asarray(values)
    if any((own != times[: len(own)]).any() for own in own_steps):
        raise InputError(
            "The trials were read at different times from their starts; record with an every that "
            "fits the length of each."
        )
    counts = (np.array(list(map(len, own_steps)))[:, None] > np.arange(len(times))).sum(axis=0)
    column = counts.reshape(-1, *[1] * (numbers.ndim - 1))
    mean, squares = np.zeros((2, len(times), *numbers.shape[1:]))
    for part in rows:
        mean[: part.stop - part.start] += numbers[part]
    mean /= column
    for part in rows:
        squares[: part.stop - part.start] += (numbers[part] - mean[: part.stop - part.start]) ** 2
    std = np.sqrt(squares / np.where(column > 1, column - 1, np.nan))
    mean, std = (Quantity(array, dim=get_dimensions(values)) for array in (mean, std))
    return MeanTrace(times * dt * second, mean, std, counts)
