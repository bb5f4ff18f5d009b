"""Builds a Brian2 network that users run themselves, on whichever device they have set."""

import math

import numpy as np
from brian2 import BrianObject, Clock, Network, TimedArray, get_device, second

from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.exchange import arrivals, starting_values, values_of
from spncn_brian.backends.brian.isolation import runtime_device
from spncn_brian.backends.brian.projections import push_at_runtime, to_push
from spncn_brian.errors import InputError, note
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State


class _FirstRun(BrianObject):
    """Fits the objects to the network in which they first run, which need not be their own."""

    def __init__(self, assembly: Assembly) -> None:
        super().__init__(clock=assembly.clock, when="before_start", name="first_run*")
        self._assembly: Assembly | None = assembly

    def before_run(self, run_namespace: object) -> None:
        """Let the samples begin at the present time, if that is not zero."""
        assembly, self._assembly = self._assembly, None
        if assembly is None:
            return
        now = float(self.clock.variables["t"].get_value()[0])
        if now == 0:
            return
        length = assembly.duration(1)
        start = math.ceil(now / float(length) - 1e-9) * length
        if float(start) > now + assembly.plan.dt / 2:
            note(f"The built model begins at {start}, the next multiple of a sample's length.")
        for group in assembly.groups.values():
            group.onset = group.onset[:] + start
            if "lastspike" in group.variables:
                group.lastspike = group.lastspike[:] + start
        for key, feed in assembly.feeds.items():
            rows = np.pad(feed.values, [(round(float(start) / feed.dt), 0), (0, 0)])
            group = assembly.groups[assembly.plan.variables[key].owner]
            group.namespace[feed.name] = TimedArray(
                rows, feed.dt * second, name=f"{feed.name}_later"
            )


def _carry_spikes_in_flight(assembly: Assembly, state: State) -> None:
    for pathway in assembly.pathways:
        if not to_push(assembly.plan, pathway, state.arrays).any():
            continue
        if get_device() is not runtime_device():
            raise InputError(
                f"{pathway.owner} has spikes in flight, which only Brian2's runtime device can be "
                "given; build on that device, or from a model that has not run."
            )
        runner = getattr(assembly.synapses[pathway.owner], pathway.pathway)
        push_at_runtime(assembly.plan, pathway, state.arrays, runner)


def open_network(plan: Plan, real: np.dtype, state: State, job: Job) -> Network:
    """Return a network with the state's values, fed with the job's samples if it has any."""
    if job.learning and any(
        matrix.pending and matrix.is_shared(matrix.name) for matrix in plan.connections
    ):
        raise InputError(
            "Brian2's synapses cannot share weights that learn; build with learning=False, or "
            "give the link Patches(shared=False)."
        )
    clock = Clock(plan.dt * second, name="step_clock")
    tables = {**(job.feeds if job.samples else {}), **arrivals(plan, state)}
    assembly = Assembly(
        plan, real, job.learning, job.steps, tables, values_of(state, job), clock, ends_batches=True
    )
    if not plan.resets:
        _carry_spikes_in_flight(assembly, state)
    if not job.samples:
        state = state.copy_sharing_weights(plan)
        for name in plan.feeds:
            state.arrays[name][:] = 0
    for name, values in starting_values(plan, state, job).items():
        assembly.variable(name).set_value(values)
    assembly.network.add(_FirstRun(assembly))
    return assembly.network
