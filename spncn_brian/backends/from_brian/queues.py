"""Reads the spikes in flight from the queue of a Brian2 pathway.

Brian2 queues each synapse by the time at which its spike arrives. A circuit holds the neurons that
fired in each of the last steps, and finds the arrivals from the delays as they are now.
"""

from typing import Any, NamedTuple

import numpy as np
from brian2.synapses.synapses import SynapticPathway

from spncn_brian.errors import InputError


class InFlight(NamedTuple):
    """The neuron of each spike in flight, and the number of steps since it was fired."""

    neurons: np.ndarray
    ages: np.ndarray


def _queued(pathway: SynapticPathway) -> tuple[np.ndarray, np.ndarray]:
    """Return the synapse of each entry in the queue, and the steps for which it has yet to wait."""
    state: Any = (0, []) if pathway.queue is None else pathway.queue._full_state()
    if len(state) == 3:  # Up to 2.9, Brian2 has a queue in Python for when it was not compiled.
        return state[1][:, 1], state[1][:, 0]
    offset, slots = state
    waits = np.repeat((np.arange(len(slots)) - offset) % max(len(slots), 1), list(map(len, slots)))
    return np.concatenate([np.empty(0), *slots]).astype(int), waits


def spikes_in_flight(pathway: SynapticPathway, dt: float) -> InFlight:
    """Find the spikes that would fill the pathway's queue exactly as it is filled now."""
    sources, delays = pathway.synapse_sources.get_value(), pathway._delays.get_value()
    synapses, waits = _queued(pathway)
    if len(synapses):
        # A queue does not expose its dt. Brian2's next run would begin by converting it like this.
        pathway.queue.prepare(delays, dt, sources)
        synapses, waits = _queued(pathway)
    if not len(synapses):
        return InFlight(np.empty(0, int), np.empty(0, int))
    lags = np.broadcast_to((np.asarray(delays, float) / dt + 0.5).astype(int), sources.shape)
    ages = lags[synapses] - waits
    neurons, spike_ages = np.unique(np.stack([sources[synapses], ages]), axis=1)

    # A spike of some age must still be on its way to each synapse whose delay is at least so long.
    span, has_fired = int(lags.max()) + 1, np.isin(sources, neurons)
    keys = np.sort(sources[has_fired].astype(np.int64) * span + lags[has_fired])
    due = keys.searchsorted((neurons + 1) * span) - keys.searchsorted(neurons * span + spike_ages)
    distinct = len(np.unique(synapses * span + ages))
    if ages.min() < 1 or not due.sum() == distinct == len(synapses):
        raise InputError(
            "its synapses, its delays or dt were changed while spikes were in flight; call "
            "from_brian before the change, or run on until they have arrived"
        )
    return InFlight(neurons - pathway.spikes_start, spike_ages)
