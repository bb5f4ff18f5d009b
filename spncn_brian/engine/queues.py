"""A queue of events on their way to synapses. ``queues.h`` has the same layouts."""

import ctypes
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.engine.memory import address
from spncn_brian.engine.routes import Routes
from spncn_brian.engine.runtime import runtime


class _Queue(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("first", "count", "lag", "tile_count")),
        *((name, ctypes.c_void_p) for name in (*Routes._fields, "synapses")),
        ("slots", ctypes.c_int64),
        ("tiles", ctypes.c_void_p),
    )


def _release(struct: _Queue) -> None:
    runtime().release(ctypes.addressof(struct))


class Queue:
    """Carries the events of a range of neurons to their synapses. It starts with no synapses."""

    def __init__(self) -> None:
        self._struct = _Queue()
        self._memory = np.frombuffer(self._struct, np.int64)  # type: ignore[call-overload]
        self.routes = Routes(*[np.empty((0, 2), np.int32)] * 3)
        weakref.finalize(self, _release, self._struct).atexit = False

    def get_value(self) -> np.ndarray:
        """Return the memory that kernels read, which stays in its place."""
        return self._memory

    @property
    def is_sorted(self) -> bool:
        """Whether the synapses lie in the order of the routes."""
        return not len(self.routes.order)

    def connect(self, routes: Routes, senders: range, lag: int, tiles: int) -> None:
        """Take new routes, and drop the events in flight. ``lag`` is added to every delay."""
        struct, self.routes = self._struct, routes
        _release(struct)
        struct.first, struct.count, struct.lag = senders.start, len(senders), lag
        struct.tile_count = tiles
        for name, table in routes._asdict().items():
            setattr(struct, name, address(table))
        self._longest = lag + int(routes.bundles[:, 0].max())
        self.fill([])

    def set_synapses(self, table: np.ndarray) -> None:
        """Take the table of `packed_synapses` that the queue's kernel reads."""
        self._synapses, self._struct.synapses = table, address(table)

    def _arrivals(self) -> list[np.ndarray]:
        """Return for each of the next steps its rows of a neuron and a range of places."""
        queue, steps = ctypes.addressof(self._struct), []
        for wait in range(self._struct.slots):
            rows = np.empty((runtime().list_arrivals(queue, wait, None), 3), np.int32)
            runtime().list_arrivals(queue, wait, address(rows))
            steps.append(rows)
        return steps

    def arrives_by_neuron(self) -> bool:
        """Whether each event reaches all its synapses in a step that no other of its neuron has.

        That covers the events now in flight, and those to come.
        """
        struct, bundles = self._struct, self.routes.bundles
        starts = self.routes.starts[:: struct.tile_count]
        lags, synapse_counts = bundles[starts[:-1], 0], np.diff(bundles[starts, 1])
        if (bundles[:-1, 0] != np.repeat(lags, np.diff(starts))).any():
            return False
        for wait, rows in enumerate(self._arrivals()):
            neurons, firsts, stops = (rows - (struct.first, 0, 0)).T
            reached = np.bincount(neurons, stops - firsts)[neurons]
            is_whole = (reached == synapse_counts[neurons]) & (wait < struct.lag + lags[neurons])
            if not is_whole.all() or len(np.unique(firsts)) < len(firsts):
                return False
        return True

    def in_flight(self) -> list[list[int]]:
        """Return the synapses that events will reach in each of the next steps."""
        order, steps = self.routes.order, []
        for arrivals in self._arrivals():
            places = [np.arange(first, stop) for _, first, stop in arrivals.tolist()]
            joined = np.concatenate([np.empty(0, int), *places])
            steps.append((order[joined] if len(order) else joined).tolist())
        return steps

    def fill(self, in_flight: Sequence[ArrayLike]) -> None:
        """Replace the events in flight by these synapses for each of the next steps."""
        struct, routes = self._struct, self.routes
        _release(struct)
        struct.slots = max(self._longest + 1, len(in_flight))
        runtime().allocate(ctypes.addressof(struct))
        steps = [np.asarray(synapses, np.int64) for synapses in in_flight]
        if not any(map(len, steps)):
            return
        edges = np.ascontiguousarray(routes.bundles[:, 1], np.int64)
        starts = routes.starts.astype(np.int64)
        place_of = np.arange(edges[-1], dtype=np.int32)
        place_of[routes.order] = np.arange(len(routes.order), dtype=np.int32)
        for wait, synapses in enumerate(steps):
            places = place_of[synapses]
            bundles = np.searchsorted(edges, places, side="right") - 1
            # Neighbours within a bundle become one arrival again.
            is_new = (np.diff(places, prepend=-2) != 1) | (np.diff(bundles, prepend=-1) != 0)
            firsts, lasts = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))
            sender_and_tile = np.searchsorted(starts, bundles[firsts], side="right") - 1
            senders, tiles = np.divmod(sender_and_tile, struct.tile_count)
            columns = [tiles, struct.first + senders, places[firsts], places[lasts] + 1]
            rows = np.column_stack(columns).astype(np.int32)
            runtime().add_arrivals(ctypes.addressof(struct), wait, address(rows), len(rows))
