"""Spikes that can be read by their time, from memory or, if they are many, from a scratch file."""

import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import IO

import numpy as np

#: Each spike's neuron, and its time in seconds.
SpikeArrays = tuple[np.ndarray, np.ndarray]
#: The number of spikes that a reader should pass to a store at once.
BLOCK = 50_000

#: "place" is a spike's position in its block before that was sorted.
_RECORD = np.dtype([("time", "f8"), ("neuron", "i8"), ("place", "i4")])
_PAGE_SIZE = 512


class SpikeStore:
    """Sorts each block of spikes by time. All blocks but the last go to a scratch file."""

    def __init__(self, blocks: Iterable[SpikeArrays]) -> None:
        #: The number of spikes, and the times of the first and the last.
        self.count, self.first, self.last = 0, np.inf, 0.0
        #: The neurons that fire.
        self.neurons = np.empty(0, int)
        #: Where each block starts among the records, and the first time of each of its pages.
        self._starts, self._page_times, spans = [0], [], []
        self._last_block, self._lock = np.empty(0, _RECORD), threading.Lock()
        self._file: IO[bytes] | None = None
        for neurons, times in (block for block in blocks if len(block[1])):
            self._spill()
            order, self._last_block = (
                np.argsort(times, kind="stable"),
                np.empty(len(times), _RECORD),
            )
            self._last_block["time"] = times[order]
            self._last_block["neuron"] = neurons[order]
            self._last_block["place"] = order
            self.count, self.neurons = self.count + len(times), np.union1d(self.neurons, neurons)
            self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
            self._starts.append(self.count)
            self._page_times.append(self._last_block["time"][::_PAGE_SIZE].copy())
            spans.append((times.min(), times.max()))
        self._spans = np.reshape(spans, (-1, 2))

    def _spill(self) -> None:
        """Append the block that is in memory to the scratch file."""
        if len(self._last_block):
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(self._last_block.tobytes())

    def _records(self, block: int, first: int = 0, stop: int | None = None) -> np.ndarray:
        start, end = self._starts[block : block + 2]
        if end == self.count:
            return self._last_block[first:stop]
        assert self._file
        stop = end - start if stop is None else min(stop, end - start)
        with self._lock:
            self._file.seek((start + first) * _RECORD.itemsize)
            return np.frombuffer(self._file.read((stop - first) * _RECORD.itemsize), _RECORD)

    def between(self, start: float, stop: float) -> SpikeArrays:
        """Return the spikes from ``start`` on and before ``stop``."""
        found = [self._last_block[:0]]
        for block in np.flatnonzero((self._spans[:, 0] < stop) & (self._spans[:, 1] >= start)):
            low, high = np.searchsorted(self._page_times[block], [start, stop]).tolist()
            records = self._records(block, max(low - 1, 0) * _PAGE_SIZE, high * _PAGE_SIZE)
            found.append(records[slice(*np.searchsorted(records["time"], [start, stop]))])
        records = np.concatenate(found)
        return records["neuron"], records["time"]

    def everything(self) -> SpikeArrays:
        """Return all spikes, in the order in which they were given."""
        blocks = (self._records(block) for block in range(len(self._page_times)))
        unsorted = [block[np.argsort(block["place"])] for block in blocks]
        records = np.concatenate([self._last_block[:0], *unsorted])
        return records["neuron"].copy(), records["time"].copy()

    def __reduce__(self) -> tuple[object, ...]:
        return SpikeStore, ([self.everything()],)

    def __deepcopy__(self, _: object) -> "SpikeStore":
        return self
