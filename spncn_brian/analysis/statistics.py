"""Sparseness of codes, and irregularity and correlation of spike trains."""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.analysis.arguments import layer_codes
from spncn_brian.analysis.recorded import Recorded, as_recording
from spncn_brian.errors import InputError
from spncn_brian.files import from_extra
from spncn_brian.language.values import QuantityLike, number
from spncn_brian.machine import require_memory
from spncn_brian.simulation.recordings.recording import Recording


def _sparseness(codes: ArrayLike, layer: int | str | None, axis: int) -> np.ndarray:
    codes = layer_codes(codes, layer)
    if codes.shape[axis] < 2 or (codes < 0).any():
        raise InputError("Give rates or counts as (samples, neurons), with at least two of each.")
    with np.errstate(invalid="ignore"):
        activity = codes.mean(axis) ** 2 / np.mean(codes**2, axis)
    return (1 - activity) / (1 - 1 / codes.shape[axis])


def population_sparseness(codes: ArrayLike, *, layer: int | str | None = None) -> np.ndarray:
    """Measure each sample's sparseness: 1 if one neuron responds, and 0 if all respond alike.

    This is the measure of Vinje and Gallant (2000). It is NaN where nothing fired. The codes are
    (samples, neurons) rates, or the result of ``encode``, of which it takes one ``layer``; by
    default the top one.
    """
    return _sparseness(codes, layer, 1)


def lifetime_sparseness(codes: ArrayLike, *, layer: int | str | None = None) -> np.ndarray:
    """Measure each neuron's sparseness over the samples, as `population_sparseness` does."""
    return _sparseness(codes, layer, 0)


def _elephant(module: str) -> ModuleType:
    return from_extra(f"elephant.{module}", "elephant", "This statistic")


def _trains(recording: Recording, population: str | None) -> list[np.ndarray]:
    """Return each recorded neuron's spike times in seconds."""
    neurons, times = map(np.asarray, recording.spikes(population))
    order, units = np.argsort(neurons, kind="stable"), recording.units(population)
    edges = (np.searchsorted(neurons[order], units, side) for side in ("left", "right"))
    return [times[order[first:stop]] for first, stop in zip(*edges, strict=True)]


def irregularity(recording: Recorded, population: str | None = None) -> np.ndarray:
    """Measure the coefficient of variation of each neuron's intervals, with Elephant.

    It is 0 for a clock, 1 for a Poisson process, and NaN for fewer than three spikes. The
    population is by default the first hidden layer.
    """
    statistics = _elephant("statistics")
    trains = _trains(as_recording(recording), population)
    return np.array(
        [statistics.cv(statistics.isi(train)) if len(train) > 2 else np.nan for train in trains]
    )


def correlations(
    recording: Recorded, population: str | None = None, *, bin: QuantityLike = "20 ms"
) -> np.ndarray:
    """Measure Pearson's correlation of the binned spike counts of each pair, with Elephant.

    It is NaN for a neuron that never fired. The population is by default the first hidden layer.
    """
    conversion, correlation = _elephant("conversion"), _elephant("spike_train_correlation")
    import neo
    import quantities

    recording = as_recording(recording)
    trains, width = _trains(recording, population), float(number("bin", bin, "ms", positive=True))
    require_memory(32 * len(trains) ** 2, "The correlations", "record fewer units")
    result, fired = np.full((len(trains),) * 2, np.nan), np.flatnonzero(list(map(len, trains)))
    if len(fired):
        stop = float(recording.duration)
        active = [neo.SpikeTrain(trains[n], stop, "s") for n in fired]
        binned = conversion.BinnedSpikeTrain(active, bin_size=width * quantities.s)
        result[np.ix_(fired, fired)] = correlation.correlation_coefficient(binned)
    return result
