"""Keeps a pathway's spikes in flight, in the engine's queue or in Brian2's own."""

from typing import Any

import numpy as np

from spncn_brian.device.layout import Layout
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.loops import PRE, Matrix, other_side
from spncn_brian.engine.queues import Queue
from spncn_brian.engine.routes import Tiling, find_routes, packed_synapses, tile_count
from spncn_brian.engine.runtime import fingerprint
from spncn_brian.errors import InputError, note


def _in_flight(queue: Any) -> list[list[int]]:
    """Return the synapses that Brian2's queue will reach in each of the next steps."""
    now, ring = queue._full_state()
    return ring[now:] + ring[:now]


class InFlight:
    """Takes the place of a pathway's ``queue``.

    The spikes stay in the engine's queue from run to run. They go back to Brian2's queue whenever
    that is asked for anything, as when the pathway next runs on one of Brian2's own targets.
    """

    def __init__(self, brians: Any) -> None:
        self._brians = brians
        self.compiled = Queue()
        self._is_compiled = False
        #: What the queue's routes, and its table of synapses, were made from.
        self._routes_from: object = None
        self._table_from: object = None
        self._dt = 0.0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        self._give_back()
        if name == "prepare":
            self._dt = 0.0
        return getattr(self._brians, name)

    def _give_back(self) -> None:
        if self._is_compiled:
            self._restore_from_full_state(self._full_state())

    def _full_state(self) -> tuple[int, list[list[int]]]:
        return (0, self.compiled.in_flight()) if self._is_compiled else self._brians._full_state()

    def _restore_from_full_state(self, state: Any) -> None:
        self._is_compiled = False
        self._brians._restore_from_full_state(state)

    def take_over(self) -> None:
        """Move the spikes in flight to the engine's queue."""
        if not self._is_compiled:
            self.compiled.fill(_in_flight(self._brians))
            self._brians._restore_from_full_state(None)
            self._is_compiled = True

    def _change_dt(self, dt: float, pathway: Any) -> None:
        """Let Brian2 move the spikes in flight to the steps of another dt."""
        self._give_back()
        before = sum(map(len, _in_flight(self._brians)))
        if not before:
            self._brians._restore_from_full_state(None)
        self._brians.prepare(np.zeros(1), dt, np.zeros(0, np.int32))
        self._dt = dt
        if lost := before - sum(map(len, _in_flight(self._brians))):
            note(
                f"With the longer dt, {lost} of the spikes in flight in {pathway.name} never reach "
                "their synapse, as on Brian2's own device; change dt while none are on their way."
            )

    def prepare_run(self, pathway: Any, layout: Layout, threads: int | None) -> None:
        """Bring the routes up to date with the pathway's synapses, its delays and its dt.

        ``threads`` is None if the order of the synapses matters, so that there can be no tiles.
        """
        dt, delays = float(pathway.source.clock.dt_), pathway._delays.get_value()
        if dt != self._dt:
            self._change_dt(dt, pathway)
        made_from = (layout.fingerprints, *layout.tiled.values(), fingerprint(delays), dt, threads)
        if made_from != self._routes_from:
            self._give_back()
            self._routes_from = self._table_from = None
            self._connect(pathway, layout, _lags(pathway, delays, dt), threads)
            self._routes_from = made_from
        self.take_over()

    def _connect(self, pathway: Any, layout: Layout, lags: np.ndarray, threads: int | None) -> None:
        side, senders = pathway.prepost, range(pathway.source.start, pathway.source.stop)
        neurons, far_ends = layout.tiled[other_side(side)], pathway.synapse_targets.get_value()
        is_uniform = not (lags != lags[:1]).any()
        own_lags, common_lag = (None, int(lags[:1].sum())) if is_uniform else (lags, 0)
        tiles = threads or 1
        # A row of a matrix is read in one vectorised pass, which further tiles would only cut.
        if threads and not (side == PRE and isinstance(layout.synapses, Matrix)):
            tiles = tile_count(side, len(far_ends), len(senders), len(neurons), own_lags, threads)
        near_ends = pathway.synapse_sources.get_value()
        routes = find_routes(near_ends, senders, own_lags, Tiling(neurons, tiles, far_ends))
        self.compiled.connect(routes, senders, common_lag, tiles)

    def pack(self, pathway: Any, kernel: Kernel, far_dtype: type) -> None:
        """Bring the queue's table of synapses up to date for the kernel that reads it."""
        keys: list[Any] = [variable.key for variable in kernel.packed.values()]
        values = [key.get_value() for key in keys]
        made_from = [(array.dtype, fingerprint(array)) for array in values], far_dtype
        if made_from != self._table_from:
            # The old table is freed before the new one is made.
            self._table_from = None
            self.compiled.set_synapses(np.empty(0))
            order, far = self.compiled.routes.order, pathway.synapse_targets.get_value()
            self.compiled.set_synapses(packed_synapses(order, far, far_dtype, values))
            self._table_from = made_from


def _lags(pathway: Any, delays: np.ndarray, dt: float) -> np.ndarray:
    """Return a pathway's delays in steps, rounded as Brian2 does."""
    least = float(delays.min(initial=0)) / dt + 0.5
    most = float(delays.max(initial=0)) / dt + 0.5
    if not (least > -1 and most < 2**31):
        raise InputError(
            f"A delay of {pathway.name} is negative, endless or not a number; set it to a time "
            "of at least 0 ms."
        )
    # Before 2.10, Brian2's `restore` leaves the delays, and so their number, as they are.
    count = len(pathway.synapses)
    steps = np.divide(delays[:count], dt, dtype=float)
    steps += 0.5
    lags = steps.astype(np.min_scalar_type(int(most)))
    if len(lags) < count and (lags != lags[:1]).any():
        raise InputError(
            f"{pathway.name} has {len(lags)} delays for the {count} synapses that were "
            "restored; connect as many synapses as were stored, and set their delays."
        )
    return lags


def in_flight_of(pathway: Any) -> InFlight:
    """Return what keeps a pathway's spikes in flight, which takes the place of its queue."""
    if not isinstance(pathway.queue, InFlight):
        pathway.queue = InFlight(pathway.queue)
    return pathway.queue
