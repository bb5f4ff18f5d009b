"""Values on their way into and out of a stock network."""

from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import Clock, StateMonitor

from spncn_brian.backends.base import Job, Outcome
from spncn_brian.backends.stock.assembly import Assembly
from spncn_brian.network.plan import Plan
from spncn_brian.network.state import NEVER, State


def variant(plan: Plan, real: np.dtype, job: Job) -> tuple[Any, ...]:
    """What two jobs must share in order to run on one network."""
    probes = tuple(
        tuple((name, np.asarray(at).tobytes()) for name, at in wanted.items())
        for wanted in (job.probes, job.spike_probes)
    )
    return plan.signature, plan.dt, real, job.learning, job.results, probes, job.stride


def padded_feeds(plan: Plan, job: Job, capacity: int) -> dict[str, np.ndarray]:
    """The job's feeds at a fixed length, since a ``TimedArray``'s shape is compiled in."""
    tables = {}
    for name, table in job.feeds.items():
        rows = capacity * (plan.steps if name in plan.step_feeds else 1)
        tables[name] = np.zeros((rows, table.shape[1]))
        tables[name][: len(table)] = table
    return tables


def starting_values(plan: Plan, state: State, job: Job) -> dict[str, np.ndarray]:
    """The value of each of Brian2's variables at the start of a job, by full name."""
    values: dict[str, Any] = {
        **{name: job.scalars[name] for name in plan.scalars},
        **state.arrays,
    }
    for projection in plan.projections:
        for name in projection.arrays.values():
            values[name] = values[name] if projection.rows == "pre" else values[name].T
    for name in (population.name for population in plan.populations):
        # The first sample's opening moves these on.
        values[f"{name}.sample"] = job.first % 2**31 - 1
        values[f"{name}.onset"] = -plan.steps * plan.dt
        values[f"{name}.seed"] = job.seed_of(name)
        if f"{name}.lastspike" in values:
            values[f"{name}.lastspike"] = values[f"{name}.lastspike"] * plan.dt
    return {name: np.ravel(value) for name, value in values.items()}


def changed_names(plan: Plan, learning: bool) -> list[str]:
    """The full names of what a job can change."""
    names = [f"{p.name}.{name}" for p in plan.populations for name in p.arrays]
    return names + [name for p in plan.projections if learning for name in p.arrays.values()]


def store_values(plan: Plan, state: State, job: Job, read: Callable[[str], np.ndarray]) -> None:
    """Put the network's final values in the state, all at once."""
    new = {}
    for name in changed_names(plan, job.learning):
        values, old = np.asarray(read(name)), state.arrays[name]
        if name.endswith(".lastspike"):
            values = np.maximum(np.rint(values / plan.dt) - job.samples * plan.steps, NEVER)
        elif old.ndim == 2:
            by_row = plan.projection(name).rows == "pre"
            values = values.reshape(old.shape) if by_row else values.reshape(old.shape[::-1]).T
        new[name] = np.array(values, old.dtype, order="C")
    state.arrays.update(new)
    if job.learning:
        state.derived.clear()


def _monitor(assembly: Assembly, kind: str, variable: str, at: Any, **timing: Any) -> StateMonitor:
    owner, name = variable.partition(".")[0], assembly.variable(variable).name
    if owner in assembly.synapses and assembly.plan.projection(owner).rows == "post":
        rows, columns = assembly.plan.shape(owner)
        at = at % columns * rows + at // columns
    group = (assembly.groups | assembly.synapses)[owner]
    monitor = StateMonitor(group, name, at, name=f"{kind}_{owner}_{name}", **timing)
    assembly.network.add(monitor)
    return monitor


def add_monitors(assembly: Assembly, job: Job) -> dict[tuple[str, str], Any]:
    """Add a monitor for each result and probe; return the variable in which each records."""
    end: dict[str, Any] = {"when": "end", "order": 10**6}
    clock = assembly.clock
    if assembly.sample_clock and job.stride > 1:
        clock = Clock(job.stride * clock.dt, name="probe_clock")
    monitors = {
        **{
            ("probe", n): _monitor(assembly, "probe", n, at, clock=clock, **end)
            for n, at in job.probes.items()
        },
        **{
            ("spikes", n): _monitor(assembly, "spikes", n, at, **end)
            for n, at in job.spike_probes.items()
        },
    }
    # Results are read before each sample is closed, so their first row is void.
    start: dict[str, Any] = {"clock": assembly.sample_clock, "when": "start", "order": -1}
    for name in job.results if assembly.sample_clock else ():
        monitors["result", name] = _monitor(assembly, "result", name, True, **start)
        assembly.closers.insert(0, monitors["result", name])
    return {key: one.variables[one.record_variables[0]] for key, one in monitors.items()}


def outcome_of(
    plan: Plan, job: Job, read: Callable[[tuple[str, str]], np.ndarray], seconds: float
) -> Outcome:
    """What the monitors recorded."""
    steps = job.samples * plan.steps

    def rows(kind: str, name: str, columns: int, count: int) -> np.ndarray:
        found = read((kind, name)).reshape(-1, columns)
        found = found[-count:] if kind == "result" else found[:: len(found) // count]
        if name.endswith(".lastspike"):
            onsets = np.c_[:count] // (count // job.samples) * plan.steps
            return np.maximum(np.rint(found / plan.dt) - onsets, NEVER)
        return found.copy()

    return Outcome(
        job.samples,
        {
            name: rows("result", name, plan.population(name).size, job.samples)
            for name in job.results
        },
        {
            name: rows("probe", name, len(at), steps // job.stride)
            for name, at in job.probes.items()
        },
        {name: rows("spikes", name, len(at), steps) for name, at in job.spike_probes.items()},
        seconds,
    )
