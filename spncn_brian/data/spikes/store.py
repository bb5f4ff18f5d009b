"""Spikes that can be read by their time, from memory or, if they are many, from a scratch file."""

import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import IO

import numpy as np

#: Each spike's neuron, and its time in seconds.
Block = tuple[np.ndarray, np.ndarray]
#: The spikes that a reader should hand over at once.
BLOCK = 50_000

_RECORD = np.dtype([("time", "f8"), ("neuron", "i8"), ("place", "i4")])
_PAGE = 512


class SpikeStore:
    """Takes blocks of spikes in any order, and sorts each by time. Only one stays in memory."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.count, self.last, self.first = 0, 0.0, np.inf
        #: The neurons that fire.
        self.neurons = np.empty(0, int)
        #: Where each block starts among the records, and the first time of each of its pages.
        self._starts, self._pages, spans = [0], [], []
        self._held, self._lock = np.empty(0, _RECORD), threading.Lock()
        self._file: IO[bytes] | None = None
        for neurons, times in (block for block in blocks if len(block[1])):
            self._spill()
            order, self._held = np.argsort(times, kind="stable"), np.empty(len(times), _RECORD)
            for name, values in (
                ("time", times[order]),
                ("neuron", neurons[order]),
                ("place", order),
            ):
                self._held[name] = values
            self.count, self.neurons = self.count + len(times), np.union1d(self.neurons, neurons)
            self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
            self._starts.append(self.count)
            self._pages.append(self._held["time"][::_PAGE].copy())
            spans.append((times.min(), times.max()))
        self._spans = np.reshape(spans, (-1, 2))

    def _spill(self) -> None:
        if len(self._held):
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(self._held.tobytes())

    def _records(self, block: int, first: int = 0, stop: int | None = None) -> np.ndarray:
        start, end = self._starts[block : block + 2]
        if end == self.count:
            return self._held[first:stop]
        assert self._file
        stop = end - start if stop is None else min(stop, end - start)
        with self._lock:
            self._file.seek((start + first) * _RECORD.itemsize)
            return np.frombuffer(self._file.read((stop - first) * _RECORD.itemsize), _RECORD)

    def between(self, start: float, stop: float) -> Block:
        """The spikes from ``start`` on and before ``stop``."""
        found = [self._held[:0]]
        for block in np.flatnonzero((self._spans[:, 0] < stop) & (self._spans[:, 1] >= start)):
            low, high = np.searchsorted(self._pages[block], [start, stop]).tolist()
            records = self._records(block, max(low - 1, 0) * _PAGE, high * _PAGE)
            found.append(records[slice(*np.searchsorted(records["time"], [start, stop]))])
        records = np.concatenate(found)
        return records["neuron"], records["time"]

    def everything(self) -> Block:
        """All spikes, in the order in which they were given."""
        blocks = (self._records(block) for block in range(len(self._pages)))
        records = np.concatenate(
            [self._held[:0], *(block[np.argsort(block["place"])] for block in blocks)]
        )
        return records["neuron"].copy(), records["time"].copy()

    def __reduce__(self) -> tuple[object, ...]:
        return SpikeStore, ([self.everything()],)

    def __deepcopy__(self, _: object) -> "SpikeStore":
        return self
