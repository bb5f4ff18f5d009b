"""Recorded spikes as samples: trials, and what a file of spikes holds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import numpy as np

from spncn_brian.data.spikes.store import Block, SpikeStore

#: Times that differ by less than this many seconds differ only by rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Trial:
    """Spikes that make one sample, whatever their length. They are read when they are needed."""

    #: Gives the spikes, timed from the trial's start.
    read: Callable[[], Block]
    seconds: float
    #: For events, the rows, columns and polarities by which neurons are numbered. There may be no
    #: rows.
    sensor: tuple[int, ...] | None = None


def _window(store: SpikeStore, start: float, stop: float, closed: bool) -> Block:
    neurons, times = store.between(start - ROUNDING, stop + (ROUNDING if closed else -ROUNDING))
    return neurons, np.maximum(times - start, 0)


def windows(store: SpikeStore, starts: Sequence[float], stops: Sequence[float]) -> list[Trial]:
    """Parts of a recording. A spike at the end of one belongs to it, unless another starts then."""
    following = {round(start / ROUNDING) for start in starts}
    return [
        Trial(
            partial(_window, store, start, stop, round(stop / ROUNDING) not in following),
            stop - start,
        )
        for start, stop in zip(starts, stops, strict=True)
    ]


def held(
    block: Block, seconds: float | None = None, sensor: tuple[int, ...] | None = None
) -> Trial:
    """A trial of spikes that are in memory. By default it ends with the last."""
    return Trial(partial(tuple, block), float(block[1].max(initial=seconds or 0)), sensor)  # type: ignore[arg-type]


class Trials(Sequence[Trial]):
    """The samples of a data set of spikes. It can be sliced, and given to any model."""

    def __init__(self, trials: Iterable[Trial], inputs: tuple[int, ...]) -> None:
        self._trials = list(trials)
        #: The shape of an input that can take them.
        self.inputs = inputs

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self._trials)

    @overload
    def __getitem__(self, rows: int) -> Trial: ...
    @overload
    def __getitem__(self, rows: slice | np.ndarray) -> "Trials": ...
    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return Trials(self._trials[rows], self.inputs)
        if np.ndim(rows):
            return Trials((self._trials[row] for row in np.arange(len(self))[rows]), self.inputs)
        return self._trials[rows]

    def __add__(self, others: "Trials") -> "Trials":
        return Trials([*self, *others], self.inputs)

    def counts(self) -> np.ndarray:
        """Each input's number of spikes, with a row for each trial."""
        counts = np.zeros((len(self), int(np.prod(self.inputs))), np.float32)
        for row, trial in zip(counts, self, strict=True):
            row[:] = np.bincount(trial.read()[0], minlength=len(row))
        return counts

    def __repr__(self) -> str:
        return f"<{len(self):,} trials of spikes for {' x '.join(map(str, self.inputs))} inputs>"


@dataclass(frozen=True)
class SpikeFile:
    """What a file or a folder of spikes holds."""

    #: Its spikes as written. That is None if its trials have no common clock.
    store: SpikeStore | None
    #: The shape of an input that can take them.
    inputs: tuple[int, ...]
    trials: Sequence[Trial] = ()
    labels: np.ndarray | None = None
    #: For each trial, the part of the data that it belongs to, if the file says so.
    parts: Sequence[str] = ()
    seconds: float | None = None
    sensor: tuple[int, ...] | None = None
