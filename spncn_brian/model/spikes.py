"""Recorded spikes, in the forms that Brian2 and Neo give them, cut into samples."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, have_same_dimensions, second
from brian2.core.variables import VariableView

from spncn_brian.errors import InputError, note
from spncn_brian.network.graph import Timing
from spncn_brian.network.values import number

#: A time that rounding has put this share of a step too early still belongs to the step.
_SLACK = 1e-3


class Spikes:
    """Recorded spikes, to be shown in place of Poisson input.

    The recording is cut into consecutive samples, each as long as the model's stimulus. A spike at
    the very end of the recording belongs to its last step.

    Parameters
    ----------
    indices : array of int
        The input that each spike belongs to.
    times : Quantity
        The time of each spike, as for Brian2's ``SpikeGeneratorGroup``.
    duration : Quantity, optional
        The length of the recording. By default it ends with the sample of its last spike.
    """

    def __init__(self, indices: Any, times: Any, duration: Any = None) -> None:
        indices, times = (
            one[:] if isinstance(one, VariableView) else one for one in (indices, times)
        )
        times = Quantity(times) if isinstance(times, list | tuple) else times
        if np.size(times) and not have_same_dimensions(times, second):
            raise InputError("Spike times need a unit of time; multiply them by brian2.ms.")
        given, seconds = np.asarray(indices), np.asarray(times, float)
        if given.ndim != 1 or given.shape != seconds.shape:
            raise InputError("Spikes needs one index for each time; give two flat arrays.")
        if given.size and (given.dtype.kind not in "iuf" or (given % 1).any() or given.min() < 0):
            raise InputError("Spike indices must be whole numbers, counted from 0.")
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise InputError("Spike times must be finite and not negative; shift the recording.")
        self.indices, self.times = given.astype(int), seconds * second
        self.duration = None if duration is None else number("duration", duration, "ms", least=0)
        if self.duration is not None and (self.times > self.duration * (1 + 1e-9)).any():
            raise InputError("Some spikes come after the duration; lengthen it, or drop them.")

    @classmethod
    def from_neo(cls, trains: Sequence[Any]) -> "Spikes":
        """Spikes from Neo spike trains, one for each input, timed from their earliest start."""
        start = min(float(train.t_start.rescale("s")) for train in trains)
        stop = max(float(train.t_stop.rescale("s")) for train in trains)
        times = np.concatenate([np.asarray(train.times.rescale("s")) - start for train in trains])
        indices = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        return cls(indices, times * second, max(stop - start, times.max(initial=0)) * second)

    def _count(self, timing: Timing) -> int:
        """The samples that the recording fills."""
        end = np.max(self.times, initial=0 * second) if self.duration is None else self.duration
        steps = float(end / timing.dt)
        # A duration is known to half a step, while a spike needs the step that it is in.
        last_spike = float(np.asarray(self.times / timing.dt).max(initial=0))
        needed = max(round(steps) * (self.duration is not None), np.ceil(last_spike - _SLACK), 1)
        return int(-(-needed // timing.stimulus_steps))

    def _samples(self, timing: Timing) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The inputs and the steps of each sample's spikes."""
        length, count = timing.stimulus_steps, self._count(timing)
        steps = np.floor(np.asarray(self.times / timing.dt) + _SLACK).astype(int)
        order = np.argsort(steps, kind="stable")
        steps, indices = np.minimum(steps[order], count * length - 1), self.indices[order]
        for first in range(0, count * length, length):
            within = slice(*np.searchsorted(steps, [first, first + length]))
            yield indices[within], steps[within] - first


def raster_of(indices: np.ndarray, steps: np.ndarray, size: int, timing: Timing) -> np.ndarray:
    """One sample's spikes as a (steps, inputs) array of zeros and ones."""
    raster = np.zeros((timing.steps, size), np.uint8)
    raster[steps, indices] = 1
    if raster.sum() < len(steps):
        note("Spikes of one input that fall in one time step count as one; shorten dt.")
    return raster


def _is_indices_and_times(value: Any) -> bool:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    return (
        is_pair
        and isinstance(value[1], Quantity | VariableView)
        and not hasattr(value[1], "t_stop")
    )


def is_recording(value: Any) -> bool:
    """Whether something is one recording of spikes."""
    if isinstance(value, Spikes | SpikeMonitor) or hasattr(type(value), "spiketrains"):
        return True
    is_list = isinstance(value, list | tuple) or type(value).__name__ == "SpikeTrainList"
    return _is_indices_and_times(value) or (
        is_list and len(value) > 0 and hasattr(value[0], "t_stop")
    )


def as_spikes(value: Any, size: int) -> Spikes:
    """One recording, for an input of this size."""
    if not is_recording(value):
        raise InputError("The samples mix recorded spikes with other data; give one kind.")
    if isinstance(value, SpikeMonitor):
        value = Spikes(
            value.i, value.t, duration=max(value.clock.t[:], np.max(value.t[:], initial=0 * second))
        )
    elif _is_indices_and_times(value):
        value = Spikes(*value)
    elif not isinstance(value, Spikes):
        value = Spikes.from_neo(list(getattr(value, "spiketrains", value)))
    if value.indices.max(initial=0) >= size:
        raise InputError(
            f"A spike has the index {value.indices.max()}, and the model has {size} inputs, "
            "counted from 0; make the model with more inputs."
        )
    return value
