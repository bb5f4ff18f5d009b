"""Whatever users give as the samples of one input, read a few at a time."""

import itertools
import math
from abc import ABC, abstractmethod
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
    """One sample that goes with every sample of the other inputs."""

    row: np.ndarray


def input_range(given: tuple[float, float] | None, dtype: DTypeLike) -> tuple[float, float]:
    """The values that stand for no spikes and for ``max_rate``."""
    return given or ((0.0, 255.0) if dtype == np.uint8 else (0.0, 1.0))


class SampleReader(ABC):
    """The samples of one input."""

    #: The number of samples, if it is known.
    length: int | None = None

    def __init__(self) -> None:
        self._notes = Notes()
        #: The labels that have come paired with the samples. A stream's are kept only on request.
        self.labels: MutableSequence[Any] = deque(maxlen=0)

    def _tell(self, kind: str, message: str) -> None:
        self._notes.once(message, kind)

    @abstractmethod
    def take(self, count: int) -> Any:
        """Up to ``count`` more samples, in an array or a list."""

    @abstractmethod
    def remaining(self) -> Any:
        """All samples that are left, in a form that can be sliced and read again."""


class RateReader(SampleReader):
    """Samples of numbers, which are read as firing rates.

    ``columns`` are the names by which a data frame's columns are put in order.
    """

    def __init__(self, samples: Samples, part: Input, columns: Sequence[str] | None) -> None:
        super().__init__()
        self._part, self._size = part, math.prod(part._values)
        #: The samples that have been read, and those of them that have been handed on.
        self._taken = self._given = 0
        self.columns, self._max_rate = columns, float(part.max_rate)
        self.dtype: np.dtype | None = None
        self._array = None
        if isinstance(samples, Iterator):
            self._rows = (row for item in samples for row in self._rows_of(item))
        else:
            self._array = self._as_array(samples)
            self.length = self._array.shape[0]

    def by_name(self, frame: pd.DataFrame) -> np.ndarray:
        """A data frame's values, with its columns in the order of those that were learned."""
        names = list(map(str, frame.columns))
        is_named = len(set(names)) == len(names) and not frame.columns.equals(
            pd.RangeIndex(len(names))
        )
        if is_named and self.columns is None:
            self.columns = names
        elif is_named and self.columns is not None and names != self.columns:
            places = pd.Index(names).get_indexer(self.columns)
            if places.min() >= 0:
                frame = frame.iloc[:, places]
            elif len(names) == len(self.columns):
                if (moved := (places >= 0) & (places != np.arange(len(names)))).any():
                    raise InputError(
                        f"The data frame lacks the column {self.columns[places.argmin()]!r}, and "
                        f"has {self.columns[moved.argmax()]!r} in another place than the model "
                        "learned it in; rename its columns."
                    )
                self._tell(
                    "columns",
                    f"The model learned a column {self.columns[places.argmin()]!r}, which this "
                    "data frame lacks, so its columns are taken in their order; rename them.",
                )
        return frame.to_numpy()

    def _as_array(self, samples: Samples) -> Any:
        size = self._size
        if isinstance(samples, pd.Series):
            is_row = len(samples) == size > 1
            return self.by_name(samples.to_frame().T) if is_row else samples.to_numpy()
        if isinstance(samples, pd.DataFrame):
            samples = self.by_name(samples)
        if sparse.issparse(samples):
            return samples.tocsr()
        samples = samples.detach().cpu().numpy() if hasattr(samples, "detach") else samples
        shape = tuple(samples.shape)
        is_one = np.prod(shape) == size and (not shape or np.prod(shape[1:]) != size)
        return np.reshape(samples, (1, *shape) if shape else (1, 1)) if is_one else samples

    def _rows_of(self, item: object) -> np.ndarray:
        """The samples in what an iterator gave: one or a batch, perhaps with their labels."""
        size = self._size
        if isinstance(item, tuple | list) and len(item) in (1, 2) and _size_of(item[0]) % size == 0:
            first, *rest = item
            if not rest or _size_of(rest[0]) != _size_of(first):
                self.labels += [label for item in rest for label in np.atleast_1d(item).tolist()]
                item = first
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
                f"Sample {self._taken} is not one array; give a sample, a batch of them, or a pair "
                "of these and their labels."
            ) from None
        if np.prod(block.shape[1:]) != size:
            self._check_size(block.size, f"Sample {self._taken}")
        self._taken += len(block)
        # A copy, as the iterator may fill the same buffer again.
        return self._in_rows(block).copy()

    def _in_rows(self, block: np.ndarray) -> np.ndarray:
        """Samples in rows. Pictures may have their channels first, as PyTorch's do."""
        ours = self._part._values
        theirs, wanted = ([n for n in shape if n > 1] for shape in (block.shape[1:], ours))
        if len(ours) == 3 and block.shape[1:] == (ours[2], *ours[:2]) != ours:
            block = np.moveaxis(block, 1, -1)
        elif len(theirs) > 1 and len(wanted) > 1 and theirs != wanted:
            raise InputError(
                f"The samples have the shape {block.shape[1:]}, and the input {ours}; turn them, "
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
        """The rates in Hz of the next samples."""
        if self._array is not None:
            block = _dense(self._array[self._taken : self._taken + count])
            self._check_size(int(np.prod(block.shape[1:])), "Each sample")
            blocks = [self._in_rows(block)]
            self._taken += len(block)
        else:
            # Bytes and floats have different ranges.
            runs = itertools.groupby(itertools.islice(self._rows, count), lambda row: row.dtype)
            blocks = [concatenate_rows([row[None] for row in rows]) for _, rows in runs]
        return concatenate_rows(
            [np.empty((0, self._part.size)), *map(self._rates, filter(len, blocks))]
        )

    def _rates(self, block: np.ndarray) -> np.ndarray:
        """Those of some rows. Where a value is masked, they are masked and zero."""
        part, mask = self._part, None
        if np.ma.is_masked(block):
            lowest = input_range(part.input_range, block.dtype)[0]
            mask, block = np.ma.getmaskarray(block), np.ma.filled(block, lowest)
        rates = np.multiply(self._intensity(np.asarray(block)), self._max_rate, dtype=float)
        self._given += len(block)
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
        """The rates in Hz of some frames, each of which has as many values as a sample."""
        return self._rates(self._in_rows(frames))

    def rates_of(self, sample: Samples) -> np.ndarray:
        """The rates in Hz of one more sample, which does not come from the reader's own stream."""
        if type(sample) is np.ndarray and sample.shape in ((self._size,), self._part._values):
            block = sample.reshape(1, -1)
        elif len(block := self._rows_of(sample)) != 1:
            raise InputError(
                f"{self._part.name} was given {len(block)} samples; give one for each call of run."
            )
        return self._rates(block)[0]

    def _intensity(self, block: np.ndarray) -> np.ndarray:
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
                f"Sample {self._given + row} has {values[row, column]} at input {column} (both "
                "counted from 0); fill it in, drop the sample, or if it was not observed mask it "
                "with numpy.ma.masked_invalid."
            )
        stage, shape = self._part.filter, (len(values), *self._part._values)
        if stage and stage._TAKES_RAW_VALUES:
            return stage._intensities(values)
        if self._part._is_graded and not stage:
            return (values - low) / (high - low)
        # Noise reaches a little past the default range; data on another scale go far beyond it.
        if not self._part.input_range and max(low - least, most - high) > high - low:
            raise InputError(
                f"The samples reach from {least:g} to {most:g}, far outside the default input "
                f"range of {low:g} to {high:g}; scale them, or set input_range."
            )
        is_outside = least < low or most > high
        if is_outside or (not self._given and 0 < most - low <= _FAINT * (high - low)):
            self._tell(
                "clipped" if is_outside else "faint",
                f"The samples reach from {least:g} to {most:g}, and "
                f"{'are clipped to' if is_outside else 'give almost no spikes in'} the model's "
                f"input range of {low:g} to {high:g}; scale them, or set input_range.",
            )
        shares = (values - low) / (high - low)
        # Rounding makes data that were divided by 255 in float32 equal to the original.
        shares = (shares.clip(0, 1) if is_outside else shares).astype(np.float32)
        return stage._intensities(shares.reshape(shape)) if stage else shares

    def remaining(self) -> Any:
        """The array, or a list of the rows."""
        return list(self._rows) if self._array is None else self._array


def named_columns(readers: Mapping[str, RateReader]) -> dict[str, list[str]]:
    """The names of the columns of each of some readers that has met a data frame."""
    return {name: list(reader.columns) for name, reader in readers.items() if reader.columns}


def _dense(block: Any) -> np.ndarray:
    if np.ma.is_masked(block):
        return block
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def _size_of(value: object) -> float:
    """The values in an array or a list, or NaN for one number or word."""
    if hasattr(value, "shape"):
        return np.prod(tuple(value.shape)) if len(value.shape) else np.nan
    if isinstance(value, list | tuple):
        return sum(np.nan_to_num(_size_of(item), nan=1) for item in value)
    return np.nan


def is_one_sample(value: object, part: Input) -> bool:
    """Whether an array or a list has as many values as a sample."""
    return _size_of(value) == math.prod(part._values)
