"""Whatever users give as samples, handed to a back end a few at a time."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, have_same_dimensions, second
from scipy import sparse

from spncn_brian.errors import InputError, note
from spncn_brian.network.design import Design
from spncn_brian.network.values import number


class Spikes:
    """Recorded spikes, to be shown in place of Poisson input.

    The recording is cut into consecutive samples, each as long as the model's stimulus.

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
        if np.size(times) and not have_same_dimensions(times[:], second):
            raise InputError("Spike times need a unit of time; multiply them by brian2.ms.")
        given, seconds = np.asarray(indices[:]), np.asarray(times[:], float)
        if given.ndim != 1 or given.shape != seconds.shape:
            raise InputError("Spikes needs one index for each time; give two flat arrays.")
        if given.size and (given.dtype.kind not in "iuf" or (given % 1).any() or given.min() < 0):
            raise InputError("Spike indices must be whole numbers, counted from 0.")
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise InputError("Spike times must be finite and not negative; shift the recording.")
        self.indices, self.times = given.astype(int), seconds * second
        self.duration = None if duration is None else number("duration", duration, "ms")
        if self.duration is not None and (self.times >= self.duration).any():
            raise InputError("Some spikes come after the duration; lengthen it, or drop them.")

    @classmethod
    def from_neo(cls, trains: Sequence[Any]) -> "Spikes":
        """Spikes from Neo spike trains, one for each input, timed from their earliest start."""
        start = min(float(train.t_start.rescale("s")) for train in trains)
        stop = max(float(train.t_stop.rescale("s")) for train in trains)
        times = np.concatenate([np.asarray(train.times.rescale("s")) - start for train in trains])
        indices = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        # Neo allows a spike at t_stop itself, which belongs to the step after it.
        end = max(stop - start, np.nextafter(times.max(initial=0), np.inf))
        return cls(indices, times * second, end * second)

    def _rasters(self, design: Design) -> Iterator[np.ndarray]:
        if self.indices.max(initial=0) >= design.inputs:
            raise InputError(
                f"A spike has the index {self.indices.max()}, and the model has {design.inputs} "
                "inputs, counted from 0; make the model with more inputs."
            )
        length = design.stimulus_steps
        steps = np.floor(np.asarray(self.times / design.dt) + 1e-3).astype(int)
        end = 0 if self.duration is None else round(float(self.duration / design.dt))
        order = np.argsort(steps, kind="stable")
        steps, indices = steps[order], self.indices[order]
        for first in range(0, max(end, steps.max(initial=0) + 1), length):
            within = slice(*np.searchsorted(steps, [first, first + length]))
            raster = np.zeros((design.steps, design.inputs), np.uint8)
            raster[steps[within] - first, indices[within]] = 1
            if raster.sum() < within.stop - within.start:
                note("Spikes of one input that fall in one time step count as one; shorten dt.")
            yield raster


class Source(ABC):
    """A stream of samples. ``take`` gives the feeds of the next few."""

    recorded = False
    #: The number of samples, if it is known.
    length: int | None = None

    @abstractmethod
    def take(self, count: int) -> tuple[int, dict[str, np.ndarray]]:
        """How many samples were left, up to ``count``, and their feeds."""


def input_range(design: Design, dtype: Any) -> tuple[float, float]:
    """The values that stand for no spikes and for ``max_rate``."""
    return design.input_range or ((0.0, 255.0) if dtype == np.uint8 else (0.0, 1.0))


