"""Values on their way into and out of a stock network."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from brian2 import StateMonitor

from spncn_brian.backends.base import Job
from spncn_brian.backends.stock.assembly import Assembly
from spncn_brian.network.circuit import Circuit
from spncn_brian.network.state import NEVER, State


def variant(circuit: Circuit, real: np.dtype, job: Job) -> tuple[Any, ...]:
    """What two jobs must share in order to run on one network."""
    probes = tuple((name, np.asarray(at).tobytes()) for name, at in job.probes.items())
    return circuit.signature, real, job.learning, job.results, probes


def padded_feeds(circuit: Circuit, job: Job, capacity: int) -> dict[str, np.ndarray]:
    """The job's feeds at a fixed length, since a ``TimedArray``'s shape is compiled in."""
    tables = {}
    for name, table in job.feeds.items():
        rows = capacity * (circuit.steps if name in circuit.step_feeds else 1)
        tables[name] = np.zeros((rows, table.shape[1]))
        tables[name][: len(table)] = table
    return tables


def starting_values(circuit: Circuit, state: State, job: Job) -> dict[str, np.ndarray]:
    """The value of each of Brian2's variables at the start of a job, by full name."""
    values: dict[str, Any] = {
        **{name: job.scalars[name] for name in circuit.scalars},
        **state.arrays,
    }
    for projection in circuit.projections:
        rows = values[projection.name]
        values[projection.name] = rows if projection.rows == "pre" else rows.T
    for name in (population.name for population in circuit.populations):
        # The first sample's opening moves these on.
        values[f"{name}.sample"] = job.first % 2**31 - 1
        values[f"{name}.onset"] = -circuit.steps * circuit.dt
        values[f"{name}.seed"] = job.seed_of(name)
        if f"{name}.lastspike" in values:
            values[f"{name}.lastspike"] = values[f"{name}.lastspike"] * circuit.dt
    return {name: np.ravel(value) for name, value in values.items()}


def changed_names(circuit: Circuit, learning: bool) -> list[str]:
    """The full names of what a job can change."""
    names = [f"{p.name}.{name}" for p in circuit.populations for name in p.arrays]
    return names + [projection.name for projection in circuit.projections if learning]


def store_values(
    circuit: Circuit, state: State, job: Job, read: Callable[[str], np.ndarray]
) -> None:
    """Put the network's final values in the state, all at once."""
    new = {}
    for name in changed_names(circuit, job.learning):
        values, old = np.asarray(read(name)), state.arrays[name]
        if name.endswith(".lastspike"):
            values = np.maximum(np.rint(values / circuit.dt) - job.samples * circuit.steps, NEVER)
        elif old.ndim == 2:
            by_row = circuit.projection(name).rows == "pre"
            values = values.reshape(old.shape) if by_row else values.reshape(old.shape[::-1]).T
        new[name] = np.array(values, old.dtype, order="C")
    state.arrays.update(new)
    if job.learning:
        state.derived.clear()


def _monitors(
    assembly: Assembly, kind: str, wanted: Iterable[tuple[str, Any]], **timing: Any
) -> dict[str, Any]:
    monitors = {}
    for variable, neurons in wanted:
        owner, _, name = variable.partition(".")
        monitors[variable] = StateMonitor(
            assembly.groups[owner], name, neurons, name=f"{kind}_{owner}_{name}", **timing
        )
        assembly.network.add(monitors[variable])
    return monitors


def result_monitors(assembly: Assembly, job: Job) -> dict[str, Any]:
    """Monitors that read the results before each sample is closed. Their first row is void."""
    wanted = ((name, True) for name in job.results)
    monitors = _monitors(
        assembly, "result", wanted, clock=assembly.sample_clock, when="start", order=-1
    )
    assembly.closers[:0] = monitors.values()
    return monitors


def probe_monitors(assembly: Assembly, job: Job) -> dict[str, Any]:
    """Monitors that read the probes at the end of each step."""
    return _monitors(assembly, "probe", job.probes.items(), when="end", order=10**6)
