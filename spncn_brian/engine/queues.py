"""A queue of events on their way to synapses. ``events.h`` has the same layouts."""

import ctypes
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.engine.memory import address
from spncn_brian.engine.routes import Routes
from spncn_brian.engine.runtime import runtime


class _Arrivals(ctypes.Structure):
    _fields_ = (("items", ctypes.c_void_p), ("count", ctypes.c_int32), ("room", ctypes.c_int32))


class _Queue(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("first", "count", "lag", "tiles")),
        *((name, ctypes.c_void_p) for name in Routes._fields),
        ("due", ctypes.POINTER(_Arrivals)),
        *((name, ctypes.c_int64) for name in ("slots", "now")),
    )


def _release(struct: _Queue) -> None:
    runtime().release(ctypes.addressof(struct))


class Queue:
    """Carries the events of a range of neurons to their synapses. It starts with no synapses."""

    def __init__(self) -> None:
        self._struct = _Queue()
        self._memory = np.frombuffer(self._struct, np.int64)  # type: ignore[call-overload]
        self._routes = Routes(*[np.empty((0, 4), np.int32)] * 4)
        weakref.finalize(self, _release, self._struct).atexit = False

    def get_value(self) -> np.ndarray:
        """Return the memory that kernels read, which stays in its place."""
        return self._memory

    @property
    def is_sorted(self) -> bool:
        """Whether the synapses lie in the order of the routes."""
        return not len(self._routes.order)

    def connect(self, routes: Routes, first: int, lag: int, tiles: int) -> None:
        """Take new synapses, and drop the events in flight.

        ``first`` is the first neuron that sends, and ``lag`` is added to every synapse's delay.
        """
        struct, self._routes = self._struct, routes
        _release(struct)
        struct.first, struct.count, struct.lag = first, len(routes.starts) - 1, lag
        struct.tiles, struct.slots = tiles, 0
        for name, table in routes._asdict().items():
            setattr(struct, name, address(table))
        self._longest = lag + int(routes.bundles[:, 0].max(initial=0))
        self.fill([])

    def arrivals(self) -> list[np.ndarray]:
        """Return for each of the next steps its rows of a neuron and a range of the tables."""
        struct, steps = self._struct, []
        for wait in range(struct.slots):
            first = (struct.now + wait) % struct.slots * struct.tiles
            lists = struct.due[first : first + struct.tiles]
            found = b"".join(ctypes.string_at(each.items, 12 * each.count) for each in lists)
            steps.append(np.frombuffer(found, np.int32).reshape(-1, 3))
        return steps

    def is_by_neuron(self) -> bool:
        """Whether each event, now in flight or to come, reaches all of its synapses at once."""
        starts, bundles = self._routes.starts, self._routes.bundles
        if (np.diff(starts) > 1).any():
            return False
        arrivals = np.concatenate(self.arrivals())
        whole = bundles[starts[arrivals[:, 0] - self._struct.first], 2:]
        return np.array_equal(whole, arrivals[:, 1:])

    def in_flight(self) -> list[list[int]]:
        """Return the synapses that events will reach in each of the next steps."""
        order, steps = self._routes.order, []
        for arrivals in self.arrivals():
            places = [np.arange(first, stop) for _, first, stop in arrivals.tolist()]
            joined = np.concatenate([np.empty(0, int), *places])
            steps.append((order[joined] if len(order) else joined).tolist())
        return steps

    def fill(self, in_flight: Sequence[ArrayLike]) -> None:
        """Replace the events in flight by these synapses for each of the next steps."""
        struct, routes = self._struct, self._routes
        _release(struct)
        struct.slots, struct.now = max(self._longest + 1, len(in_flight)), 0
        struct.due = (_Arrivals * (struct.slots * struct.tiles))()
        steps = [np.asarray(synapses, np.int64) for synapses in in_flight]
        if not any(map(len, steps)):
            return
        place_of = np.arange(len(routes.others))
        place_of[routes.order] = np.arange(len(routes.order))
        for wait, synapses in enumerate(steps):
            places = place_of[synapses]
            bundles = np.searchsorted(routes.bundles[:, 3], places, side="right")
            # Neighbours within a bundle become one arrival again.
            is_new = (np.diff(places, prepend=-2) != 1) | (np.diff(bundles, prepend=-1) != 0)
            firsts, lasts = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))
            neurons = np.searchsorted(routes.starts, bundles[firsts], side="right") - 1
            columns = [struct.first + neurons, places[firsts], places[lasts] + 1]
            rows = np.column_stack(columns).astype(np.int32)
            runtime().add_arrivals(ctypes.addressof(struct), wait, address(rows), len(rows))
