"""Copies values between a state and a Brian2 network, and reads the network's monitors."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Clock, SpikeMonitor, StateMonitor

from spncn_brian.backends.base import LONGEST_STRETCH, Job, Outcome
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.layout import as_synapses, from_synapses, synapse_numbers
from spncn_brian.backends.brian.projections import Values, in_flight_after
from spncn_brian.plan.connections import SIDES
from spncn_brian.plan.groups import Relay
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import delay_steps
from spncn_brian.plan.state import NEVER, State
from spncn_brian.plan.variables import Kind

#: The number that stands for an infinite threshold.
_INFINITE = 1e30
#: Returns a variable's values by its key, or a monitor's recording by its kind and that key.
ReadValues = Callable[[str | tuple[str, str]], np.ndarray]


def variant(plan: Plan, real: np.dtype, state: State, job: Job) -> Hashable:
    """Return a key that is equal for two jobs if they can run on the same network."""
    probes = tuple((name, np.asarray(at).tobytes()) for name, at in job.probes.items())
    values = values_of(state, job)
    built_in = [values[owner.index_key(side)] for owner in plan.projections for side in SIDES]
    built_in += [delay_steps(plan, pathway, values) for pathway in plan.pathways]
    wiring = tuple(zlib.crc32(np.ascontiguousarray(array).data) for array in built_in)
    return (
        plan.signature,
        real,
        job.learning,
        job.steps,
        job.results,
        probes,
        job.stride,
        tuple(job.spikes),
        wiring,
    )


def as_built(job: Job) -> Job:
    """Return the job to build a network for. One network runs a stretch of any length."""
    return job if job.ends else replace(job, steps=LONGEST_STRETCH)


def values_of(state: State, job: Job) -> Values:
    """Return the arrays and the numbers with which a job begins."""
    return {**job.scalars, **state.arrays}


def carried_pathways(plan: Plan, state: State) -> list[Pathway]:
    """Return the pathways whose spikes in flight carry over from one job to the next."""
    return [work for work in plan.pathways if len(state.arrays[work.queue]) and not plan.resets]


def _carried_relays(plan: Plan) -> dict[str, Relay]:
    """Return the delayed relays whose spikes in flight carry over from one job to the next."""
    return {} if plan.resets else plan.in_flight


def arrivals(plan: Plan, state: State) -> dict[str, np.ndarray]:
    """Return, for each delayed relay, a feed with the arrivals of the spikes now in flight."""
    tables = {}
    for name, relay in _carried_relays(plan).items():
        longest = relay.longest_lag
        sources, _, lines = relay.routes.pairs
        # A TimedArray keeps its last row for ever, and that one is empty.
        past = np.pad(state.arrays[name].reshape(longest, -1), [(0, longest + 1), (0, 0)])
        rows = np.c_[: longest + 1] + longest - np.array(relay.routes.lags)[lines]
        tables[f"{plan.variables[name].owner}.{relay.arrived}"] = past[rows, sources].astype(float)
    return tables


def padded_feeds(plan: Plan, state: State, job: Job, capacity: int) -> dict[str, np.ndarray]:
    """Return the job's feeds at a fixed length, since a ``TimedArray``'s shape is compiled in."""
    tables = {}
    for name, table in job.feeds.items():
        trials = capacity if job.ends else 1
        rows = trials * job.steps if name in plan.step_feeds else trials
        tables[name] = np.zeros((rows, table.shape[1]))
        tables[name][: len(table)] = table
    return tables | arrivals(plan, state)


def _learned_by_neurons(plan: Plan) -> list[str]:
    return [
        f"{group.name}.{name}"
        for group in plan.groups
        for name in group.kept
        if name in group.parameters
    ]


def starting_values(plan: Plan, state: State, job: Job) -> dict[str, np.ndarray]:
    """Return the value of each of Brian2's variables at the start of a job, by key."""
    built_in = {*plan.in_flight, *(pathway.queue for pathway in plan.pathways)}
    built_in |= {owner.index_key(side) for owner in plan.projections for side in SIDES}
    if not plan.resets:
        built_in |= {v.start_key for v in plan.transient if v.kind is Kind.SPARSE}
    values: dict[str, Any] = {
        **{name: job.scalars[name] for name in plan.scalars},
        **{name: array for name, array in state.arrays.items() if name not in built_in},
    }
    for key in _learned_by_neurons(plan):
        # The work between samples is guarded by a factor of 0, which would make infinity a NaN.
        values[key] = np.clip(values[key], -_INFINITE, _INFINITE)
    for connection in plan.connections:
        for name in connection.arrays.values():
            values[name] = as_synapses(plan, name, values[name])
    for name in (group.name for group in plan.groups):
        # The first sample's opening moves these on.
        values[f"{name}.sample"] = job.first % 2**31 - 1
        values[f"{name}.onset"] = -(job.steps + job.first_step) * plan.dt
        values |= job.seeds_of(name)
        if f"{name}.lastspike" in values:
            values[f"{name}.lastspike"] = (values[f"{name}.lastspike"] - job.first_step) * plan.dt
    return {name: np.ravel(value) for name, value in values.items() if np.size(value)}


def changed_names(plan: Plan, state: State, learning: bool) -> list[str]:
    """Return the keys of the arrays that a job can change."""
    names = [f"{group.name}.{name}" for group in plan.groups for name in group.arrays]
    for projection in plan.projections:
        changing = (*projection.transient, *(projection.kept if learning else ()))
        keys = (f"{projection.name}.{name}" for name in changing)
        names += [key for key in keys if state.arrays[key].size]
    if learning:
        names += [key for connection in plan.connections for key in connection.arrays.values()]
    return names