class _Intensities(Source):
    def __init__(self, samples: Any, design: Design) -> None:
        self._design, self._taken, self._warned = design, 0, False
        self._samples = samples
        self.dtype: Any = None
        if not isinstance(samples, Iterator):
            self.length = samples.shape[0]

    def _next(self, count: int) -> np.ndarray:
        if isinstance(self._samples, Iterator):
            rows = [np.ravel(row) for row in itertools.islice(self._samples, count)]
            for offset, row in enumerate(rows):
                self._check_size(row.size, f"Sample {self._taken + offset}")
            return np.array(rows).reshape(len(rows), self._design.inputs)
        block = self._samples[self._taken : self._taken + count]
        block = block.toarray() if sparse.issparse(block) else np.asarray(block)
        self._check_size(int(np.prod(block.shape[1:])), "Each sample")
        return block.reshape(len(block), self._design.inputs)

    def _check_size(self, size: int, which: str) -> None:
        if size != self._design.inputs:
            raise InputError(
                f"{which} has {size} values, and the model has {self._design.inputs} inputs; "
                f"give one sample to a row, with no labels, or make the model with inputs={size}."
            )

    def take(self, count: int) -> tuple[int, dict[str, np.ndarray]]:
        block = self._next(count)
        self.dtype = block.dtype if len(block) else self.dtype
        low, high = input_range(self._design, block.dtype)
        try:
            values = block.astype(float, casting="unsafe" if block.dtype == object else "same_kind")
        except (TypeError, ValueError):
            raise InputError("The samples hold text or objects; give numbers only.") from None
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"Sample {self._taken + row} has {values[row, column]} at input {column} (both "
                "counted from 0); fill it in, or drop the sample."
            )
        if not self._warned and len(block) and (values.min() < low or values.max() > high):
            self._warned = True
            note(
                f"The samples reach from {values.min():g} to {values.max():g}, and are clipped to "
                f"the model's input range of {low:g} to {high:g}; scale them, or set input_range."
            )
        self._taken += len(block)
        # Rounding makes data that were divided by 255 in float32 equal to the original.
        intensity = np.clip((values - low) / (high - low), 0, 1).astype(np.float32)
        return len(block), {"input.rate": intensity.astype(float) * float(self._design.max_rate)}


class _Recorded(Source):
    recorded = True

    def __init__(self, recordings: Iterable[Any], design: Design) -> None:
        self._rasters = (raster for one in recordings for raster in _spikes(one)._rasters(design))

    def take(self, count: int) -> tuple[int, dict[str, np.ndarray]]:
        rasters = list(itertools.islice(self._rasters, count))
        return len(rasters), {"input.given": np.concatenate(rasters)} if rasters else {}


class WithRates(Source):
    """A source, and for each of its samples the rates of some further input populations."""

    def __init__(self, source: Source, rates: dict[str, np.ndarray]) -> None:
        self._source, self._rates, self._taken = source, rates, 0
        self.recorded, self.length = source.recorded, source.length

    def take(self, count: int) -> tuple[int, dict[str, np.ndarray]]:
        """The source's feeds, and the further ones; a single row stands for every sample."""
        count, feeds = self._source.take(count)
        rows = np.arange(self._taken, self._taken + count)
        self._taken += count
        return count, feeds | {name: r[rows % len(r)] for name, r in self._rates.items()}


def _is_recording(value: Any) -> bool:
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Quantity):
        return True
    if hasattr(value, "spiketrains") or isinstance(value, Spikes):
        return True
    is_list = isinstance(value, list | tuple) or type(value).__name__ == "SpikeTrainList"
    return is_list and len(value) > 0 and hasattr(value[0], "t_stop")


def _spikes(value: Any) -> Spikes:
    if not _is_recording(value):
        raise InputError("The samples mix recorded spikes with other data; give one kind.")
    if isinstance(value, Spikes):
        return value
    if isinstance(value, tuple) and isinstance(value[-1], Quantity):
        return Spikes(*value)
    return Spikes.from_neo(list(getattr(value, "spiketrains", value)))


def as_source(samples: Any, design: Design) -> Source:
    """A source from an array, a data frame, an iterable of samples, or recorded spikes."""
    if _is_recording(samples):
        return _Recorded([samples], design)
    if isinstance(samples, pd.DataFrame | pd.Series):
        samples = samples.to_numpy()
    if sparse.issparse(samples):
        return _Intensities(samples.tocsr(), design)
    if isinstance(samples, str | bytes) or not isinstance(samples, Iterable):
        raise InputError(
            f"The samples are {samples!r}; give an array with a sample in each row. "
            "spncn_brian.data.load reads files."
        )
    if isinstance(samples, list | tuple) and samples and np.isscalar(samples[0]):
        samples = np.asarray(samples)
    if hasattr(samples, "shape") and len(samples.shape):
        shape = tuple(samples.shape)
        is_one = np.prod(shape) == design.inputs and np.prod(shape[1:]) != design.inputs
        return _Intensities(np.reshape(samples, (1, -1)) if is_one else samples, design)
    stream = iter(samples)
    head = list(itertools.islice(stream, 1))
    kind = _Recorded if head and _is_recording(head[0]) else _Intensities
    source = kind(itertools.chain(head, stream), design)
    if kind is _Intensities and isinstance(samples, Sequence):
        source.length = len(samples)
    return source
