"""Trials of recorded spikes, and the contents of a file of spikes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import numpy as np

from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.errors import InputError, note
from spncn_brian.machine import require_memory

#: Times that differ by less than this many seconds differ only by rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class RecordedTrial:
    """The spikes of one sample, of any length. They are read when they are needed."""

    #: Returns the spikes, timed from the trial's start.
    read: Callable[[], SpikeArrays]
    seconds: float
    #: For events, the (rows, columns, 2) or (columns, 2) by which the neurons are numbered.
    sensor: tuple[int, ...] | None = None
    #: A row of (input, start, stop) for each time in which an input was not observed.
    gaps: np.ndarray | None = None


def gaps_within(gaps: np.ndarray | None, start: float, stop: float) -> np.ndarray | None:
    """Return the gaps that overlap a part of a recording, timed from that part's start."""
    if gaps is None:
        return None
    inside = gaps[(gaps[:, 1] < stop - ROUNDING) & (gaps[:, 2] > start + ROUNDING)]
    times = inside[:, 1:].clip(start, stop) - start
    return np.column_stack([inside[:, 0], times]) if len(inside) else None


def _window(store: SpikeStore, start: float, stop: float, closed: bool) -> SpikeArrays:
    neurons, times = store.between(start - ROUNDING, stop + (ROUNDING if closed else -ROUNDING))
    return neurons, np.maximum(times - start, 0)


def windows(
    store: SpikeStore, starts: Sequence[float], stops: Sequence[float], gaps: np.ndarray | None
) -> list[RecordedTrial]:
    """Cut trials from a recording. A spike at a trial's end is in it, unless the next starts."""
    next_starts = {round(start / ROUNDING) for start in starts}
    return [
        RecordedTrial(
            partial(_window, store, start, stop, round(stop / ROUNDING) not in next_starts),
            stop - start,
            gaps=gaps_within(gaps, start, stop),
        )
        for start, stop in zip(starts, stops, strict=True)
    ]


def trial_in_memory(
    spikes: SpikeArrays, seconds: float = 0, sensor: tuple[int, ...] | None = None
) -> RecordedTrial:
    """Make a trial of arrays. It lasts ``seconds``, or until its last spike if that is later."""
    # Unlike a lambda, a partial can be pickled.
    read: Any = partial(tuple, spikes)
    return RecordedTrial(read, float(spikes[1].max(initial=seconds)), sensor)


class RecordedTrials(Sequence[RecordedTrial]):
    """The samples of a data set of spikes. It can be sliced, and given to any model."""

    def __init__(self, trials: Iterable[RecordedTrial], inputs: tuple[int, ...]) -> None:
        self._trials = list(trials)
        #: The shape of an input that can take them.
        self.inputs = inputs

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[RecordedTrial]:
        return iter(self._trials)

    @overload
    def __getitem__(self, rows: int) -> RecordedTrial: ...
    @overload
    def __getitem__(self, rows: slice | np.ndarray) -> "RecordedTrials": ...
    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return RecordedTrials(self._trials[rows], self.inputs)
        if np.ndim(rows):
            indices = np.arange(len(self))[rows]
            return RecordedTrials((self._trials[index] for index in indices), self.inputs)
        return self._trials[rows]

    def __add__(self, others: "RecordedTrials") -> "RecordedTrials":
        return RecordedTrials([*self, *others], self.inputs)

    def counts(self) -> np.ndarray:
        """Count each input's spikes, with a row for each trial. An input with a gap is masked."""
        counts = np.zeros((len(self), int(np.prod(self.inputs))), np.float32)
        for row, trial in zip(counts, self, strict=True):
            row[:] = np.bincount(trial.read()[0], minlength=len(row))
            if trial.gaps is not None:
                row[trial.gaps[:, 0].astype(int)] = np.nan
        return np.ma.masked_invalid(counts) if np.isnan(counts).any() else counts

    def __repr__(self) -> str:
        return f"<{len(self):,} trials of spikes for {' x '.join(map(str, self.inputs))} inputs>"


@dataclass(frozen=True)
class SpikeFile:
    """The contents of a file or a folder of spikes."""

    #: All spikes as they are written; None if the trials have no common clock.
    store: SpikeStore | None
    #: The shape of an input that can take them.
    inputs: tuple[int, ...]
    trials: Sequence[RecordedTrial] = ()
    labels: np.ndarray | None = None
    #: For each trial, the part of the data that it belongs to, if the file says so.
    parts: Sequence[str] = ()
    #: When the recording began and ended, if the file says so.
    start: float = 0.0
    seconds: float | None = None
    sensor: tuple[int, ...] | None = None
    #: What the file calls each input, unless that is its number.
    names: Sequence[str] = ()
    #: Sorted rows of (start, stop), if only those times were observed.
    observed: np.ndarray | None = None
    #: Rows of (input, start, stop), if unobserved time is to be masked instead.
    gaps: np.ndarray | None = None
    #: Each trial's start and stop, if the trials are parts of ``store``.
    spans: np.ndarray | None = None