def store_values(plan: Plan, state: State, job: Job, read: ReadValues) -> None:
    """Put the network's final values in the state, all at once."""
    new = {}
    for key in _carried_relays(plan):
        old, fired = state.arrays[key], np.ravel(read(("sent", key)))
        new[key] = np.append(old, fired)[-len(old) :].astype(old.dtype)
    for pathway in carried_pathways(plan, state):
        source = plan.projection(pathway.owner).group(pathway.side)
        neurons, times = (np.asarray(read((kind, source))) for kind in ("neurons", "times"))
        steps = job.samples * job.steps
        new[pathway.queue] = in_flight_after(plan, pathway, state.arrays, neurons, times, steps)
    # Times in the state count from the onset of the trial that is open, or of the next.
    onset = job.samples * job.steps if job.ends else -job.first_step
    for key in changed_names(plan, state, job.learning):
        values, old = np.asarray(read(key)), state.arrays[key]
        if plan.variables[key].name == "lastspike":
            values = np.maximum(np.rint(values / plan.dt) - onset, NEVER)
        elif key in plan.per_synapse:
            values = from_synapses(plan, key, values, old)
        new[key] = np.array(values, old.dtype, order="C")
    for key in _learned_by_neurons(plan):
        new[key] = np.where(np.isinf(state.arrays[key]), state.arrays[key], new[key])
    state.arrays.update(new)
    state.drop_derived(new)


def _monitor(
    assembly: Assembly, kind: str, variable: str, at: Any, **timing: object
) -> StateMonitor:
    owner, name = assembly.plan.variables[variable].owner, assembly.plan.variables[variable].name
    if variable in assembly.plan.per_synapse:
        at = synapse_numbers(assembly.plan, variable, at)
    group = (assembly.groups | assembly.synapses)[owner]
    monitor = StateMonitor(group, name, at, name=f"{kind}_{owner}_{name}", **timing)
    assembly.network.add(monitor)
    return monitor


def add_monitors(assembly: Assembly, state: State, job: Job) -> dict[tuple[str, str], Any]:
    """Add a monitor for everything that a job records; return each monitor's variable."""
    end = {"when": "after_end" if assembly.sample_clock else "end", "order": 10**6}
    clock = assembly.clock
    if assembly.sample_clock and job.stride > 1:
        clock = Clock(job.stride * clock.dt, name="probe_clock")
    # What is read once a sample is read before it is closed, so the first row is void.
    start = {"clock": assembly.sample_clock, "when": "start", "order": -1}
    monitors = {}
    for name, at in job.probes.items():
        if assembly.sample_clock and not job.stride:
            monitors["probe", name] = _monitor(assembly, "probe", name, at, **start)
            assembly.closers.insert(0, monitors["probe", name])
        else:
            monitors["probe", name] = _monitor(assembly, "probe", name, at, clock=clock, **end)
    for name, relay in _carried_relays(assembly.plan).items():
        kind = f"sent_to_{assembly.plan.variables[name].owner}"
        monitors["sent", name] = _monitor(assembly, kind, f"{relay.source}.s", True, **end)
    for name in job.results if assembly.sample_clock else ():
        monitors["result", name] = _monitor(assembly, "result", name, True, **start)
        assembly.closers.insert(0, monitors["result", name])
    recorded = {key: found.variables[found.record_variables[0]] for key, found in monitors.items()}
    plan = assembly.plan
    sources = [plan.projection(w.owner).group(w.side) for w in carried_pathways(plan, state)]
    watched = [name for name in job.spikes if plan.group(name).threshold]
    for name in dict.fromkeys([*sources, *watched]):
        spikes = SpikeMonitor(assembly.groups[name], name=f"spikes_sent_by_{name}", **end)
        assembly.network.add(spikes)
        recorded["neurons", name] = spikes.variables["i"]
        recorded["times", name] = spikes.variables["t"]
    return recorded


def _recorded_spikes(plan: Plan, name: str, kept: np.ndarray, read: ReadValues) -> np.ndarray:
    """Return rows of a neuron and a step, for some neurons of a group."""
    if not plan.group(name).threshold:
        return np.empty((0, 2), int)
    steps = np.rint(read(("times", name)) / plan.dt).astype(int)
    rows = np.column_stack([read(("neurons", name)), steps])
    rows = rows[np.isin(rows[:, 0], kept)]
    return rows[np.lexsort(rows.T)]


def outcome_of(plan: Plan, job: Job, read: ReadValues, seconds: float) -> Outcome:
    """Collect the monitors' recordings as the job's outcome."""
    stride = job.stride
    readings = job.samples * job.steps // stride if stride else job.samples

    def rows(kind: str, name: str, columns: int, count: int) -> np.ndarray:
        found = read((kind, name)).reshape(-1, columns)
        if kind == "probe" and stride:
            found = found[:: len(found) // count]
        elif kind == "probe" and len(found) == count * job.steps:  # GeNN reads in every step.
            found = found[job.steps - 1 :: job.steps]
        else:
            found = found[-count:]
        if plan.variables[name].name == "lastspike":
            onsets = np.c_[:count] // (count // job.samples) * job.steps - job.first_step
            return np.maximum(np.rint(found / plan.dt) - onsets, NEVER)
        return found.copy()

    return Outcome(
        job,
        job.samples,
        {name: rows("result", name, plan.group(name).size, job.samples) for name in job.results},
        {name: rows("probe", name, len(at), readings) for name, at in job.probes.items()},
        {name: _recorded_spikes(plan, name, kept, read) for name, kept in job.spikes.items()},
        seconds,
    )
