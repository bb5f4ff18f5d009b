"""Keeps the spikes that are in flight on time when a delay or the time step changes.

The state holds them as a row of their source's spikes for each of the last steps, and each arrives
when its age equals the delay. So a spike keeps its time of arrival if its age moves with the delay.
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


def _move(
    owner: str,
    old_rows: np.ndarray,
    new_rows: np.ndarray,
    sources: np.ndarray,
    delays: tuple[np.ndarray, np.ndarray],
    finer: float,
) -> None:
    """Fill the new rows, given each synapse's source and its old and new delay in steps."""
    (old, new), width = delays, old_rows.shape[1]
    longest, least, most = (np.full(width, start) for start in (0, np.inf, -np.inf))
    shifts = new - np.rint(old * finer)
    np.maximum.at(longest, sources, old)
    np.minimum.at(least, sources, shifts)
    np.maximum.at(most, sources, shifts)
    rows, neurons = np.nonzero(old_rows)
    is_due = len(old_rows) - rows <= longest[neurons]
    rows, neurons = rows[is_due], neurons[is_due]
    ages = np.maximum(np.rint((len(old_rows) - rows) * finer), 1) + least[neurons]
    if ((least == most)[neurons] & (ages >= 1) & (ages <= len(new_rows))).all():
        new_rows[len(new_rows) - ages.astype(int), neurons] = 1
        if np.count_nonzero(new_rows) == len(ages):
            return
    raise InputError(
        f"{owner} has spikes in flight that could not arrive on time after this change; let them "
        "arrive first, or drop them by ending the trial with between='reset'."
    )


def _of_pathway(
    old: Plan, new: Plan, pathways: tuple[Pathway, Pathway], was: Values, now: Values
) -> np.ndarray:
    before, after = pathways
    projection = new.projection(after.owner)
    delays = delay_steps(old, before, was), delay_steps(new, after, now)
    queue = now[after.queue]
    if old.dt == new.dt and (delays[0] == delays[1]).all():
        return resized_queues(new, {**now, after.queue: was[before.queue]})[after.queue]
    width = size_of(projection, after.side, now)
    old_rows, new_rows = was[before.queue].reshape(-1, width), queue.reshape(-1, width)
    # A pathway that runs before its source fires has yet to send the last step's spikes.
    if old.runs_before_threshold(before) and new.runs_before_threshold(after):
        new_rows[-1] = old_rows[-1]
        old_rows, new_rows = old_rows[:-1], new_rows[:-1]
    sources = now[projection.index_key(after.side)]
    _move(after.owner, old_rows, new_rows, sources, delays, old.dt / new.dt)
    return queue


def carried_over(old: Plan, new: Plan, was: Values, now: Values) -> Arrays:
    """The spikes in flight for a new plan and its values, from those of the old one."""
    queues = resized_queues(
        new, {key: now[key] for key in now.keys() - {p.queue for p in new.pathways}}
    )
    now, earlier = {**now, **queues}, {pathway.queue: pathway for pathway in old.pathways}
    for pathway in new.pathways:
        if pathway.queue in earlier and was[pathway.queue].any():
            pathways = earlier[pathway.queue], pathway
            queues[pathway.queue] = _of_pathway(old, new, pathways, was, now)
    for key, relay in old.in_flight.items():
        if new.in_flight.get(key) == relay and old.dt == new.dt:
            queues[key] = was[key]
        elif was[key].any():
            width, name = old.group(relay.source).size, old.variables[key].owner
            lags = new.relays[name].routes.lags if name in new.relays else [0]
            delays = np.repeat(relay.routes.lags, width), np.repeat(lags, width)
            sources = np.tile(np.arange(width), len(lags))
            rows = np.zeros((max(lags), width), np.uint8)
            _move(name, was[key].reshape(-1, width), rows, sources, delays, old.dt / new.dt)
            queues[key] = rows.ravel()
    return queues