def separate_trials(name: str, file: SpikeFile, guesses: list[str]) -> Sequence[RecordedTrial]:
    """End each trial where the next begins, so that no spike is in two samples."""
    if file.spans is None or file.store is None:
        return file.trials
    starts, stops = file.spans.T
    order = np.lexsort((stops, starts))
    next_starts, next_stops = np.full((2, len(order)), np.inf)
    next_starts[order[:-1]], next_stops[order[:-1]] = starts[order[1:]], stops[order[1:]]
    overlaps = next_starts < stops - ROUNDING
    if not overlaps.any():
        return file.trials
    is_nested = overlaps & ((next_starts == starts) | (next_stops < stops))
    if is_nested.any():
        raise InputError(
            f"One trial of {name} lies within another, at {next_starts[is_nested][0]:g} s, so a "
            "test part would share spikes with the training part; name other intervals, or 'none'."
        )
    guesses.append(
        f"{overlaps.sum():,} trial(s) overlap the next, and end where it begins, so that no spike "
        "is both learned and tested; Spikes.load keeps them whole."
    )
    stops = np.where(overlaps, next_starts, stops)
    return windows(file.store, starts.tolist(), stops.tolist(), file.gaps)


def _are_within(starts: np.ndarray, stops: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Mark the spans that lie wholly in one of some sorted, disjoint intervals."""
    latest = np.searchsorted(intervals[:, 0], starts + ROUNDING, "right")
    return stops <= np.append([-np.inf], intervals[:, 1])[latest] + ROUNDING


def observed_rows(
    name: str, what: str, starts: np.ndarray, stops: np.ndarray, observed: np.ndarray | None
) -> np.ndarray:
    """Return the indices of the spans that were observed throughout, and warn of the others."""
    if observed is None:
        return np.arange(len(starts))
    rows = np.flatnonzero(_are_within(starts, stops, observed))
    found = f"{what} of {name} have time that is invalid, or in which a unit was not observed"
    remedy = (
        "set unobserved='mask' to mask such time, or unobserved='silence' to take it for silence"
    )
    if not len(rows):
        raise InputError(f"All {found}; {remedy}.")
    if len(rows) < len(starts):
        note(
            f"{len(starts) - len(rows):,} of the {len(starts):,} {found}, and were left out; "
            f"{remedy}."
        )
    return rows


def checked_spikes(name: str, neurons: np.ndarray, times: np.ndarray) -> SpikeArrays:
    """Refuse spikes unless their neurons are whole numbers and their times finite, from 0 up."""
    if len(neurons) != len(times):
        raise InputError(
            f"{name} has {len(times):,} spike times and {len(neurons):,} units for them; export it "
            "again."
        )
    if len(faulty := times[~np.isfinite(times)]):
        what = "NaN" if np.isnan(faulty[0]) else "infinite"
        raise InputError(f"{name} has spike times that are {what}; leave those spikes out.")
    if (times < 0).any():
        raise InputError(
            f"{name} has negative spike times, such as {times.min():g} s; shift the recording so "
            "that they count from 0 up."
        )
    if len(faulty := neurons[(neurons < 0) | (neurons != neurons.round())]):
        raise InputError(
            f"{name} has spikes of the unit {faulty[0]}; number the units from 0 up, with whole "
            "numbers."
        )
    return neurons.astype(int), times.astype(float)


def without_padding(neurons: np.ndarray, times: np.ndarray, guesses: list[str]) -> SpikeArrays:
    """Leave out the NaNs that pad rows of spike times to one length."""
    is_spike = ~np.isnan(times)
    if is_spike.all() or len(neurons) != len(times):
        return neurons, times
    guesses.append("Spike times that are NaN were taken for padding, and left out.")
    return neurons[is_spike], times[is_spike]


def join_populations(name: str, populations: Mapping[str, SpikeArrays]) -> SpikeFile:
    """Number the neurons of several populations one after another, as one recording."""
    sizes = [int(neurons.max(initial=-1)) + 1 for neurons, _ in populations.values()]
    if not sum(sizes):
        raise InputError(f"{name} has no spikes; give a file that has some.")
    firsts = dict(zip(populations, np.cumsum([0, *sizes]).tolist(), strict=False))
    store = SpikeStore(
        (neurons + firsts[key], times) for key, (neurons, times) in populations.items()
    )
    if len(populations) == 1:
        return SpikeFile(store, (sizes[0],))
    starts = ", ".join(f"{key} at {first}" for key, first in firsts.items())
    note(f"The populations of {name} follow one another among the inputs: {starts}.")
    require_memory(70 * sum(sizes), f"Naming the neurons of {name}", "save one population alone")
    names = [
        f"{key} {n}" for key, size in zip(populations, sizes, strict=True) for n in range(size)
    ]
    return SpikeFile(store, (sum(sizes),), names=names)
