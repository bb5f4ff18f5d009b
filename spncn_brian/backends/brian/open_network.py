"""A network for users to run themselves, on whichever device they have set."""

import numpy as np
from brian2 import Clock, Network, second

from spncn_brian.backends.base import Job
from spncn_brian.backends.brian.assembly import Assembly
from spncn_brian.backends.brian.exchange import arrivals, starting_values
from spncn_brian.errors import InputError
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State


def open_network(plan: Plan, real: np.dtype, state: State, job: Job) -> Network:
    """The plan with the state's values, fed with the job's samples if it has any."""
    if job.learning and any(
        matrix.pending and matrix.is_shared(matrix.name) for matrix in plan.connections
    ):
        raise InputError(
            "Brian2's synapses cannot share weights that learn; build with learning=False, or "
            "give the link Patches(shared=False)."
        )
    clock = Clock(plan.dt * second, name="step_clock")
    tables = {**(job.feeds if job.samples else {}), **arrivals(plan, state)}
    assembly = Assembly(plan, real, job.learning, job.steps, tables, clock, ends_batches=True)
    if not job.samples:
        state = state.scratch(plan)
        for name in plan.feeds:
            state.arrays[name][:] = 0
    for name, values in starting_values(plan, state, job).items():
        assembly.variable(name).set_value(values)
    return assembly.network
