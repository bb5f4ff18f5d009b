"""Reads the numeric samples of one input, a few at a time, as firing rates."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, MutableSequence, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from scipy import sparse

from spncn_brian.data.dataset import concatenate_rows
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.data.trials import Frames
from spncn_brian.errors import InputError, Notes
from spncn_brian.parts.filters import TuningCurves
from spncn_brian.parts.inputs import Input

#: Whatever a user may give as samples. `Circuit.learn` lists the forms, which share no type.
Samples: TypeAlias = Any
#: Samples that stay below this share of the input range give almost no spikes.
_FAINT = 0.01


@dataclass(frozen=True)
class Repeated:
    """One sample that is repeated alongside every sample of the other inputs."""

    row: np.ndarray


def input_range(given: tuple[float, float] | None, dtype: DTypeLike) -> tuple[float, float]:
    """Return the values that stand for no spikes and for ``max_rate``."""
    return given or ((0.0, 255.0) if dtype == np.uint8 else (0.0, 1.0))


class RateReader:
    """Reads an array or an iterator of samples as firing rates.

    ``columns`` has the column names that the model has learned, if any. A data frame is put in
    that order.
    """

    def __init__(self, samples: Samples, part: Input, columns: Sequence[str] | None) -> None:
        self._part = part
        self._size = math.prod(part._values)
        self._max_rate = float(part.max_rate)
        self._notes = Notes()
        self._read = self._converted = 0
        self.columns = columns
        #: The type of the latest samples, on which the default input range depends.
        self.dtype: np.dtype | None = None
        #: The labels that came paired with the samples. They are dropped unless this is replaced.
        self.labels: MutableSequence[Any] = deque(maxlen=0)
        #: The number of samples, if it is known.
        self.length: int | None = None
        self._array = None
        if isinstance(samples, Iterator):
            self._rows = (row for item in samples for row in self._rows_of(item))
        else:
            self._array = self._as_array(samples)
            self.length = self._array.shape[0]

    def by_name(self, frame: pd.DataFrame) -> np.ndarray:
        """Return a data frame's values, with its columns in the order that the model learned."""
        names = list(map(str, frame.columns))
        if len(set(names)) < len(names) or frame.columns.equals(pd.RangeIndex(len(names))):
            return frame.to_numpy()  # These names do not identify the columns.
        if self.columns is None:
            self.columns = names
        if names == self.columns:
            return frame.to_numpy()
        places = pd.Index(names).get_indexer(self.columns)
        if places.min() >= 0:
            return frame.iloc[:, places].to_numpy()
        if len(names) == len(self.columns):
            missing = self.columns[places.argmin()]
            is_moved = (places >= 0) & (places != np.arange(len(names)))
            if is_moved.any():
                raise InputError(
                    f"The data frame lacks the column {missing!r}, and "
                    f"has {self.columns[is_moved.argmax()]!r} in another place than the model "
                    "learned it in; rename its columns."
                )
            self._notes.once(
                f"The model learned a column {missing!r}, which this "
                "data frame lacks, so its columns are taken in their order; rename them.",
                kind="columns",
            )
        return frame.to_numpy()

    def _as_array(self, samples: Samples) -> Any:
        """Return an array or a sparse matrix whose first axis runs over the samples."""
        size = self._size
        if isinstance(samples, pd.Series):
            is_row = len(samples) == size > 1
            return self.by_name(samples.to_frame().T) if is_row else samples.to_numpy()
        if isinstance(samples, pd.DataFrame):
            samples = self.by_name(samples)
        if sparse.issparse(samples):
            return samples.tocsr()
        if hasattr(samples, "detach"):  # a PyTorch tensor
            samples = samples.detach().cpu().numpy()
        shape = tuple(samples.shape)
        if not shape and size == 1:
            return np.reshape(samples, (1, 1))
        is_one_sample = np.prod(shape) == size and np.prod(shape[1:]) != size
        return np.reshape(samples, (1, *shape)) if is_one_sample else samples

    def _rows_of(self, item: object) -> np.ndarray:
        """Return the samples in an iterator's item: one or a batch, perhaps with labels."""
        size = self._size
        if isinstance(item, tuple | list) and len(item) in (1, 2) and _size_of(item[0]) % size == 0:
            if len(item) == 1:
                item = item[0]
            elif _size_of(item[1]) != _size_of(item[0]):  # Two of one size would be two samples.
                item, labels = item
                self.labels += np.atleast_1d(labels).tolist()
        if isinstance(item, Frames):
            raise InputError(
                "Frames belong to a trial; give Trial(frames), or one frame at a time."
            )
        if is_recording(item):
            raise InputError("The samples mix recorded spikes with other data; give one kind.")
        try:
            block = _dense(self._as_array(item if hasattr(item, "shape") else np.ma.asarray(item)))
        except ValueError:
            raise InputError(
                f"Sample {self._read} is not one array; give a sample, a batch of them, or a pair "
                "of these and their labels."
            ) from None
        if np.prod(block.shape[1:]) != size:
            self._check_size(block.size, f"Sample {self._read}")
        self._read += len(block)
        # A copy, as the iterator may fill the same buffer again.
        return self._in_rows(block).copy()

    def _in_rows(self, block: np.ndarray) -> np.ndarray:
        """Flatten each sample. Pictures may have their channels first, as PyTorch's do."""
        shape, expected = block.shape[1:], self._part._values
        sides = [side for side in shape if side > 1]
        expected_sides = [side for side in expected if side > 1]
        if len(expected) == 3 and shape != expected and shape == (expected[2], *expected[:2]):
            block = np.moveaxis(block, 1, -1)
        elif len(sides) > 1 and len(expected_sides) > 1 and sides != expected_sides:
            raise InputError(
                f"The samples have the shape {shape}, and the input {expected}; turn them, "
                "or flatten each to have it read row by row."
            )
        return block.reshape(len(block), self._size)

    def _check_size(self, size: int, which: str) -> None:
        if size != self._size:
            raise InputError(
                f"{which} has {size} values, and the model has {self._size} inputs in "
                f"{self._part.name!r}; give one sample to a row, with no labels, and the frames of "
                f"a film one by one, or make a model whose input has {size} values."
            )

    def take(self, count: int) -> np.ndarray:
        """Return the rates in Hz of up to ``count`` more samples."""
        if self._array is not None:
            block = _dense(self._array[self._read : self._read + count])
            self._check_size(int(np.prod(block.shape[1:])), "Each sample")
            blocks = [self._in_rows(block)]
            self._read += len(block)
        else:
            # Convert each run of one dtype alone, as bytes and floats have different ranges.
            runs = itertools.groupby(itertools.islice(self._rows, count), lambda row: row.dtype)
            blocks = [concatenate_rows([row[None] for row in rows]) for _, rows in runs]
        rates = [self._rates(block) for block in blocks if len(block)]
        return concatenate_rows([np.empty((0, self._part.size)), *rates])

    def _rates(self, block: np.ndarray) -> np.ndarray:
        """Convert rows of values to rates in Hz. A masked value gives a masked rate of zero."""
        part, mask = self._part, None
        if np.ma.is_masked(block):
            lowest = input_range(part.input_range, block.dtype)[0]
            mask, block = np.ma.getmaskarray(block), np.ma.filled(block, lowest)
        rates = np.multiply(self._intensity(np.asarray(block)), self._max_rate, dtype=float)
        self._converted += len(block)
        if mask is None:
            return rates
        if isinstance(part.filter, TuningCurves):
            mask = mask.repeat(part.filter.neurons, axis=1)
        elif part.filter:
            raise InputError(
                f"The filter of {part.name} would spread a masked value over its neighbours; "
                "filter the pictures yourself, and mask the result."
            )
        return np.ma.masked_array(np.where(mask, 0, rates), mask)

    def rates_of_frames(self, frames: np.ndarray) -> np.ndarray:
        """Return the rates in Hz of some frames, each of which has the size of a sample."""
        return self._rates(self._in_rows(frames))

    def rates_of(self, sample: Samples) -> np.ndarray:
        """Return the rates in Hz of one sample that is not from the reader's own stream."""
        if type(sample) is np.ndarray and sample.shape in ((self._size,), self._part._values):
            return self._rates(sample.reshape(1, -1))[0]  # the quick path for a simulator
        block = self._rows_of(sample)
        if len(block) != 1:
            raise InputError(
                f"{self._part.name} was given {len(block)} samples; give one for each call of run."
            )
        return self._rates(block)[0]

    def _intensity(self, block: np.ndarray) -> np.ndarray:
        """Check rows of values, and scale and filter them so that 1 stands for ``max_rate``."""
        self.dtype = block.dtype
        low, high = input_range(self._part.input_range, block.dtype)
        try:
            values = block.astype(float, casting="unsafe" if block.dtype == object else "same_kind")
        except (TypeError, ValueError):
            raise InputError("The samples hold text or objects; give numbers only.") from None
        least, most = float(values.min()), float(values.max())
        if not math.isfinite(least + most) and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"Sample {self._converted + row} has {values[row, column]} at input {column} (both "
                "counted from 0); fill it in, drop the sample, or if it was not observed mask it "
                "with numpy.ma.masked_invalid."
            )
        input_filter, shape = self._part.filter, (len(values), *self._part._values)
        if input_filter and input_filter._TAKES_RAW_VALUES:
            return input_filter._intensities(values)
        if self._part._is_graded and not input_filter:
            return (values - low) / (high - low)
        # Noise reaches a little past the default range; data on another scale go far beyond it.
        if not self._part.input_range and max(low - least, most - high) > high - low:
            raise InputError(
                f"The samples reach from {least:g} to {most:g}, far outside the default input "
                f"range of {low:g} to {high:g}; scale them, or set input_range."
            )
        is_outside = least < low or most > high
        is_faint = not self._converted and 0 < most - low <= _FAINT * (high - low)
        if is_outside or is_faint:
            self._notes.once(
                f"The samples reach from {least:g} to {most:g}, and "
                f"{'are clipped to' if is_outside else 'give almost no spikes in'} the model's "
                f"input range of {low:g} to {high:g}; scale them, or set input_range.",
                kind="clipped" if is_outside else "faint",
            )
        shares = (values - low) / (high - low)
        # Rounding makes data that were divided by 255 in float32 equal to the original.
        shares = (shares.clip(0, 1) if is_outside else shares).astype(np.float32)
        return input_filter._intensities(shares.reshape(shape)) if input_filter else shares

    def remaining(self) -> Any:
        """Return the samples as an array or a list, which can be sliced and read again."""
        return list(self._rows) if self._array is None else self._array


def rate_readers(
    inputs: Mapping[str, Input], columns: Mapping[str, Sequence[str]]
) -> dict[str, RateReader]:
    """Return a reader for each input that has no stream of its own, and only converts samples."""
    return {name: RateReader(iter(()), part, columns.get(name)) for name, part in inputs.items()}


def named_columns(readers: Mapping[str, RateReader]) -> dict[str, list[str]]:
    """Return the column names of each reader that has any."""
    return {name: list(reader.columns) for name, reader in readers.items() if reader.columns}


def _dense(block: Any) -> np.ndarray:
    if np.ma.is_masked(block):
        return block
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def _size_of(value: object) -> float:
    """Return the number of values in an array or a list, or NaN for a single number or word."""
    if hasattr(value, "shape"):
        return np.prod(tuple(value.shape)) if len(value.shape) else np.nan
    if isinstance(value, list | tuple):
        return sum(np.nan_to_num(_size_of(item), nan=1) for item in value)
    return np.nan


def is_one_sample(value: object, part: Input) -> bool:
    """Return whether an array or a list has as many values as a sample."""
    return _size_of(value) == math.prod(part._values)
