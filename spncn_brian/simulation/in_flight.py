"""Keeps the arrival times of spikes in flight when a delay or the time step changes.

A queue has a row of its source's spikes for each recent step, the oldest first. A spike arrives
when its age equals the delay, so its age must shift by as much as the delay does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spncn_brian.backends.base import Arrays
from spncn_brian.errors import InputError
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import delay_steps, resized_queues, size_of

#: The arrays and the numbers of a state, by their keys.
Values = Mapping[str, Any]


def _shift_spikes(
    owner: str,
    old_rows: np.ndarray,
    new_rows: np.ndarray,
    sources: np.ndarray,
    old_delays: np.ndarray,
    new_delays: np.ndarray,
    dt_ratio: float,
) -> None:
    """Fill ``new_rows`` from ``old_rows``, or refuse if a spike could not arrive on time.

    ``sources`` and the delays in steps have an entry for each synapse. ``dt_ratio`` is the old time
    step over the new one. All synapses of a neuron with a spike in flight must shift alike.
    """
    width = old_rows.shape[1]
    shifts = new_delays - np.rint(old_delays * dt_ratio)
    longest_delay = np.zeros(width, int)
    least_shift, most_shift = np.full(width, np.inf), np.full(width, -np.inf)
    np.maximum.at(longest_delay, sources, old_delays)
    np.minimum.at(least_shift, sources, shifts)
    np.maximum.at(most_shift, sources, shifts)
    rows, neurons = np.nonzero(old_rows)
    old_ages = len(old_rows) - rows
    is_in_flight = old_ages <= longest_delay[neurons]
    old_ages, neurons = old_ages[is_in_flight], neurons[is_in_flight]
    ages = np.maximum(np.rint(old_ages * dt_ratio), 1) + least_shift[neurons]
    if ((least_shift == most_shift)[neurons] & (ages >= 1) & (ages <= len(new_rows))).all():
        new_rows[len(new_rows) - ages.astype(int), neurons] = 1
        if np.count_nonzero(new_rows) == len(ages):  # No two spikes fell into one step.
            return
    raise InputError(
        f"{owner} has spikes in flight that could not arrive on time after this change; let them "
        "arrive first, or drop them by ending the trial with between='reset'."
    )


def _pathway_queue(
    old: Plan, new: Plan, before: Pathway, after: Pathway, was: Values, now: Values
) -> np.ndarray:
    """Return one pathway's new queue. ``now`` has an empty one of the right size."""
    projection = new.projection(after.owner)
    old_delays, new_delays = delay_steps(old, before, was), delay_steps(new, after, now)
    queue = now[after.queue]
    if old.dt == new.dt and (old_delays == new_delays).all():
        return resized_queues(new, {**now, after.queue: was[before.queue]})[after.queue]
    width = size_of(projection, after.side, now)
    old_rows, new_rows = was[before.queue].reshape(-1, width), queue.reshape(-1, width)
    # A pathway that runs before its source fires has yet to send the last step's spikes.
    if old.runs_before_threshold(before) and new.runs_before_threshold(after):
        new_rows[-1] = old_rows[-1]
        old_rows, new_rows = old_rows[:-1], new_rows[:-1]
    sources = now[projection.index_key(after.side)]
    _shift_spikes(after.owner, old_rows, new_rows, sources, old_delays, new_delays, old.dt / new.dt)
    return queue


def new_queues(old: Plan, new: Plan, was: Values, now: Values) -> Arrays:
    """Return the spike queues of a new plan. ``was`` has the old values, and ``now`` the new."""
    queue_keys = {pathway.queue for pathway in new.pathways}
    queues = resized_queues(new, {key: now[key] for key in now.keys() - queue_keys})
    now = {**now, **queues}
    old_pathways = {pathway.queue: pathway for pathway in old.pathways}
    for pathway in new.pathways:
        key = pathway.queue
        if key in old_pathways and was[key].any():
            queues[key] = _pathway_queue(old, new, old_pathways[key], pathway, was, now)
    for key, relay in old.in_flight.items():  # The delay lines of links
        if new.in_flight.get(key) == relay and old.dt == new.dt:
            queues[key] = was[key]
        elif was[key].any():
            width, name = old.group(relay.source).size, old.variables[key].owner
            lags = new.relays[name].routes.lags if name in new.relays else [0]
            old_delays, new_delays = np.repeat(relay.routes.lags, width), np.repeat(lags, width)
            sources = np.tile(np.arange(width), len(lags))
            old_rows, rows = was[key].reshape(-1, width), np.zeros((max(lags), width), np.uint8)
            _shift_spikes(name, old_rows, rows, sources, old_delays, new_delays, old.dt / new.dt)
            queues[key] = rows.ravel()
    return queues
