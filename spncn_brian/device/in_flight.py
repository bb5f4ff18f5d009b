"""Keeps a pathway's spikes in flight, in the engine's queue or in Brian2's own."""

from typing import Any

import numpy as np

from spncn_brian.device.layout import Layout
from spncn_brian.engine.queues import Queue
from spncn_brian.engine.routes import find_routes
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
        self._mark: object = None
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

    def prepare_run(self, pathway: Any, layout: Layout, tiles: int) -> None:
        """Bring the routes up to date with the pathway's synapses, its delays and its dt."""
        dt, delays = float(pathway.source.clock.dt_), pathway._delays.get_value()
        if dt != self._dt:
            self._change_dt(dt, pathway)
        mark = (layout.mark, fingerprint(delays), dt, tiles)
        if mark != self._mark:
            self._give_back()
            self._connect(pathway, delays.astype(float) / dt + 0.5, tiles)
            self._mark = mark
        self.take_over()

    def _connect(self, pathway: Any, steps: np.ndarray, tiles: int) -> None:
        if not ((steps > -1) & (steps < 2**31)).all():
            raise InputError(
                f"A delay of {pathway.name} is negative, endless or not a number; set it to a time "
                "of at least 0 ms."
            )
        # Before 2.10, Brian2's `restore` leaves the delays, and so their number, as they are.
        count = len(pathway.synapses)
        lags = steps[:count].astype(np.int32)
        is_uniform = not (lags != lags[:1]).any()
        if len(lags) < count and not is_uniform:
            raise InputError(
                f"{pathway.name} has {len(lags)} delays for the {count} synapses that were "
                "restored; connect as many synapses as were stored, and set their delays."
            )
        first, tiles = pathway.source.start, tiles if is_uniform else 1
        receivers = receivers_of(pathway)
        routes = find_routes(
            pathway.synapse_sources.get_value() - np.int32(first),
            pathway.synapse_targets.get_value() - np.int32(receivers.start),
            pathway.source.stop - first,
            receivers,
            None if is_uniform else lags,
            tiles,
        )
        self.compiled.connect(routes, first, int(lags[:1].sum()) if is_uniform else 0, tiles)


def receivers_of(pathway: Any) -> range:
    """Return the range of the neurons, or the synapses, at the far end of a pathway."""
    first = getattr(pathway.target, "start", 0)
    return range(first, first + len(pathway.target))


def in_flight_of(pathway: Any) -> InFlight:
    """Return what keeps a pathway's spikes in flight, which takes the place of its queue."""
    if not isinstance(pathway.queue, InFlight):
        pathway.queue = InFlight(pathway.queue)
    return pathway.queue
